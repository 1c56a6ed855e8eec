"""The search with constraints on more variables than a Hessian can hold.

Most entries stay at zero or at a bound. The search runs on the others, its *focus*. One pass then shows whether any
that stayed would gain by moving, and the focus widens until none would.
"""

import dataclasses

import numpy as np
from msgspec.structs import replace

from nrc_agent import limits
from nrc_agent.arrays import Array
from nrc_agent.constraints.resolve import feasible_point
from nrc_agent.costs.centring import Centring
from nrc_agent.data.sparse import Indices
from nrc_agent.tasks.newton.damped import SearchState
from nrc_agent.tasks.newton.problem import Finding, Problem
from nrc_agent.tasks.newton.proximal import RestrictedSearch
from nrc_agent.tasks.newton.questions import BLOCK, PROBE, VALUES, Ask, Asking, probe

_FIRST_FOCUS = 100
_NEARLY = 1e-6  # an entry whose margin is under this share of its slopes is taken in too


class FocusedSearch(RestrictedSearch):
    """`problem` is that of the focus, while there is one."""

    def __init__(self, problem: Problem, saved: SearchState) -> None:
        self._whole = problem
        super().__init__(problem, saved)

    @property
    def estimate(self) -> Array:
        now = self._now
        return (
            now.estimate if now.focus is None or len(now.estimate) != len(now.focus) else self._embedded(now.estimate)
        )

    def _embedded(self, part: Array, others: Array | None = None) -> Array:
        assert self._now.anchor is not None
        whole = (self._now.anchor if others is None else others).copy()
        whole[self._now.focus] = part
        return whole

    def _first_probe(self) -> Asking[Finding | None]:
        if self._now.focus is not None:
            return (yield from self._focused(super()._first_probe()))
        region = self._whole.centred_region
        start = self._now.starts[-1] if region.l1.any() else self._now.starts[0]
        return (yield from self._widen(feasible_point(region, start), None))

    def _next_move(self) -> Asking[Finding | None]:
        return self._focused(super()._next_move())

    def _focused(self, move: Asking[Finding | None]) -> Asking[Finding | None]:
        """One move, with its questions put for the whole of x."""
        whole, focus = self._whole, np.array(self._now.focus, dtype=np.intp)
        assert whole.region
        centring = Centring(whole.centring.means[focus], whole.centring.blocks) if whole.has_table else whole.centring
        self.problem = dataclasses.replace(
            whole, centring=centring, dense=True, region=whole.region.subset(focus), intercepts=()
        )
        try:
            ask = next(move)
            while True:
                ask = move.send((yield self._for_whole(ask, focus)))
        except StopIteration as end:
            found: Finding | None = end.value
        if found is None:
            return None
        point = self._embedded(centring.from_user(found.x))
        found = replace(found, x=self._embedded(found.x), blamed=focus[found.blamed].tolist())
        return (yield from self._widen(point, found))

    def _for_whole(self, ask: Ask, focus: Indices) -> Ask:
        if ask.kind == PROBE:
            return Ask(BLOCK, np.append(self._embedded(ask.vector), focus))
        if ask.kind == VALUES:
            return Ask(VALUES, np.concatenate([self._embedded(part) for part in ask.vector.reshape(-1, len(focus))]))
        return Ask(ask.kind, self._embedded(ask.vector, np.zeros(len(self._whole.centred_region.l1))))

    def _widen(self, point: Array, found: Finding | None) -> Asking[Finding | None]:
        now, region, centring = self._now, self._whole.centred_region, self._whole.centring
        at = yield from probe(point, dense=False)
        up = np.where(point < region.upper, at.gradient + np.where(point >= 0, region.l1, -region.l1), np.inf)
        down = np.where(point > region.lower, np.where(point <= 0, region.l1, -region.l1) - at.gradient, np.inf)
        gain = _NEARLY * (at.gradient_size + region.l1) - np.minimum(up, down)
        # Only an entry at 0 can be left out of a centred centring, in which the intercept depends on it.
        needed = ((point != 0) if self._whole.has_table else (up == -down)) | np.asarray(region.rows.any(axis=0))
        needed[centring.intercepts()] = True
        eager = gain >= 0
        eager[now.focus or []] = False
        self.problem, now.here = self._whole, at
        if found and (not eager.any() or found.verdict not in ("converged", "precision", "singular")):
            return found
        needed[now.focus or []] |= (gain >= 0)[now.focus or []]
        blocks = centring.blocks
        room = (limits.FULL_HESSIAN_DIMENSION - blocks * needed.reshape(blocks, -1).any(axis=0).sum()) // blocks
        if room <= 0 or not at.finite or now.widenings > 100:
            return Finding("crowded" if at.finite else "walled", centring.to_user(point))
        ranked = np.argsort(-np.where(eager, gain / np.sqrt(np.maximum(at.diagonal, 1e-290)), -np.inf))
        needed[ranked[: max(1, min(room, eager.sum(), max(_FIRST_FOCUS, needed.sum())))]] = True
        now.focus = np.flatnonzero(np.tile(needed.reshape(blocks, -1).any(axis=0), blocks)).tolist()
        now.anchor, now.starts, now.estimate = point, point[now.focus][None], centring.to_user(point)[now.focus]
        now.here, now.moves, now.groping, now.damping, now.widenings = None, 0, False, None, now.widenings + 1
        return None
