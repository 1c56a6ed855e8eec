"""Every agent's part in a task, the root's too: it takes up the root's queries, and adds its terms."""

from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.arithmetic import as_bytes, as_vector
from nrc_agent.aggregation.oracle import LocalOracle, OracleState
from nrc_agent.aggregation.query import Query, decode_query, encode_query
from nrc_agent.aggregation.tree_sums import SumsState, TreeSums
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicAgentError, quoted
from nrc_protocol.messages import Note, Question
from nrc_protocol.values import WIRE

_FINAL = "final"  # a question with no query and no answer. It only carries the estimate to end on


class WorkerState(Struct):
    sums: SumsState
    oracle: OracleState
    term: Array | None = None
    rounds_to_wait: int = 0


class Worker:
    """`adopt` is called with each estimate that the root sends. `room` is the most numbers in a query or a term.

    If each agent worked out its term only once its children's had come, the tree's levels would work one after another.
    So it may do that `lead` rounds after it has taken up a query, which for all agents is the same round.
    """

    def __init__(
        self, sums: TreeSums, oracle: LocalOracle, adopt: Callable[[Array], None], room: int, lead: int | None
    ) -> None:
        self.sums = sums
        self.oracle = oracle
        self._adopt = adopt
        self._room = room
        self._lead = lead
        self._rounds_to_wait = 0  # until it works out that term
        self.query: Query | None = None  # the latest
        self._term: Array | None = None  # its own for that query, until it is added
        self.must_save = False  # before its next message leaves

    def begin_unasked(self, query: Query) -> None:
        """All agents begin on the first query at once, which saves its way down."""
        question = self.sums.numbered(Question(0, query.kind, encode_query(query)), 0)
        self.sums.begin(question, wants_answer=True, pass_on=self.sums.repeats)
        self.query = query

    def ask(self, query: Query, estimate: Array | None, means: Array | None) -> None:
        """At the root: begin a pass. An estimate, and the means to centre on, may go down with the query."""
        encoded = encode_query(query)
        self._check_room(query, len(encoded) // WIRE.itemsize)
        riders = (b"" if vector is None else as_bytes(vector) for vector in (estimate, means))
        if not self._take_up(self.sums.following(Question(0, query.kind, encoded, *riders))):
            raise PublicAgentError(f"its task asked a query {quoted(query.kind)} that is not valid. Check its fields.")

    def broadcast(self, estimate: Array) -> None:
        """At the root: send all agents the estimate to end on."""
        self._take_up(self.sums.following(Question(0, _FINAL, b"", as_bytes(estimate))))

    def listen(self, notes: Sequence[Note | None]) -> None:
        if question := self.sums.listen(notes):
            self._take_up(question)

    def _take_up(self, question: Question) -> bool:
        """False for a question that makes no sense, which is passed over."""
        query = decode_query(question.kind, question.vector, self.oracle)
        estimate = as_vector(question.estimate)
        means = as_vector(question.means)
        if (query is None and question.kind != _FINAL) or not {len(estimate), len(means)} <= {0, self.oracle.n}:
            return False
        if len(means):
            self.oracle.centre(means)
        if len(estimate):
            self._adopt(estimate)
        self.query = query
        self._term = None
        self._rounds_to_wait = self._lead or 0
        self.sums.begin(question, wants_answer=query is not None)
        self.must_save = not self.sums.is_replayable
        return True

    def answer(self, x: Array, private: Array | None = None) -> Array | None:
        """Add the own term, once the children's are in. The root then returns the total."""
        if not self.sums.is_due:
            return None
        self.work_out_term(x, private)
        term = self._term
        self._term = None
        if term is None:
            return None
        self.must_save = not self.sums.is_replayable
        return self.sums.add(term)

    def keep_pace(self, x: Array) -> None:
        """Once a round, after `listen` and `ask`."""
        if self._rounds_to_wait:
            self._rounds_to_wait -= 1
        elif self._lead is not None:
            self.work_out_term(x)

    def work_out_term(self, x: Array, private: Array | None = None) -> None:
        """Unless it has done so."""
        if self.query is None or not self.sums.state.is_open or self._term is not None:
            return
        self.oracle.estimate = x
        self.oracle.private_estimate = private
        if self.query.is_ready(self.oracle):
            self._term = np.asarray(self.query.term(self.oracle), dtype=float).ravel()
            self._check_room(self.query, len(self._term))

    def _check_room(self, query: Query, numbers: int) -> None:
        """A neighbour would reject the message, and the run would stall."""
        if numbers > self._room:
            raise PublicAgentError(
                f"the query {quoted(query.kind)} needs room for {numbers:,} numbers, and a message has {self._room:,}. "
                "Return that many from the method's largest_sum."
            )

    def snapshot(self) -> WorkerState:
        self.must_save = False
        return WorkerState(self.sums.state, self.oracle.snapshot(), self._term, self._rounds_to_wait)

    def restore(self, saved: WorkerState) -> None:
        self.sums.state = saved.sums
        self.oracle.restore(saved.oracle)
        self._term = saved.term
        self._rounds_to_wait = saved.rounds_to_wait
        question = saved.sums.question
        self.query = decode_query(question.kind, question.vector, self.oracle) if question else None
