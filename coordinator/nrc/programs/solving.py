"""What `me.minimize` and `me.solve` share: the Solver of a whole run, on links that are already open.

A call opens by comparing the agents' seals (nrc_agent/programs/opening.py). If those are the same, the last agreement
still holds, and the solver goes on at once. Otherwise the agents first gather each other's terms (agreement.py).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from nrc.api.notices import warn_of_no_answer
from nrc.common.wording import worded
from nrc.core.log.held import Held
from nrc.core.log.outcome import Outcome
from nrc.jobs.advice import TIE, conclude
from nrc.jobs.differences import about_differences
from nrc.programs.agreement import Agreement, Setup, Terms
from nrc.programs.outcome import CallResult
from nrc.programs.participant import difference
from nrc.programs.requests import Request, Requests
from nrc_agent.aggregation.arithmetic import as_bytes, as_vector
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_agent.costs.base import Cost
from nrc_agent.methods.base import Method
from nrc_agent.programs.calls import AllGather, SolverRounds, read_endings, told_ending
from nrc_agent.programs.opening import Clock, Opening
from nrc_agent.programs.timetable import End, TimetabledPasses
from nrc_agent.rounds.solver import Solver
from nrc_agent.rounds.solvers import solver_class
from nrc_agent.rounds.timetable import Timetable
from nrc_agent.spec import ProgramSpec, Spec
from nrc_protocol.control import Ending
from nrc_protocol.messages import RUN_ID_BYTES


class Job(NamedTuple):
    """All that one agent's solver needs. If it `is_warm`, the method begins at an earlier answer."""

    spec: Spec
    cost: Cost
    method: Method
    is_warm: bool = False


class Problem(ABC):
    """One agent's side of one call. `agreement` is the one that it has kept, and after the call the one that held."""

    request: Request
    terms: Terms
    agreement: Agreement | None

    @abstractmethod
    def set_up(self, everyone: list[Terms]) -> Setup: ...

    @abstractmethod
    def job(self, setup: Setup, is_warm: bool) -> Job: ...


class Solved(NamedTuple):
    """The result's x has only the entries that the agent holds."""

    result: CallResult
    endings: list[Ending]
    solver: Solver
    own_ending: Ending | None  # A call that has run out of time has none.


