"""Minimises a quadratic plus a region's penalty, over that region.

daqp says which entries are at zero or at a bound, and which rows hold with equality. That is a *face* of the region.
Newton's step on the face then gives full accuracy. The two take turns until the face stays the same, and the
optimality conditions are checked apart from both.
"""

from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array, Mask, definite
from nrc_agent.common.sparse import Indices
from nrc_agent.constraints.region import Region

_TURNS = 300
_FLOOR = 1e-6  # the least curvature that daqp is given, where each entry's own is 1
_FAR = 1e30  # daqp's infinity
_INFEASIBLE = -1
# Tried in turn: daqp's tolerance, and the slack that rows get, because rounding can make redundant ones clash.
_TOLERANCES = ((1e-13, 0.0), (1e-10, 1e-15), (1e-10, 1e-13), (1e-7, 1e-12))


class Infeasible(Exception):
    """No point is in the region."""


class Solution(NamedTuple):
    """Margins are in units in which each entry's curvature is 1. They say how hard x is pressed to stay."""

    x: Array
    optimal: bool  # whether the optimality conditions hold there, to rounding
    margins: Array  # for each entry at zero or at a bound; 0 for the others
    row_margins: Array
    root: Array  # an entry times this is in those units
    multipliers: Array  # of the rows as they were given; positive at an upper end


class _Pieces(NamedTuple):
    """Moves of single entries, on each of which the penalty is linear. An entry at zero may have one each way."""

    entry: Indices
    sign: Array
    slope: Array
    back: Array  # the values at which the entry has to stop
    ahead: Array


def null_space(rows: Array) -> Array:
    """Orthonormal columns. The rows have length 1 or less, and may depend on each other."""
    if not rows.size:
        return np.eye(rows.shape[1])
    _, sizes, right = np.linalg.svd(rows)
    return np.asarray(right[np.count_nonzero(sizes > 1e-12) :].T)


def _roots(region: Region, hessian: Array) -> Array:
    """An entry with no curvature takes its unit from its rows, or else from the others."""
    root = np.sqrt(np.abs(hessian.diagonal()))
    known = root > 1e-145
    typical = float(np.exp(np.log(root[known]).mean())) if known.any() else 1.0
    sizes = np.abs(region.rows)
    in_rows = (sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)).max(axis=0, initial=0.0)
    return np.where(known, root, typical * np.where(in_rows > 0, in_rows, 1.0))


