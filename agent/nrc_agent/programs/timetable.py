"""A call whose method sends nothing but its task's sums, on the timetable of rounds/timetable.py.

It may begin with an opening (opening.py), which takes the way up of one pass. A solver with a warm start sends its
first sum on that same way, and any other waits until the opening is over.

Only the root can end such a call, and the reason goes down in place of its next question. An agent that has anything
else to say, as that its cost is not finite, asks to *abort* with its next answer. The root then ends the call, and it
is repeated with a message on every link.
"""

from collections.abc import Collection, Sequence
from enum import Enum

from nrc_agent.programs.calls import Call, empty_message, told_ending
from nrc_agent.programs.opening import Clock, Opening
from nrc_agent.rounds.solver import Solver
from nrc_agent.rounds.timetable import Timetable
from nrc_agent.spec import Spec
from nrc_protocol.messages import Message, Post


class End(Enum):
    """Why the root ends the call. The `bits` of its last message begin with this."""

    DECIDED = b"e"  # The solver has a verdict, and the root's ending follows.
    ABORTED = b"u"  # An answer has this too, to ask for it.
    DISAGREED = b"d"  # The seals differ.
    LATE = b"t"


class TimetabledPasses(Call):
    """An agent that has no seal has no `solver` either. `end` stays None if the rounds run out."""

    def __init__(
        self, spec: Spec, solver: Solver | None, clock: Clock, opening: Opening | None, is_warm: bool = False
    ) -> None:
        self.solver = solver
        self._spec = spec
        self._clock = clock
        self._opening = opening
        self._timetable = Timetable(spec, begins_with_answers=opening is not None)
        self._depth = depth = spec.facts.depth
        self._opening_rounds = depth if opening else 0
        self._waiting_rounds = 0 if is_warm else self._opening_rounds  # The solver sits these out.
        self._round = 0
        # Even with the fewest rounds, all agents must hear how the opening went.
        self._last_round = max(self._waiting_rounds + solver.spec.rounds if solver else 0, 2 * self._opening_rounds)
        self.is_aborted = False
        self.end: End | None = None
        self.roots_ending = b""  # It is as `told_ending` gives it, if the call was decided in time for all to hear.
        self._look_at_solver()

    @property
    def is_done(self) -> bool:
        return self._round >= self._last_round

    @property
    def rounds(self) -> int:
        """Those that the solver has had."""
        return self._round - self._waiting_rounds

    @property
    def _uses_every_link(self) -> bool:
        """A call begins so, which shows a neighbour that has made another."""
        return self._round == 1 and self._opening is not None

    @property
    def senders(self) -> Collection[int]:
        return self._spec.in_neighbours if self._uses_every_link else self._timetable.senders(self._round)

    @property
    def _running(self) -> Solver | None:
        """The solver, if it takes part in the present round."""
        is_stopped = self.is_aborted or self.end not in (None, End.DECIDED) or self._round <= self._waiting_rounds
        return self.solver if self.solver and not (is_stopped or self.solver.verdict) else None

    def pass_over_idle_rounds(self) -> int:
        if not self._round:
            return 0
        rounds = min(self._timetable.free_rounds(self._round), self._last_round - self._round - 1)
        if self._round <= self._waiting_rounds:
            rounds = min(rounds, self._waiting_rounds - self._round)
        elif solver := self._running:
            rounds = int(min(rounds, solver.idle_rounds))
            solver.pass_over(rounds)
        self._round += rounds
        return rounds

    def outgoing(self) -> Post:
        self._round += 1
        solver = self._running
        own = solver.outgoing() if solver else Post(empty_message(), {})
        if solver and self.end and self._spec.tree.parent is None:
            self._finish_at_root(solver)
        due: dict[int, Message | None] = dict.fromkeys(self._spec.out_neighbours)
        if self._uses_every_link:
            due = {receiver: empty_message() for receiver in due}
        for receiver in self._timetable.receivers(self._round):
            message = due[receiver] = own.special.get(receiver) or empty_message()
            message.bits = self._bits_up() if receiver == self._spec.tree.parent else self._bits_down()
        return Post(own.common, due)

    def _bits_up(self) -> bytes:
        if self._opening and self._round <= self._opening_rounds:
            return self._opening.for_parent()
        return End.ABORTED.value if self.is_aborted else b""

    def _bits_down(self) -> bytes:
        return self.end.value + self.roots_ending if self.end else b""

    def advance(self, heard: Sequence[Message | None]) -> None:
        for message in filter(None, heard):
            if message.bits:
                self._hear(message)
        if solver := self._running:
            solver.advance(heard)
        self._look_at_solver()

    def _hear(self, message: Message) -> None:
        if message.sender == self._spec.tree.parent:
            self.roots_ending = message.bits[1:]
            self._end(End(message.bits[:1]), rounds_to_go=self._depth - self._timetable.level)
        elif self._opening and self._round <= self._opening_rounds:
            self._opening.hear(message.bits)
            self.is_aborted = self.is_aborted or not self._opening.seal
        else:
            self.is_aborted = True

    def _finish_at_root(self, solver: Solver) -> None:
        """Its last message has been composed, and nothing more will come, so it need not wait for the last round."""
        nothing = [None] * len(self._spec.in_neighbours)
        solver.advance(nothing)
        while not solver.verdict:
            solver.outgoing()
            solver.advance(nothing)
        self.roots_ending = told_ending(solver)

    def _look_at_solver(self) -> None:
        stop = self.solver and self.solver.termination.state.stop
        if self._spec.tree.parent is not None:
            self.is_aborted = self.is_aborted or bool(stop and stop.by == self._spec.index)
            if self.is_aborted and self._opening:
                self._opening.seal = b""
        elif self._timetable.adds_in(self._round) and not self.end and (end := self._reason_to_end(bool(stop))):
            self._end(end, rounds_to_go=self._depth)

    def _reason_to_end(self, is_decided: bool) -> End | None:
        if self._round + self._depth > self._last_round:  # The news would not reach all agents.
            return None
        if self._opening and not self._opening.seal:
            return End.DISAGREED
        if self.is_aborted:
            return End.ABORTED
        if is_decided:
            return End.DECIDED
        return End.LATE if self._clock.has_run_out else None

    def _end(self, end: End, rounds_to_go: int) -> None:
        self.end = end
        self._last_round = self._round + rounds_to_go
