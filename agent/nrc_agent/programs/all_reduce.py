"""`me.sum`: a sum up the spanning tree, and its total back down, in twice the tree's depth.

Only the root computes the total, and children are added in a fixed order. So all agents get the same bits, every time.
If there can be no total, the reason travels in its place, and all agents learn that too.
"""

from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrc_agent.programs.calls import Call, Heard, empty_message, message_of
from nrc_agent.rounds.payloads import NOTHING
from nrc_agent.spec import Spec
from nrc_protocol.messages import Message, Post
from nrc_protocol.values import from_values, to_values


class Misfit(Enum):
    """It is a message's `bits`."""

    SHAPE = b"!"
    OVERFLOW = b"o"


Subtotal = NDArray[Any] | Misfit


def _added(one: Subtotal, other: Subtotal) -> Subtotal:
    if isinstance(one, Misfit):
        return one
    if isinstance(other, Misfit):
        return other
    if one.shape != other.shape:
        return Misfit.SHAPE
    with np.errstate(all="ignore"):  # Floats overflow to infinity, which shows.
        total = one + other
    # Integers have wrapped around where the sum's sign differs from that of both terms.
    has_wrapped = total.dtype.kind == "i" and (((total < 0) != (one < 0)) & ((one < 0) == (other < 0))).any()
    return Misfit.OVERFLOW if has_wrapped else np.asarray(total)


def _subtotal_in(message: Message) -> Subtotal:
    if message.bits:
        return Misfit(message.bits)
    subtotal = from_values(message.values)
    assert isinstance(subtotal, np.ndarray)
    return subtotal


class AllReduce(Call):
    """A `term` of unsigned integers has some that are too large to be summed."""

    def __init__(self, spec: Spec, term: NDArray[Any]) -> None:
        self._spec = spec
        self._tree = spec.tree
        self._rounds_left = 2 * spec.facts.depth
        self._subtotal: Subtotal = Misfit.OVERFLOW if term.dtype.kind == "u" else term
        self._from_children: dict[int, Message] = {}
        self._receivers: list[int] = []  # These get `_subtotal` in the next round.
        self.total: Subtotal | None = None
        if not self._tree.children:
            self._add()

    @property
    def is_done(self) -> bool:
        return not self._rounds_left

    def _add(self) -> None:
        for child in self._tree.children:
            self._subtotal = _added(self._subtotal, _subtotal_in(self._from_children.pop(child)))
        if self._tree.parent is None:
            self._pass_down(self._subtotal)
        else:
            self._receivers = [self._tree.parent]

    def _pass_down(self, total: Subtotal) -> None:
        self.total = self._subtotal = total
        self._receivers = self._tree.children

    def outgoing(self) -> Post:
        """The numbers are the common message, so that they are encoded and kept only once for all children."""
        receivers = set(self._receivers)
        self._receivers = []
        if not receivers:
            return Post(empty_message(), {})
        subtotal = self._subtotal
        common = empty_message(subtotal.value) if isinstance(subtotal, Misfit) else message_of(to_values(subtotal))
        return Post(common, {other: empty_message() for other in self._spec.out_neighbours if other not in receivers})

    def advance(self, heard: Heard) -> None:
        self._rounds_left -= 1
        for message in filter(None, heard):
            if message.values == NOTHING and not message.bits:
                continue
            if message.sender == self._tree.parent:
                self._pass_down(_subtotal_in(message))
                continue
            self._from_children[message.sender] = message
            if len(self._from_children) == len(self._tree.children):
                self._add()