class _Programme:
    def __init__(self, region: Region, hessian: Array, gradient: Array, at: Array) -> None:
        self.region = region
        self.hessian = hessian
        self.gradient = gradient
        self.at = at
        self.root = _roots(region, hessian)
        self.row_sizes = np.maximum(np.linalg.norm(region.rows / self.root, axis=1), 1e-300)
        self.rows = region.rows / self.root / self.row_sizes[:, None]
        self.coupled = np.asarray(region.rows.any(axis=0))
        self.equalities = region.row_lower == region.row_upper
        self.multipliers = np.zeros(len(self.rows))

    def _slope(self, x: Array) -> Array:
        return np.asarray((self.gradient + self.hessian @ (x - self.at)) / self.root)

    def _size(self, x: Array) -> Array:
        """Of the terms in each entry's slope, from which its rounding follows."""
        terms = np.abs(self.gradient) + self.region.l1 + np.abs(self.hessian) @ np.abs(x - self.at)
        return np.asarray(terms / self.root + np.abs(self.multipliers) @ np.abs(self.rows))

    def _sides(self, x: Array, slope: Array) -> tuple[Array, Array]:
        """The slopes of moving each entry up and down. A move that is not allowed has an infinite one."""
        region = self.region
        l1 = self.region.l1 / self.root
        up = np.where(x < region.upper, slope + np.where(x >= 0, l1, -l1), np.inf)
        return up, np.where(x > region.lower, np.where(x <= 0, l1, -l1) - slope, np.inf)

    def stuck(self, x: Array) -> Mask:
        return np.asarray(((x == 0) & (self.region.l1 > 0)) | (x <= self.region.lower) | (x >= self.region.upper))

    def _stops(self, x: Array) -> tuple[Array, Array]:
        """The nearest bound or kink below each entry, and above it."""
        region = self.region
        kinked = self.region.l1 > 0
        below = np.where(kinked & (x > 0), np.maximum(region.lower, 0.0), region.lower)
        return below, np.where(kinked & (x < 0), np.minimum(region.upper, 0.0), region.upper)

    def _pieces(self, x: Array) -> _Pieces:
        """For the free entries, those in a row, and the stuck ones that gain most by moving."""
        (up, down) = self._sides(x, self._slope(x))
        stuck = self.stuck(x)
        (below, above) = self._stops(x)
        gain = np.where(stuck & ~self.coupled, -np.minimum(up, down) - 64 * ROUNDING * self._size(x), 0.0)
        eager = (gain > 0) & (gain >= np.sort(gain)[-min(len(x), max(30, (~stuck).sum())) :].min())
        rising = np.flatnonzero(~stuck | (eager & (up < 0)) | (self.coupled & (up < np.inf)))
        falling = np.flatnonzero(stuck & ((eager & (down < 0)) | (self.coupled & (down < np.inf))))
        return _Pieces(
            np.append(rising, falling),
            np.append(np.ones(len(rising)), -np.ones(len(falling))),
            np.append(up[rising], down[falling]),
            np.append(np.where(stuck, x, below)[rising], x[falling]),
            np.append(above[rising], below[falling]),
        )

    def _curvature(self, pieces: _Pieces) -> Array:
        """Definite. Raises LinAlgError unless the quadratic is convex on the equalities."""
        entries, places = np.unique(pieces.entry, return_inverse=True)
        block = self.hessian[np.ix_(entries, entries)] / self.root[entries] / self.root[entries, None]
        least = float(np.linalg.eigvalsh(block)[0])
        if least < -_FLOOR and self.equalities.any():
            across = (
                np.linalg.pinv(self.rows[np.ix_(self.equalities, entries)])
                @ self.rows[np.ix_(self.equalities, entries)]
            )
            along = np.eye(len(entries)) - across
            block = along @ block @ along + across
            least = float(np.linalg.eigvalsh(block)[0])
        if not least >= -_FLOOR:
            raise np.linalg.LinAlgError
        block.ravel()[:: len(block) + 1] += max(_FLOOR - least, 0.0)
        # Of an entry's two pieces one is 0 at the minimum, so their product changes nothing but the definiteness.
        twins = (places == places[:, None]) & (pieces.sign != pieces.sign[:, None])
        return np.asarray(
            block[np.ix_(places, places)] * np.outer(pieces.sign, pieces.sign) + max(least, _FLOOR) * twins
        )

    def _room(self, x: Array) -> tuple[Array, Array]:
        """How far each row's value may change, down and up. A violation within rounding is none."""
        values = self.region.rows @ x
        slack = self.region.row_rounding(x)
        down = self.region.row_lower - values
        up = self.region.row_upper - values
        return np.where(np.abs(down) <= slack, 0.0, down) / self.row_sizes, np.where(
            np.abs(up) <= slack, 0.0, up
        ) / self.row_sizes

    def choose_face(self, x: Array) -> Array:
        """One call of daqp."""
        import daqp

        pieces = self._pieces(x)
        (down, up) = self._room(x)
        violation = np.maximum(down, -up).max(initial=0.0)
        unit = max(float(np.abs(pieces.slope).max(initial=0.0)), violation)
        if not len(pieces.entry) and violation:
            raise Infeasible
        if not len(pieces.entry) or not unit:
            self.multipliers = np.zeros(len(self.rows))
            return x
        to_units = pieces.sign * self.root[pieces.entry] / unit
        ends = [(stops - x[pieces.entry]) * to_units for stops in (pieces.back, pieces.ahead)]
        lower, upper = (
            np.append(own, rows / unit).clip(-_FAR, _FAR) for own, rows in zip(ends, (down, up), strict=True)
        )
        curvature = self._curvature(pieces)
        rows = np.ascontiguousarray(self.rows[:, pieces.entry] * pieces.sign)
        extent = np.append(
            np.zeros(len(ends[0])), np.full(len(rows), np.abs(x * self.root)[self.coupled].max(initial=0) / unit)
        )
        for tolerance, slack in _TOLERANCES:
            step, _, flag, facts = daqp.solve(
                curvature, pieces.slope / unit, rows, upper + slack * extent, lower - slack * extent,
                primal_tol=tolerance, iter_limit=1000 + 20 * len(lower), fval_bound=np.inf, zero_tol=1e-13,
            )  # fmt: skip
            if flag > 0:
                break
        else:
            raise Infeasible if flag == _INFEASIBLE else np.linalg.LinAlgError
        pressed = facts["lam"][: len(step)]
        self.multipliers = unit * facts["lam"][len(step) :]
        at_back = (pressed < 0) | (step <= ends[0])
        at_end = (pressed > 0) | (step >= ends[1])
        reached = np.where(at_back, pieces.back, np.where(at_end, pieces.ahead, x[pieces.entry] + step / to_units))
        moved = reached != x[pieces.entry]
        x = x.copy()
        x[pieces.entry[moved]] = reached[moved]
        return x

    def holding(self, x: Array) -> Mask:
        return np.asarray(self.equalities | (self.multipliers != 0) | (self.region.row_excess(x) > 0))

    def along_face(self, x: Array) -> tuple[Array, bool]:
        """Toward the face's own minimiser, as far as the region allows. True if that was reached."""
        free = np.flatnonzero(~self.stuck(x))
        holding = self.holding(x)
        (down, up) = self._room(x)
        if not len(free):
            return x, True
        rows = self.rows[np.ix_(holding, free)]
        root = self.root[free]
        gaps = np.where(np.abs(down) < np.abs(up), down, up)[holding]
        step = np.linalg.lstsq(rows, gaps, rcond=1e-12)[0] if len(rows) else np.zeros(len(free))
        block = self.hessian[np.ix_(free, free)] / root / root[:, None]
        slope = self._sides(x, self._slope(x))[0][free] + block @ step
        basis = null_space(rows)
        solver = definite(basis.T @ block @ basis if len(rows) else block) if basis.size else None
        if solver:
            step = step - basis @ solver.solve(slope @ basis)
        move = np.zeros(len(x))
        move[free] = step / root
        below, above = self._stops(x)
        stops = np.where(move > 0, above, below)
        change = self.rows[:, free] @ step
        shares = np.where(move != 0, (stops - x) / move, np.inf)
        row_shares = np.where(~holding & (change != 0), np.where(change > 0, up, down) / change, np.inf)
        share = max(min(1.0, shares.min(), row_shares.min(initial=1.0)), 0.0)
        x = np.where(shares <= share, stops, x + share * move)
        return self._tidied(x), share > 1 - 1e-9 and bool(solver or not basis.size)

    def _tidied(self, x: Array) -> Array:
        """Rows can force an entry to a bound or to zero, which it then misses by their rounding."""
        if not self.coupled.any():
            return x
        near = self.coupled * 16 * ROUNDING * np.abs(x * self.root)[self.coupled].max() / self.root
        sizes = np.abs(self.region.rows)
        unfelt = np.where(sizes > 0, self.region.row_rounding(x)[:, None] / 16 / sizes, np.inf).min(axis=0)
        near = np.minimum(near, unfelt)
        return self.region.snapped(np.where((np.abs(x) <= near) & (self.region.l1 > 0), 0.0, x), near)

    def solution(self, x: Array) -> Solution:
        stuck = self.stuck(x)
        holding = self.holding(x)
        slope = self._slope(x)
        if holding.any() and not stuck.all():
            left = self._sides(x, slope + self.multipliers @ self.rows)[0][~stuck]
            self.multipliers[holding] -= np.linalg.lstsq(self.rows[np.ix_(holding, ~stuck)].T, left, rcond=1e-12)[0]
        margins = np.minimum(*self._sides(x, slope + self.multipliers @ self.rows))
        size = self._size(x)
        size = (
            size
            + 1e-3 * np.abs(self.hessian) @ np.abs(x) / self.root
            + 1e-3 * self.coupled * size[self.coupled].max(initial=0)
        )
        down, up = self._room(x)
        apart = np.abs(np.where(self.multipliers > 0, up, down))
        row_margins = np.where(self.equalities, np.inf, np.abs(self.multipliers))
        loose = (1e-11 * np.abs(x * self.root) + 1e-15 * size)[self.coupled].max(initial=0.0)
        slack = (apart > loose) & (np.abs(self.multipliers) > 1e-10 * size[self.coupled].max(initial=0.0))
        optimal = (margins >= -1e-10 * size).all() and not slack.any() and np.maximum(down, -up).max(initial=0) <= loose
        return Solution(
            x=x,
            optimal=bool(optimal),
            margins=np.where(stuck, margins, 0.0),
            row_margins=np.where(apart > loose, 0.0, row_margins),
            root=self.root,
            multipliers=self.multipliers / self.row_sizes,
        )


