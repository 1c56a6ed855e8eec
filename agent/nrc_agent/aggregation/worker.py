"""Every agent's part in a task, the root's too: it takes up the root's queries, and adds its terms."""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.arithmetic import as_bytes, as_vector
from nrc_agent.aggregation.elimination import Elimination, TaskEstimate
from nrc_agent.aggregation.oracle import LocalOracle, OracleState
from nrc_agent.aggregation.query import Query, decode_query, encode_query, own_query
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
    completed: bytes = b""  # This is the latest query for the whole front, if the agent has one.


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
        if elimination := self._elimination:
            self._complete(elimination)
        self.must_save = not self.sums.is_replayable
        return True

    @property
    def _elimination(self) -> Elimination | None:
        """The latest query, if it is more than a sum at this agent."""
        return self.query if self.oracle.front and isinstance(self.query, Elimination) else None

    def _complete(self, query: Elimination) -> None:
        places = query.places(self.oracle)
        if len(places.eliminated):
            self.query = query = query.completed(self.oracle)
        vectors = {child: encode_query(query.restricted(theirs)) for child, theirs in places.below.items()}
        self.sums.pass_on_in_parts(vectors)

    def _reduce(self, query: Elimination, term: Array) -> Array:
        """The children are added in a fixed order, as in a sum."""
        layout = query.layout
        places = query.term_places(self.oracle)
        numbers = len(term) - layout.length(len(places.held))
        total = np.zeros(numbers + layout.length(places.size))
        layout.add(total, places.size, term, places.held)
        for child, theirs in sorted(places.below.items()):
            subtotal = self.sums.subtotal_of(child, numbers + layout.length(len(theirs)))
            layout.add(total, places.size, np.frombuffer(subtotal, WIRE), theirs)
        return query.reduced(self.oracle, total) if len(places.eliminated) else total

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
        if elimination := self._elimination:
            return self.sums.send_up(as_bytes(self._reduce(elimination, term)))
        return self.sums.add(term)

    def keep_pace(self, x: Array) -> None:
        """Once a round, after `listen` and `ask`."""
        if self._rounds_to_wait:
            self._rounds_to_wait -= 1
        elif self._lead is not None:
            self.work_out_term(x)

    @property
    def rounds_until_term(self) -> float:
        """How many rounds pass before it works out its own term, unless a note comes."""
        return self._rounds_to_wait if self.sums.state.is_open and self._term is None else inf

    def pass_over(self, rounds: int) -> None:
        self._rounds_to_wait = max(self._rounds_to_wait - rounds, 0)

    def work_out_term(self, x: Array, private: Array | None = None) -> None:
        """Unless it has done so."""
        if self.query is None or not self.sums.state.is_open or self._term is not None:
            return
        self.oracle.estimate = x
        self.oracle.private_estimate = private
        if not self.query.is_ready(self.oracle):
            return
        if elimination := self._elimination:
            own = elimination.restricted(elimination.places(self.oracle).held)
            self._term = own.term(self.oracle)
            if (estimate := own.estimate(self.oracle)) is not None:
                self.oracle.keep(TaskEstimate(estimate))
                self._adopt(estimate)
        else:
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
        completed = encode_query(elimination) if (elimination := self._elimination) else b""
        return WorkerState(self.sums.state, self.oracle.snapshot(), self._term, self._rounds_to_wait, completed)

    def restore(self, saved: WorkerState) -> None:
        self.sums.state = saved.sums
        self.oracle.restore(saved.oracle)
        self._term = saved.term
        self._rounds_to_wait = saved.rounds_to_wait
        question = saved.sums.question
        has_query = question and question.kind != _FINAL
        self.query = own_query(question.kind, saved.completed or question.vector) if question and has_query else None
