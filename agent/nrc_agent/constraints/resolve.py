"""From constraints as they were written to arrays, once the variables are known."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, listing, quoted, suggest
from nrc_agent.common.l1_weights import Weights
from nrc_agent.common.user_text import name_key
from nrc_agent.constraints.quadratic import Infeasible, nearest
from nrc_agent.constraints.records import Bound, Constraints, Linear
from nrc_agent.constraints.region import Region
from nrc_protocol.control import Schema

START_MARGIN = 1e-2  # of an entry's size, or of 1: how far a start is moved inside a bound, if it must be
_BINDS = 1e-9  # of the size of a row's terms
_MOST_EXAMINED = 60  # rows, among which the least set that clashes is looked for


def vector_of(key: str, given: Sequence[float] | Mapping[str, float], schema: Schema, default: float) -> Array:
    names = schema.variables
    if not isinstance(given, Mapping):
        if len(given) != len(names):
            raise InputError(
                f"{key} has {len(given)} entries, but x has {len(names)} ({listing(names)}). "
                "Give one for each, or give them by name."
            )
        return np.array(given, dtype=float)
    vector = np.full(len(names), default)
    for name, value in given.items():
        vector[_place_of(key, name, names)] = value
    return vector


def _place_of(key: str, name: str, names: list[str]) -> int:
    if name in names:
        return names.index(name)
    loosely = {name_key(other): at for at, other in enumerate(names)}
    if name_key(name) not in loosely:
        raise InputError(f"{key}: there is no variable {quoted(name)}. {suggest(name, names)}")
    return loosely[name_key(name)]


def _bound(key: str, given: Bound | None, schema: Schema, default: float) -> Array:
    if given is None or isinstance(given, int | float):
        vector = np.full(len(schema.variables), default if given is None else float(given))
        vector[schema.intercept_places] = default
        return vector
    return vector_of(f"constraints.{key}", given, schema, default)


def _l1(given: Weights, schema: Schema) -> Array:
    if isinstance(given, int | float):
        return _bound("l1", given, schema, 0.0)
    weights = vector_of("cost.l1", given, schema, 0.0)
    if weights[schema.intercept_places].any():
        raise InputError("cost.l1 has a weight for an intercept, which is never penalised. Make that 0.")
    return weights


def rows_of(linear: Sequence[Linear], schema: Schema) -> tuple[Array, Array, Array]:
    rows = np.array([vector_of(f"the a of {one.name}", one.a, schema, 0.0) for one in linear]).reshape(
        -1, len(schema.variables)
    )
    for one, row in zip(linear, rows, strict=True):
        if one.lower > one.upper or np.inf in (one.lower, -one.upper) or not (row.any() or one.lower <= 0 <= one.upper):
            raise InputError(
                f"{one.name} cannot hold for any x. Give it a lower below its upper, and an a that is not 0."
            )
    return rows, np.array([one.lower for one in linear]), np.array([one.upper for one in linear])


def region_of(constraints: Constraints, schema: Schema) -> Region:
    """With one agent's penalty. Raises InputError unless the shared constraints fit x, and can hold together."""
    lower, upper = (
        _bound(key, getattr(constraints, key), schema, end) for key, end in (("lower", -np.inf), ("upper", np.inf))
    )
    for at in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise InputError(
            f"the bounds of {quoted(schema.variables[at])} contradict each other: it cannot be at least {lower[at]:g} "
            f"and at most {upper[at]:g}. Mend constraints.lower or constraints.upper."
        )
    whole = Region(_l1(constraints.l1, schema), lower, upper, *rows_of(constraints.linear, schema))
    if not _can_hold(whole):
        raise InputError(
            f"the constraints contradict each other: no x is feasible for {_clash(whole, constraints.linear)}. "
            "Loosen or remove one."
        )
    return _with_bounds_from_rows(whole)


def _only(region: Region, rows: Sequence[int] | Array) -> Region:
    chosen = np.array(rows, dtype=np.intp)
    return Region(
        region.l1, region.lower, region.upper, region.rows[chosen], region.row_lower[chosen], region.row_upper[chosen]
    )