class Solving:
    """`begin` counts a call, once its arguments are known to be good. `play` plays rounds."""

    def __init__(self, spec: ProgramSpec, begin: Callable[[str], None], play: Callable[[Any], Any]) -> None:
        self.spec = spec
        self.requests = Requests(spec)
        self.calls = 0
        self._begin = begin
        self._play = play
        self._is_alone = spec.fixed.facts.agents == 1

    def solve(self, problem: Problem, clock: Clock) -> Solved:
        self._begin(problem.request.kind)
        self.calls += 1
        with np.errstate(all="ignore"):  # Overflow is reported as a verdict.
            solver, endings = self._as_last_agreed(problem, clock) or self._agreeing_anew(problem, clock)
            own_ending = None if endings[0].verdict == "time-limit" else solver.ending()
        assert problem.agreement
        return Solved(self._result(problem.agreement.setup, solver, endings, own_ending), endings, solver, own_ending)

    def gather(self, entry: bytes) -> list[bytes]:
        """Returns every agent's entry."""
        entries: list[bytes] = self._play(AllGather(self.spec.fixed, entry)).entries
        return entries

    def whole(self, estimate: Array, held: Held | None) -> Array:
        """Returns the agent's estimate, with the entries that it does not hold filled in from their holders."""
        if not held:
            return estimate
        whole = held.filling(as_vector(b"".join(self.gather(as_bytes(estimate)))))
        whole[held.by_agent[self.spec.fixed.index]] = estimate
        return whole

    def _as_last_agreed(self, problem: Problem, clock: Clock) -> tuple[Solver, list[Ending]] | None:
        """Returns None at all agents, unless all have the same seal."""
        kept = problem.agreement
        if self._is_alone:
            return None
        if not (kept and kept.setup.sends_only_sums and kept.holds_for(problem.terms)):
            self._play(TimetabledPasses(self.spec.fixed, None, clock, Opening(b"", clock)))
            return None
        seal = b"%d %d" % (kept.call, problem.terms.last_answer)
        return self._on_timetable(problem, kept.setup, clock, problem.terms.last_answer > 0, seal)

    def _agreeing_anew(self, problem: Problem, clock: Clock) -> tuple[Solver, list[Ending]]:
        earlier = problem.agreement
        everyone = self._everyones_terms(problem)
        setup = problem.set_up(everyone)
        problem.agreement = Agreement(self.calls, everyone, setup)
        has_same_answer = problem.terms.last_answer > 0 and len({terms.last_answer for terms in everyone}) == 1
        is_warm = has_same_answer and earlier is not None and problem.agreement.has_borders_of(earlier)
        if self._is_alone or not setup.sends_only_sums:
            return self._in_every_round(problem, setup, clock, is_warm and self._is_alone)
        # A warm start sends its first sum in an opening, so it needs another.
        solved = self._on_timetable(problem, setup, clock, is_warm, b"agreed" if is_warm else b"")
        return solved or self._in_every_round(problem, setup, clock, is_warm=False)

    def _everyones_terms(self, problem: Problem) -> list[Terms]:
        """Where they differ, all agents raise the same error, and so stay in step."""
        entries = self.gather(msgspec.msgpack.encode(problem.terms))
        everyone = [msgspec.msgpack.decode(entry, type=Terms) for entry in entries]
        for what in problem.terms.alike:
            if len(set(values := [terms.alike.get(what) for terms in everyone])) > 1:
                raise InputError(difference(what, values, self.spec.names, problem.request.kind))
        return everyone

    def _on_timetable(
        self, problem: Problem, setup: Setup, clock: Clock, is_warm: bool, seal: bytes
    ) -> tuple[Solver, list[Ending]] | None:
        """With a `seal` it begins with an opening, and returns None if that fails."""

        def new_passes() -> TimetabledPasses:
            job = problem.job(setup, is_warm)
            timetable = Timetable(job.spec, begins_with_answers=job.is_warm)
            solver = Solver(job.spec, job.cost, setup.schema, job.method, bytes(RUN_ID_BYTES), timetable=timetable)
            return TimetabledPasses(self.spec.fixed, solver, clock, Opening(seal, clock) if seal else None, job.is_warm)

        passes: TimetabledPasses = self._play(new_passes)
        solver = passes.solver
        assert solver
        if passes.end is End.DISAGREED:
            return None
        if passes.end is End.LATE:
            return solver, [Ending("time-limit", solver.spec.index, passes.rounds, False)]
        endings = read_endings([passes.roots_ending]) if passes.roots_ending else []
        if endings and endings[0].verdict == "converged" and not solver.spec.constraints.any_private:
            return solver, endings  # The others' endings would add nothing.
        entries = self.gather(b"" if passes.is_aborted or not solver.verdict else told_ending(solver))
        if all(entries):
            return solver, read_endings(entries)
        return self._in_every_round(problem, setup, clock, is_warm=False)

    def _in_every_round(
        self, problem: Problem, setup: Setup, clock: Clock, is_warm: bool
    ) -> tuple[Solver, list[Ending]]:
        def new_rounds() -> SolverRounds:
            spec, cost, method, _ = problem.job(setup, is_warm)
            solver = solver_class(spec)(spec, cost, setup.schema, method, bytes(RUN_ID_BYTES), 0, None)
            return SolverRounds(solver, clock if self.spec.fixed.tree.parent is None else None)

        rounds: SolverRounds = self._play(new_rounds)
        return rounds.solver, read_endings(rounds.entries)

    def _result(self, setup: Setup, solver: Solver, endings: list[Ending], own_ending: Ending | None) -> CallResult:
        outcome = Outcome([], endings=endings)
        status, message = conclude(outcome, setup.brief, setup.schema)
        if status != "converged" and (status != "round-limit" or setup.spec.tolerance):
            warn_of_no_answer(status, message)
        warnings = list(setup.schema.warnings)
        if status == "converged" and any(ending.is_tie for ending in endings):
            warnings.append(TIE)
        if own_ending:
            warnings += about_differences([own_ending], self.spec.names)
        return CallResult(
            status=status,
            message=worded(message),
            x=solver.state.x.copy(),
            rounds=max(ending.round for ending in endings),
            variables=setup.schema.variables,
            binding=outcome.binding,
            warnings=warnings,
        )
