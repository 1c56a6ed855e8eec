"""The search where there is an L1 penalty, or constraints that all agents know.

Only the target changes: it minimises the quadratic model plus the penalty, over the region. Once the steps stay on
one face, the problem is smooth there, and the same evidence as ever shows that x* has been found.
"""

from math import inf

import numpy as np
from msgspec.structs import replace

from nrc_agent.arrays import Array, norm, scale_of
from nrc_agent.constraints.quadratic import Infeasible, Solution, minimise
from nrc_agent.constraints.region import Region
from nrc_agent.constraints.resolve import feasible_point
from nrc_agent.tasks.newton import certificates, diagnosis, line_search
from nrc_agent.tasks.newton.certificates import STEADY
from nrc_agent.tasks.newton.damped import LONG_SEARCHES, MOST_MOVES, ROUNDING_STEP, RUNAWAY, Search
from nrc_agent.tasks.newton.face import Face, FaceModel
from nrc_agent.tasks.newton.line_search import Damping, value_noise
from nrc_agent.tasks.newton.problem import Finding
from nrc_agent.tasks.newton.questions import Asking, Probe, values
from nrc_protocol.messages import Verdict

_RUNGS = 2.0 ** np.array([-24, -16, -10, -6, -3, -1, 1, 3, 6, 10, 16, 24.0])  # of the damping
_SHARES = np.array(
    [0.99, 0.9, 0.75, *2.0 ** -np.arange(1, 9), *4.0 ** -np.arange(5, 11), 1, 2, 3, 4, 8, 16, 64, 256, 4096]
)
_MOST_CREEPING = 25
_TRIES = 4


