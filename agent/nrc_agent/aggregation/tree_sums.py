"""One agent's part in exact sums over a spanning tree.

A *pass* is a broadcast followed by a convergecast (Lynch, "Distributed Algorithms", chapter 4). The root sends a
question down the tree. Each agent waits for its children's subtotals, adds its own term, and sends the sum up.
Both ride on the rounds' messages as notes, so they are resent and replayed with them, and need no coordinator.

Here a question is only bytes. worker.py gives it a meaning.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from nrc_agent.aggregation.arithmetic import Arithmetic
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicAgentError, quoted
from nrc_agent.spec import Spec, Tree
from nrc_protocol.control import RULES
from nrc_protocol.messages import Answer, Note, Question

_COUNT_BITS = 24  # of a repeated question's number; the other 40 are a hash


class SumsState(Struct):
    question: Question | None = None  # the latest
    is_open: bool = False  # this agent's term is still to be added
    subtotals: dict[int, bytes] = {}  # by child
    down: Question | None = None  # to be sent to the children
    down_by_child: dict[int, Question] = {}  # These take its place where each child is asked about its own entries.
    up: Answer | None = None  # to be sent to the parent
    # A hash of all questions so far, which fix the answer to the latest. It begins with the version of the rules,
    # because a run that a later release resumes may answer the same question with other numbers.
    history: bytes = b"rules %d" % RULES


class TreeSums(ABC):
    repeats: ClassVar[bool]  # whether a note is sent again in every round

    def __init__(self, spec: Spec, tree: Tree, arithmetic: Arithmetic) -> None:
        self._spec = spec
        self._tree = tree
        self._arithmetic = arithmetic
        self.is_root = tree.parent is None
        # The places of its parent and its children among the notes of a round.
        self._parent = None if tree.parent is None else spec.in_neighbours.index(tree.parent)
        self._children = {child: spec.in_neighbours.index(child) for child in tree.children}
        self.state = SumsState()

    @property
    def is_replayable(self) -> bool:
        """If not, each change must reach the disk before a neighbour can learn of it.

        Where notes are repeated, nothing replays a query that a restarted agent has missed, and to answer one twice
        could change its state twice. Under masks, an answer that was computed again could differ from the first.
        """
        return self._arithmetic.may_add_again and not self.repeats

    @abstractmethod
    def numbered(self, question: Question, count: int) -> Question:
        """With the number that it has as that one of the run's questions."""

    @abstractmethod
    def is_new(self, question: Question) -> bool:
        """Whether the parent's question is one to begin on."""

    def following(self, question: Question) -> Question:
        """At the root: numbered as the next one. The number 0 is kept for one that needs no asking."""
        last = self.state.question
        return self.numbered(question, last.number % 2**_COUNT_BITS + 1 if last else 1)

    def begin(self, question: Question, *, wants_answer: bool, pass_on: bool = True) -> None:
        history = hashlib.sha256(self.state.history + msgspec.msgpack.encode(question)).digest()
        self.state = SumsState(question, wants_answer, down=question if pass_on else None, history=history)

    def pass_on_in_parts(self, vectors: Mapping[int, bytes]) -> None:
        """Each child gets the latest question with a vector of its own."""
        state = self.state
        assert state.question
        state.down = None
        state.down_by_child = {child: replace(state.question, vector=vector) for child, vector in vectors.items()}

    def listen(self, notes: Sequence[Note | None]) -> Question | None:
        """Keep the children's subtotals. Returns the parent's question, if it is a new one."""
        state = self.state
        if state.question and state.is_open:
            for child, place in self._children.items():
                note = notes[place]
                if note and note.up and note.up.number == state.question.number:
                    state.subtotals[child] = note.up.total
        note = None if self._parent is None else notes[self._parent]
        return note.down if note and note.down and self.is_new(note.down) else None

    @property
    def is_due(self) -> bool:
        """Whether only this agent's own term is missing."""
        return self.state.is_open and len(self.state.subtotals) == len(self._children)

    def add(self, term: Array) -> Array | None:
        """Send the sum over this agent's subtree up. The root returns the total.

        The children are added in a fixed order, never in order of arrival, so that a run repeats to the bit.
        """
        subtotals = [self.subtotal_of(child, len(term)) for child in self._children]
        return self.send_up(self._arithmetic.add(term, subtotals, self.state.history))

    def subtotal_of(self, child: int, numbers: int) -> bytes:
        state = self.state
        assert state.question
        if len(state.subtotals[child]) != self._arithmetic.length(numbers):
            raise PublicAgentError(
                f"it and agent {quoted(self._spec.name_of(child))} have terms of different lengths for the query "
                f"{quoted(state.question.kind)}. Give every site the same release, and the same method's file."
            )
        return state.subtotals[child]

    def send_up(self, total: bytes) -> Array | None:
        """Closes the question with that answer. The root returns its numbers."""
        state = self.state
        assert state.question
        state.is_open = False
        state.subtotals = {}
        if self.is_root:
            return self._arithmetic.read(total)
        state.up = Answer(state.question.number, total)
        return None

    @property
    def has_notes(self) -> bool:
        state = self.state
        return bool(state.down or state.up or state.down_by_child)

    def notes(self) -> dict[int, Note]:
        """For this round's messages, by receiver."""
        state = self.state
        if not self.has_notes:
            return {}
        downward = dict.fromkeys(self._tree.below, state.down) if state.down else state.down_by_child
        upward = dict.fromkeys(self._tree.above, state.up) if state.up else {}
        if not self.repeats:
            state.down = state.up = None
            state.down_by_child = {}
        return {agent: Note(downward.get(agent), upward.get(agent)) for agent in sorted(downward | upward)}


class ReliableSums(TreeSums):
    """Where every message arrives, each note is sent once, and the questions are numbered in turn."""

    repeats = False

    def numbered(self, question: Question, count: int) -> Question:
        return replace(question, number=count)

    def is_new(self, question: Question) -> bool:
        return not self.state.question or question.number > self.state.question.number


class RepeatedSums(TreeSums):
    """Where messages may be lost for good, or the tree may be mended, each note is sent until the next replaces it.

    A *view* is one state of the tree, and each begins its count anew. So a question's number also holds a hash of the
    question and of the view, and no subtotal fits any other question.
    """

    repeats = True

    def __init__(self, spec: Spec, tree: Tree, arithmetic: Arithmetic, view: int) -> None:
        super().__init__(spec, tree, arithmetic)
        self._view = view

    def numbered(self, question: Question, count: int) -> Question:
        digest = hashlib.sha256(msgspec.msgpack.encode(replace(question, number=self._view))).digest()
        hashed = int.from_bytes(digest[:8], "little") >> _COUNT_BITS
        return replace(question, number=hashed << _COUNT_BITS | count % 2**_COUNT_BITS)

    def is_new(self, question: Question) -> bool:
        if self.state.question and question.number == self.state.question.number:
            return False
        return question == self.numbered(question, question.number)  # otherwise it is of another view