def minimise(region: Region, hessian: Array, gradient: Array, at: Array, start: Array | None = None) -> Solution:
    """Of gradient · (x - at) + ½ (x - at)ᵀ hessian (x - at) + the penalty. `start` is a guess.

    Raises Infeasible, or LinAlgError if the quadratic is not convex.
    """
    with np.errstate(all="ignore"):
        programme = _Programme(region, hessian, gradient, at)
        x = region.clipped(at if start is None else start)
        visits: dict[bytes, int] = {}
        for _ in range(_TURNS):
            x, reached = programme.along_face(programme.choose_face(x))
            if not np.isfinite(x).all():
                raise np.linalg.LinAlgError
            face = np.concatenate(
                (programme.stuck(x), (x > 0) & (region.l1 > 0), x == region.upper, programme.holding(x))
            )
            visits[face.tobytes()] = count = visits.get(face.tobytes(), 0) + 1
            if (found := programme.solution(x)).optimal or count >= (3 if reached else 8):
                break
        return found


def nearest(region: Region, x: Array, metric: Array | None = None) -> Array:
    """The minimiser of ½ metric · (u - x)² + the penalty. With no metric it is 1."""
    metric = np.ones(len(x)) if metric is None else metric
    alone = region.clipped(np.sign(x) * np.maximum(np.abs(x) - region.l1 / metric, 0.0) + 0.0)
    if not (region.row_excess(alone) > region.row_rounding(alone)).any():
        return alone
    coupled = np.flatnonzero(region.rows.any(axis=0))
    if not len(coupled):
        raise Infeasible
    alone[coupled] = minimise(region.subset(coupled), np.diag(metric[coupled]), np.zeros(len(coupled)), x[coupled]).x
    return alone
