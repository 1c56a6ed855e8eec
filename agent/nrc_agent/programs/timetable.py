"""A call whose method sends nothing but its task's sums, on the timetable of rounds/timetable.py.

Only the root can end such a call, and its ending goes down with that news. An agent that has anything else to say, as
that its cost is not finite, asks to *abort* with its next answer. The root then ends the call, and it is repeated
with a message on every link.
"""

from collections.abc import Collection, Sequence

from nrc_agent.programs.calls import empty_message, told_ending
from nrc_agent.rounds.solver import Solver
from nrc_protocol.messages import Message, Post

_ABORT, _END = b"u", b"e"  # in the `bits` of a message up, and before the root's ending in one down


class TimetabledPasses:
    def __init__(self, solver: Solver) -> None:
        assert solver.timetable
        self.solver = solver
        self._timetable = solver.timetable
        self._tree = solver.spec.tree
        self._depth = solver.spec.facts.depth
        self._round = 0
        self._last_round = solver.spec.rounds
        self._is_ending = False
        self.is_aborted = False
        self.roots_ending = b""  # as `told_ending` gives it, unless the call was aborted or ran out of rounds
        self._look_at_solver()

    @property
    def is_done(self) -> bool:
        return self._round >= self._last_round

    @property
    def senders(self) -> Collection[int]:
        return self._timetable.senders(self._round)

    def outgoing(self) -> Post:
        self._round += 1
        own = self.solver.outgoing() if self._is_running else Post(empty_message(), {})
        if self._is_ending and self._tree.parent is None and self._is_running:
            self._finish_at_root()
        due: dict[int, Message | None] = dict.fromkeys(self.solver.spec.out_neighbours)
        for receiver in self._timetable.receivers(self._round):
            message = due[receiver] = own.special.get(receiver) or empty_message()
            if receiver == self._tree.parent:
                message.bits = _ABORT if self.is_aborted else b""
            else:
                message.bits = _END + self.roots_ending if self._is_ending else b""
        return Post(own.common, due)

    def advance(self, heard: Sequence[Message | None]) -> None:
        for message in filter(None, heard):
            self.is_aborted = self.is_aborted or message.bits == _ABORT
            if message.bits.startswith(_END):
                self.roots_ending = message.bits.removeprefix(_END)
                self._end(rounds_to_go=self._depth - self._timetable.level)
        if self._is_running:
            self.solver.advance(heard)
        self._look_at_solver()

    def _finish_at_root(self) -> None:
        """Its last message has been composed, and nothing more will come, so it need not wait for the last round."""
        nothing = [None] * len(self.solver.spec.in_neighbours)
        self.solver.advance(nothing)
        while not self.solver.verdict:
            self.solver.outgoing()
            self.solver.advance(nothing)
        if self._round + self._depth <= self.solver.spec.rounds + 1:  # otherwise the news does not reach all
            self.roots_ending = told_ending(self.solver)

    @property
    def _is_running(self) -> bool:
        return not (self.is_aborted or self.solver.verdict)

    def _look_at_solver(self) -> None:
        stop = self.solver.termination.state.stop
        if self._tree.parent is not None:
            self.is_aborted = self.is_aborted or bool(stop and stop.by == self.solver.spec.index)
        elif (stop or self.is_aborted) and self._timetable.adds_in(self._round) and not self._is_ending:
            self._end(rounds_to_go=self._depth)

    def _end(self, rounds_to_go: int) -> None:
        self._is_ending = True
        self._last_round = min(self._last_round, self._round + rounds_to_go)