class RestrictedSearch(Search):
    @property
    def region(self) -> Region:
        """In the problem's centring."""
        return self.problem.centred_region

    def _arrive(self, there: Probe, confident: bool = False, rate: float | None = None) -> None:
        now, last = self._now, self._now.here
        creeping = now.creeping + 1 if last and self._gain(there.value, there.point) <= 1e3 * value_noise(there) else 0
        super()._arrive(there, confident)
        now.before, now.creeping = last if confident else None, creeping
        now.estimate = self._tidy(now.estimate)

    def _tidy(self, x: Array, unseen: Array | float = 0.0) -> Array:
        """The user's x, with an entry that rounding cannot tell from 0 or from a bound put exactly there."""
        assert self.problem.region
        centring = self.problem.centring
        near = 64 * centring.rounding(centring.from_user(x)) + unseen
        return self.problem.region.snapped(np.where(np.abs(x) <= unseen, 0.0, x), near)

    def _gain(self, value: float, point: Array) -> float:
        return self.here.value - value - self.region.penalty_change(self.here.point, point)

    def _promise(self, point: Array) -> float:
        """The gain that the slope predicts."""
        here = self.here
        return -float(here.gradient @ (point - here.point)) - self.region.penalty_change(here.point, point)

    def _first_probe(self) -> Asking[Finding | None]:
        now = self._now
        starts = np.array([feasible_point(self.region, start) for start in now.starts])
        levels = (yield from values(starts)) + np.abs(starts) @ self.region.l1 if len(starts) > 1 else np.zeros(1)
        first = yield from self._probe(starts[levels.argmin()])
        self._arrive(first)
        return None if first.finite else self._ends("walled")

    def _solve(self, hessian: Array) -> Solution | None:
        try:
            return minimise(self.region, hessian, self.here.gradient, self.here.point)
        except (Infeasible, np.linalg.LinAlgError):
            return None

    def _next_move(self) -> Asking[Finding | None]:
        now, here, problem = self._now, self.here, self.problem
        if norm(here.point) > RUNAWAY or now.moves > MOST_MOVES:
            return (yield from self._give_up("unbounded" if now.moves <= MOST_MOVES else "stalled"))
        if not (solution := self._solve(here.curvature)):
            return (yield from diagnosis.not_convex(problem, here)) or (yield from self._look_around(None, None))
        face, target = Face(self.region, here, solution), solution.x
        now.error = norm(problem.centring.step_to_user(target - here.point)) / scale_of(now.estimate)
        try:
            model = FaceModel(here, problem.centring, face, target) if solution.optimal else None
        except np.linalg.LinAlgError:
            model = None
        if model and face.holds(here.point, target) and (found := (yield from self._certify(model))):
            unseen = 32 * (problem.centring.bound_to_user(face.rounding) + model.reach * model.noise)
            return replace(
                found, x=self._tidy(found.x, np.minimum(unseen, 1e-3 * problem.tolerance * scale_of(found.x)))
            )
        flat = not model and solution.optimal and self._promise(target) <= 1e2 * value_noise(here)
        if flat or now.creeping > _MOST_CREEPING:
            return (yield from self._give_up("singular", face))
        if now.moves in LONG_SEARCHES and (found := (yield from diagnosis.in_the_table(problem, here, None))):
            return found
        if now.groping and self._promise(target) > 1e3 * value_noise(here):
            return (yield from self._look_around(target, face))
        return (yield from self._try(target, model, face))

    def _certify(self, model: FaceModel) -> Asking[Finding | None]:
        now, problem, length = self._now, self.problem, model.length(model.step)
        change = model.change(now.before) if now.before else inf
        within_reach = now.before and change > STEADY and certificates.overshoot_share(problem, model) <= 1
        if within_reach and (found := (yield from certificates.by_overshoot(problem, model))):
            return found
        if length <= ROUNDING_STEP * model.noise:
            return certificates.by_rest(problem, model) or (
                yield from certificates.by_jitter(problem, model, model.noise)
            )
        if not now.before or change > STEADY or length > 0.1 * model.face.margin:  # that could set a stuck entry free
            return None
        left = length / max(model.length(self.here.point - now.before.point), 1e-300)
        if left > 0.5 and model.face.holds(now.before.point, model.target):
            # The model holds, yet the error stays: the costs may round more coarsely than was guessed.
            found, again, now.misled = (yield from certificates.by_jitter(problem, model, length)), now.misled, True
            return found if found and (again or found.verdict == "converged") else None
        return (yield from certificates.by_contraction(problem, model, max(change, left)))

    def _try(self, target: Array, model: FaceModel | None, face: Face | None) -> Asking[Finding | None]:
        now, here, promised = self._now, self.here, self._promise(target)
        if now.confident:
            now.estimate = self._tidy(self.problem.centring.to_user(target))
        there = yield from self._probe(target)
        turn = float((there.gradient - here.gradient) @ (target - here.point))
        measurable = promised > 1e2 * (value_noise(here) + 1e-15 * self.region.penalty(target))
        good = self._gain(there.value, target) >= 0.2 * promised if measurable else turn <= 1.6 * abs(promised)
        if there.finite and (good or (not measurable and model and model.change(there) <= STEADY)):
            bend = float((target - here.point) @ here.curvature @ (target - here.point))
            now.short = now.short + 1 if (turn < 0.72 * bend or not model) and measurable else 0
            now.groping = now.short >= 3 and now.error > 1e3 * self.problem.tolerance
            self._arrive(there, confident=True)
            return None
        now.estimate = self._tidy(self.problem.centring.to_user(here.point))
        return (yield from self._look_around(target, face) if measurable else self._back_toward(target, face))

    def _back_toward(self, target: Array, face: Face | None) -> Asking[Finding | None]:
        """The values are too close to compare, so go by the slope."""
        here, step = self.here, target - self.here.point
        for share in 4.0 ** -np.arange(1, 12):
            there = yield from self._probe(self.region.clipped(here.point + share * step))
            if there.finite and (there.gradient - here.gradient) @ step <= 1.6 * abs(self._promise(target)):
                self._arrive(there)
                return None
        return (yield from self._give_up("stalled" if there.finite else "walled", face))

    def _candidates(self, target: Array | None, damping: Damping) -> tuple[list[Array], list[float]]:
        """Ever more damped targets, with their weights; then multiples of Newton's step that stay in the region."""
        here, region = self.here, self.region
        damped = ((self._solve(here.curvature + weight * damping.metric), weight) for weight in damping.weight * _RUNGS)
        found = [(solution.x, float(weight)) for solution, weight in damped if solution]
        points = [point for point, _ in found]
        if target is None:
            return points, [weight for _, weight in found]
        for share in _SHARES:
            point = region.clipped(here.point + share * (target - here.point))
            if share <= 1 or (region.row_excess(point) <= region.row_rounding(point)).all():
                points.append(target if share == 1 else point)
        return points, [weight for _, weight in found]

    def _look_around(self, target: Array | None, face: Face | None) -> Asking[Finding | None]:
        """Newton's step is too long, too short, or does not exist. One pass compares many others."""
        now, here = self._now, self.here
        damping, gains = now.damping or line_search.fresh_damping(here), np.zeros(1)
        for attempt in range(_TRIES):
            points, weights = self._candidates(None if attempt else target, damping)
            levels = (yield from values(np.array(points))) if points else np.zeros(0)
            gains = np.array([*map(self._gain, levels, points), -inf])
            if gains.max() > value_noise(here):
                break
            damping = (
                line_search.fresh_damping(here) if not attempt else replace(damping, weight=damping.weight * 2.0**44)
            )
        else:
            if target is not None:
                return (yield from self._back_toward(target, face))
            return (yield from self._give_up("walled" if gains.min() == gains.max() else "stalled"))
        if len(helpful := np.flatnonzero(gains[: len(weights)] >= 0.99 * gains[: len(weights)].max(initial=1e-300))):
            damping = replace(damping, weight=min(max(weights[helpful[-1]], 1e-100), 1e100))
        full = [gain for gain, point in zip(gains, points, strict=False) if point is target]
        now.damping, now.short, now.groping = damping, 0, not (full and full[0] >= 0.75 * gains.max())
        for point in (points[at] for at in np.argsort(-gains)[:4] if gains[at] > 0):
            if (there := (yield from self._probe(point))).finite:  # a value can be finite where its slope is not
                self._arrive(there)
                return None
        return self._ends("walled")

    def _ends(self, verdict: Verdict, blamed: list[int] | None = None) -> Finding:
        return Finding(verdict, self._tidy(self.problem.centring.to_user(self.here.point)), blamed=blamed or [])

    def _give_up(self, verdict: Verdict, face: Face | None = None) -> Asking[Finding]:
        found, blamed = (yield from diagnosis.in_the_table(self.problem, self.here, None)), []
        if face and face.basis.size:
            curvatures, vectors = np.linalg.eigh(face.basis.T @ self.here.curvature @ face.basis)
            scale = np.maximum(np.linalg.norm(face.basis, axis=1), 1e-300)
            blamed = diagnosis.blamed_by(self.problem, face.basis @ vectors[:, curvatures < 1e-12], scale)
        verdict = "stalled" if verdict == "singular" and self._now.misled and not blamed else verdict
        return found or self._ends(verdict, blamed)
