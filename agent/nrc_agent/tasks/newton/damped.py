"""The search for x*. It only asks for sums, so the network's root and the centralised reference both run it."""

import copy
from math import inf, sqrt
from typing import Self

import numpy as np
from msgspec import Struct

from nrc_agent.arrays import Array, irregular, norm, scale_of
from nrc_agent.tasks.newton import certificates, diagnosis, line_search
from nrc_agent.tasks.newton.certificates import STEADY
from nrc_agent.tasks.newton.line_search import Damping, value_noise
from nrc_agent.tasks.newton.model import Model, model_at
from nrc_agent.tasks.newton.problem import Finding, Problem
from nrc_agent.tasks.newton.questions import Ask, Asking, Probe, probe, values
from nrc_protocol.messages import Verdict

MOST_MOVES = 400
_MOST_CREEPING = 60  # moves in a row that lower the cost by less than its rounding
LONG_SEARCHES = (12, 24, 48, 96)  # moves after which it is worth asking whether the classes are separable
RUNAWAY = 1e45
ROUNDING_STEP = 16  # a step under this many times the noise may be rounding


class Tightness(Struct, rename={"penalty": "stiffness"}):
    """How the search stands with private constraints."""

    metric: Array
    penalty: float
    off: float = inf  # the distance by which they were off at the last update
    first_off: float = 0.0
    x: Array | None = None  # where that was
    times: int = 0
    stalls: int = 0  # updates in a row that did not help
    probing: bool = False  # it is looking for any feasible point
    feasible: bool = False  # it has found one


class Progress(Struct):
    """All that the search carries from one move to the next."""

    starts: Array  # candidates, in rows
    estimate: Array  # its best guess at x*, as the user's x
    here: Probe | None = None
    first_pull: float = 0.0
    rate: float | None = None  # the share of the error that the last move left, if it was a full and steady step
    confident: bool = False  # the last move was a full Newton step
    groping: bool = False  # Newton's step is not to be tried alone
    damping: Damping | None = None
    moves: int = 0
    short: int = 0  # full steps in a row that fell well short
    creeping: int = 0
    doubted_at: int = -9  # the last move at which a step was taken for rounding, and was not
    tried_zero: bool = False
    kicked: bool = False
    overshot: bool = False  # a look beyond the target showed no minimum
    misled: bool = False  # the last Newton step kept the curvature, and yet did not shrink the gradient
    error: float = inf  # the last Newton step, relative to the size of x
    before: Probe | None = None  # with constraints: where the last move began, if it was a full step
    tightness: Tightness | None = None
    focus: list[int] | None = None  # of very many entries, those that may move
    anchor: Array | None = None  # where the others stay
    widenings: int = 0


class SearchState(Struct):
    progress: Progress  # before the present move
    totals: list[Array]  # the sums that this move has had


def first_points(problem: Problem, guesses: list[Array]) -> list[Array]:
    """Where to start, in the problem's centring. For a table, the centred origin is a better guess than x = 0."""
    points = [problem.centring.from_user(x) for x in guesses if x.any() or not problem.has_table]
    return [*points, np.zeros_like(guesses[0])] if problem.has_table else points