def _with_bounds_from_rows(region: Region) -> Region:
    """A row with one entry is a bound, and is then met exactly."""
    lower = region.lower.copy()
    upper = region.upper.copy()
    counts = np.count_nonzero(region.rows, axis=1)
    for row in np.flatnonzero(counts == 1):
        at = np.flatnonzero(region.rows[row])[0]
        low, high = np.sort(np.array([region.row_lower[row], region.row_upper[row]]) / region.rows[row, at] + 0.0)
        lower[at] = max(lower[at], low)
        upper[at] = min(upper[at], high)
    rest = _only(region, np.flatnonzero(counts > 1).tolist())
    return Region(region.l1, np.minimum(lower, upper), upper, rest.rows, rest.row_lower, rest.row_upper)


def _units(region: Region) -> Array:
    """Times these, the entries of x count about alike in the rows."""
    sizes = np.abs(region.rows)
    units = (sizes / np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)).max(axis=0, initial=0.0)
    return np.where(units > 0, units, 1.0)


def feasible_point(region: Region, x: Array) -> Array:
    """Near x. Raises Infeasible."""
    return nearest(region.scaled(0.0), x, _units(region) ** 2)


def starting_point_in(region: Region, x0: Array) -> Array:
    """A start that is not feasible moves a little inside the bounds, because a cost may not be defined on them."""
    if np.array_equal(edge := feasible_point(region, x0), x0):
        return x0
    margin = 1e-3 * np.minimum(region.upper - region.lower, np.maximum(np.abs(edge), 1.0))
    inner = replace(region, lower=region.lower + margin, upper=region.upper - margin)
    return feasible_point(inner, x0) if _can_hold(inner) else edge


def inside_bounds(region: Region, x: Array, margins: Array) -> Array:
    """The nearest point that is that far inside the bounds, or in their middle half if they are too close for that."""
    margins = np.minimum(margins, (region.upper - region.lower) / 4)
    return np.clip(x, region.lower + margins, region.upper - margins)


def _can_hold(region: Region) -> bool:
    try:
        x = feasible_point(region, np.zeros(len(region.l1)))
    except (Infeasible, np.linalg.LinAlgError):
        return False
    size = np.abs(x) + 1e-3 * np.abs(x * _units(region))[region.rows.any(axis=0)].max(initial=0.0) / _units(region)
    return bool((region.row_excess(x) <= 1e3 * region.row_rounding(size)).all())


def _clash(region: Region, linear: Sequence[Linear]) -> str:
    """A set of constraints that cannot hold, and from which none can be spared."""
    needed = list(range(len(linear)))
    for row in needed[:] if len(needed) <= _MOST_EXAMINED else ():
        if not _can_hold(_only(region, rest := [other for other in needed if other != row])):
            needed = rest
    rows = _only(region, needed)
    free = Region.free(len(region.l1))
    bounds = _can_hold(Region(free.l1, free.lower, free.upper, rows.rows, rows.row_lower, rows.row_upper))
    return listing([linear[row].name for row in needed]) + (" together with the bounds" if bounds else "")


def binding(constraints: Constraints, schema: Schema, x: Array) -> list[str]:
    """Returns the shared constraints that hold with equality at x.

    An entry that the agent does not hold is NaN, and a constraint that has such an entry is left out.
    """
    names = []
    for key, sign, end in (("lower", ">=", -np.inf), ("upper", "<=", np.inf)):
        bound = _bound(key, getattr(constraints, key), schema, end)
        names += [f"{schema.variables[at]} {sign} {bound[at]:g}" for at in np.flatnonzero(x == bound)]
    rows, lower, upper = rows_of(constraints.linear, schema)
    is_known = ~rows[:, np.isnan(x)].any(axis=1)
    x = np.nan_to_num(x)
    gaps = np.minimum(np.abs(rows @ x - lower), np.abs(rows @ x - upper))
    binds = is_known & (gaps <= _BINDS * (np.abs(rows) @ np.abs(x)))
    return names + [constraints.linear[at].name for at in np.flatnonzero(binds)]
