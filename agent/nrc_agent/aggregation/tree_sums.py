"""Exact sums over all agents. A question goes down a spanning tree, and each agent sends up its subtree's sum.

Both ride on the rounds' messages as notes, so they are resent and replayed with them, and need no coordinator.
"""

import hashlib
from collections.abc import Sequence
from typing import Protocol

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nrc_agent.arrays import Array
from nrc_agent.spec import Spec, Tree
from nrc_protocol.messages import Answer, Note, Question
from nrc_protocol.values import WIRE


def as_bytes(vector: Array) -> bytes:
    return vector.astype(WIRE, copy=False).tobytes()


def as_vector(raw: bytes) -> Array:
    return np.frombuffer(raw, WIRE, len(raw) // WIRE.itemsize).copy()


class Arithmetic(Protocol):
    """How terms travel and are added."""

    def length(self, size: int) -> int:
        """The bytes in a sum of that many numbers."""

    def add(self, own: Array, subtotals: Sequence[bytes], history: bytes) -> bytes: ...

    def read(self, total: bytes) -> Array: ...


class PlainArithmetic:
    def length(self, size: int) -> int:
        return WIRE.itemsize * size

    def add(self, own: Array, subtotals: Sequence[bytes], history: bytes) -> bytes:
        return as_bytes(sum((np.frombuffer(subtotal, WIRE) for subtotal in subtotals), own))

    def read(self, total: bytes) -> Array:
        return as_vector(total)


class SumsState(Struct):
    question: Question | None = None  # the latest
    size: int | None = None  # of its answer; None once this agent has answered, or if it wants no answer
    subtotals: dict[int, bytes] = {}  # by the child's place among the in-neighbours
    down: Question | None = None  # still to be sent
    up: Answer | None = None
    history: bytes = b""  # a hash of all questions so far, which fix the answer to the latest


class Sums:
    """One agent's part.

    With a `view`, messages may be lost for good, agents may be set back, and the tree may be mended. Notes are then
    sent in every round, and a question's number is a hash of it and of the view, so that no sum fits another question.
    """

    def __init__(self, spec: Spec, tree: Tree, view: int | None, arithmetic: Arithmetic) -> None:
        self._tree, self._view, self._arithmetic = tree, view, arithmetic
        self.repeats, self.is_root = view is not None, tree.parent is None
        self._parent = None if tree.parent is None else spec.in_neighbours.index(tree.parent)
        self._children = [spec.in_neighbours.index(child) for child in tree.children]
        self.state = SumsState()

    def numbered(self, question: Question) -> Question:
        if self._view is None:
            return replace(question, number=self.state.question.number + 1 if self.state.question else question.number)
        digest = hashlib.sha256(msgspec.msgpack.encode(replace(question, number=self._view))).digest()
        return replace(question, number=int.from_bytes(digest[:8], "little"))

    def take_up(self, question: Question, size: int | None, pass_on: bool = True) -> None:
        """Begin on a question whose answer has `size` numbers."""
        history = hashlib.sha256(self.state.history + msgspec.msgpack.encode(question)).digest()
        self.state = SumsState(question, size, {}, question if pass_on else None, history=history)

    def listen(self, notes: Sequence[Note | None]) -> Question | None:
        """Keep the children's sums. Returns the parent's question, if it is a new one."""
        state = self.state
        number = state.question.number if state.question else -1
        for child in self._children if state.size is not None else ():
            up = note.up if (note := notes[child]) else None
            if up and up.number == number and len(up.total) == self._arithmetic.length(state.size or 0):
                state.subtotals[child] = up.total
        down = note.down if self._parent is not None and (note := notes[self._parent]) else None
        if self.repeats:
            return down if down and down.number != number and down == self.numbered(down) else None
        return down if down and down.number > number else None

    @property
    def is_due(self) -> bool:
        """Whether only this agent's own term is missing."""
        return self.state.size is not None and len(self.state.subtotals) == len(self._children)

    def add(self, own: Array) -> Array | None:
        """Send the sum over this agent's subtree up. The root returns the total. The order of adding is fixed."""
        state = self.state
        assert state.question
        total = self._arithmetic.add(own, [state.subtotals[child] for child in self._children], state.history)
        state.size, state.subtotals = None, {}
        state.up = None if self.is_root else Answer(state.question.number, total)
        return self._arithmetic.read(total) if self.is_root else None

    def notes(self) -> dict[int, Note]:
        """For this round's messages, by out-neighbour."""
        state, tree = self.state, self._tree
        down, up = state.down, state.up
        if not (down or up):
            return {}
        if not self.repeats:
            state.down = state.up = None
        targets = {*(tree.below if down else ()), *(tree.above if up else ())}
        return {
            at: Note(down if at in tree.below else None, up if at in tree.above else None) for at in sorted(targets)
        }