class Search:
    """Answer `ask` with `feed`, until there is a `finding`. A move is a generator, and is restored by replaying it."""

    def __init__(self, problem: Problem, saved: SearchState) -> None:
        self.problem, self._now = problem, copy.copy(saved.progress)
        self.ask: Ask | None = None
        self.finding: Finding | None = None
        self._begin_move()
        for total in saved.totals:
            self.feed(total)

    @classmethod
    def starting(cls, problem: Problem, starts: list[Array]) -> Self:
        """From the best of those points, which are in the problem's centring."""
        return cls(problem, SearchState(Progress(np.array(starts), problem.centring.to_user(starts[0])), []))

    @property
    def estimate(self) -> Array:
        return self._now.estimate

    @property
    def error(self) -> float:
        return self.finding.error if self.finding else self._now.error

    @property
    def here(self) -> Probe:
        assert self._now.here
        return self._now.here

    def feed(self, total: Array) -> None:
        self.state.totals.append(total)
        try:
            self.ask = self._move.send(total)
        except StopIteration as end:
            self._end_move(end.value)

    def _begin_move(self) -> None:
        self.state = SearchState(copy.copy(self._now), [])
        self._move = self._next_move() if self._now.here else self._first_probe()
        try:
            self.ask = next(self._move)
        except StopIteration as end:
            self._end_move(end.value)

    def _end_move(self, finding: Finding | None) -> None:
        if finding:
            self.ask, self.finding = None, finding
        else:
            self._begin_move()

    def _probe(self, point: Array) -> Asking[Probe]:
        return probe(point, self.problem.dense)

    def _arrive(self, there: Probe, confident: bool = False, rate: float | None = None) -> None:
        now = self._now
        if now.here:
            now.creeping = 0 if now.here.value - there.value > 1e3 * value_noise(there) else now.creeping + 1
            now.damping = now.damping and line_search.learn(now.damping, now.here, there)
        now.here, now.estimate = there, self.problem.centring.to_user(there.point)
        now.confident, now.rate, now.moves = confident, rate, now.moves + 1

    def _first_probe(self) -> Asking[Finding | None]:
        starts = self._now.starts
        best = (yield from values(starts)).argmin() if len(starts) > 1 else 0
        first = yield from self._probe(starts[best])
        self._arrive(first)
        return None if first.finite else self._ends("walled")

    def _ends(self, verdict: Verdict, blamed: list[int] | None = None) -> Finding:
        return Finding(verdict, self.problem.centring.to_user(self.here.point), blamed=blamed or [])

    def _next_move(self) -> Asking[Finding | None]:
        now, here, problem = self._now, self.here, self.problem
        if norm(here.point) > RUNAWAY:
            return (yield from self._give_up("unbounded"))
        if now.moves > MOST_MOVES or now.creeping > _MOST_CREEPING:
            return (yield from self._give_up("stalled" if now.moves > MOST_MOVES else "singular"))
        model = yield from model_at(here, problem.centring, self._accuracy())
        if not model:
            return (yield from self._without_model())
        now.error = norm(problem.centring.step_to_user(model.step)) / scale_of(now.estimate)
        if now.rate is not None and (found := (yield from certificates.by_contraction(problem, model, now.rate))):
            return found
        unsteady = now.confident and now.rate is None
        within_reach = unsteady and certificates.overshoot_share(problem, model) <= 1
        if within_reach and (found := (yield from certificates.by_overshoot(problem, model))):
            return found
        now.overshot = now.overshot or within_reach
        if model.length(model.step) <= ROUNDING_STEP * model.noise:
            found = yield from certificates.by_jitter(problem, model, model.noise)
            if found or now.doubted_at >= 0:
                return found or (yield from self._stuck())
            now.doubted_at = now.moves
        suspect = now.rate is None and not problem.penalised and (now.creeping == 3 or now.moves in LONG_SEARCHES)
        if suspect and (found := (yield from diagnosis.in_the_table(problem, here, None))):
            return found
        if now.groping and -here.gradient @ model.step > 1e3 * value_noise(here):
            return (yield from self._grope(model.step))
        return (yield from self._try_newton(model))

    def _accuracy(self) -> float:
        """For conjugate gradients: a rough step will do far from x*."""
        here, now = self.here, self._now
        pull = norm(here.gradient / np.sqrt(np.maximum(here.diagonal, 1e-290)))
        now.first_pull = max(now.first_pull, pull, 1e-300)
        return 1e-4 if now.rate is not None and pull < 1e-7 * now.first_pull else min(0.1, sqrt(pull / now.first_pull))

    def _try_newton(self, model: Model) -> Asking[Finding | None]:
        now, here, problem = self._now, self.here, self.problem
        point, length = model.target, model.length(model.step)
        x = problem.centring.to_user(point)
        if now.rate is not None and not now.tried_zero and (np.abs(x) <= 0.01 * model.reach * length).all():
            now.tried_zero = True  # an error that is relative to the size of x never gets small on the way to 0
            zero = yield from self._probe(problem.centring.from_user(0 * x))
            if model.change(zero) <= STEADY and model.pull(zero.gradient) <= 0.1 * model.pull(here.gradient):
                self._arrive(zero)
                return None
        now.estimate = x if now.confident else now.estimate
        there = yield from self._probe(point)
        change, promised = model.change(there), -float(here.gradient @ model.step)
        left = model.pull(there.gradient) / max(model.pull(here.gradient), 1e-300) if there.finite else inf
        now.misled = change <= STEADY and left > 0.5
        if now.misled and now.moves > now.doubted_at + 4:
            # The model holds, yet the error stays: the costs may round more coarsely than was guessed.
            now.doubted_at = now.moves
            if found := (yield from certificates.by_jitter(problem, model, max(length * max(left, 1), model.noise))):
                return found
            there = yield from self._probe(point)
        slope = float(there.gradient @ model.step)
        measurable = promised > 1e2 * value_noise(here)
        good = here.value - there.value >= 0.2 * promised if measurable else slope <= 0.6 * promised
        if there.finite and (good or (change <= STEADY and left <= 0.5)):
            now.short = now.short + 1 if slope < -0.28 * promised else 0
            now.groping = now.short >= 2 and (now.overshot or certificates.overshoot_share(problem, model) > 1e3)
            self._arrive(there, True, max(change, left) if change <= STEADY and left < 0.9 else None)
            return None
        now.estimate = problem.centring.to_user(here.point)
        return (yield from self._grope(model.step) if measurable else self._back_off(model.step, promised))

    def _back_off(self, step: Array, promised: float) -> Asking[Finding | None]:
        """The values are too close to compare, so go by the slope."""
        for share in 4.0 ** -np.arange(1, 16):
            there = yield from self._probe(self.here.point + share * step)
            no_worse = there.value <= self.here.value + 1e2 * value_noise(there)
            if there.finite and no_worse and there.gradient @ step <= 0.6 * promised:
                self._arrive(there)
                return None
        return (yield from self._give_up("stalled" if there.finite else "walled"))

    def _without_model(self) -> Asking[Finding | None]:
        here, problem = self.here, self.problem
        if found := (yield from diagnosis.not_convex(problem, here)):
            return found
        at_origin = not here.point.any()
        suspect = at_origin or (not problem.penalised and self._now.moves in LONG_SEARCHES)
        if suspect and (found := (yield from diagnosis.in_the_table(problem, here, here if at_origin else None))):
            return found
        return (yield from self._grope(None))

    def _grope(self, newton: Array | None) -> Asking[Finding | None]:
        now, here = self._now, self.here
        choice = yield from line_search.best_step(here, newton, now.damping)
        if choice.step is None and now.damping:
            choice = yield from line_search.best_step(here, newton, None)
        if choice.step is None and choice.walled:
            return self._ends("walled")
        if choice.step is None:
            return (
                yield from self._stuck() if newton is None else self._back_off(newton, -float(here.gradient @ newton))
            )
        now.damping, now.groping, now.short = choice.damping, not choice.newton_works, 0
        for share in (1.0, 0.5, 0.1):  # a value can be finite where its derivatives are not
            there = yield from self._probe(here.point + share * choice.step)
            if there.finite:
                self._arrive(there)
                return None
        return self._ends("walled")

    def _stuck(self) -> Asking[Finding | None]:
        """No step helps, and the Hessian is singular or changes within rounding."""
        now, problem = self._now, self.problem
        if now.kicked or problem.has_table:
            return (yield from self._give_up("singular"))
        # It may stand on a minimum with no curvature. That can be confirmed only on the way to it.
        x = self.here.point
        there = yield from self._probe(x + 0.1 * certificates.room(problem, x) * irregular(len(x), 0))
        if not there.finite:
            return self._ends("walled")
        now.kicked, now.groping = True, False
        self._arrive(there)
        return None

    def _give_up(self, verdict: Verdict) -> Asking[Finding]:
        found = yield from diagnosis.in_the_table(self.problem, self.here, None)
        verdict = "stalled" if verdict == "singular" and self._now.misled else verdict
        return found or self._ends(verdict, diagnosis.flat_variables(self.problem, self.here))
