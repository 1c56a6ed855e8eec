"""From SciPy's ways of writing bounds and constraints to a scenario's."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array, irregular
from nrc_agent.common.errors import InputError, listing, quoted, suggest
from nrc_agent.common.keys import Tables
from nrc_agent.constraints.records import Nonlinear
from nrc_scenarios.callables import numbered_name
from nrc_scenarios.pickling import pickled

_DICT_KEYS = ("type", "fun", "jac", "args")
_LINES = 3  # along which an equality is tried, since a curved function may be straight along one
_STRAIGHT = 1e-9  # of its values: a smaller bend is rounding


def _ends(what: str, given: Any, count: int, open_end: float) -> list[float]:
    try:
        values = np.array([open_end if value is None else value for value in np.ravel(given)], dtype=float)
        return list(np.broadcast_to(values, count).tolist())
    except (ValueError, TypeError):
        raise InputError(f"{what} has {np.size(given)} bounds on one side. Give one number, or {count}.") from None


def _box(what: str, bounds: Any, n: int) -> tuple[list[float], list[float]]:
    """From Bounds, or from a (lower, upper) pair for each entry."""
    if not hasattr(bounds, "lb"):
        if np.ndim(np.array(bounds, dtype=object)) != 2 or np.shape(np.array(bounds, dtype=object))[1] != 2:
            raise InputError(
                f"{what} is a {type(bounds).__name__}. Pass scipy.optimize.Bounds, or a pair for each entry."
            )
        lower, upper = zip(*bounds, strict=True)
    else:
        lower = bounds.lb
        upper = bounds.ub
    return _ends(what, lower, n, -np.inf), _ends(what, upper, n, np.inf)


def is_for_own_entries(bounds: Any, uses: list[int], n: int) -> bool:
    """Returns whether an agent's bounds are for the entries that it uses, rather than for all n."""
    count = max(np.size(bounds.lb), np.size(bounds.ub)) if hasattr(bounds, "lb") else np.size(bounds) // 2
    return bool(count != n or len(uses) == n)


class _Function(NamedTuple):
    """As much of a NonlinearConstraint as is used."""

    fun: Callable[[Array], Any]
    lb: float
    ub: float
    jac: Callable[[Array], Any] | None
    hess: None = None


def _from_dict(name: str, given: Mapping[str, Any]) -> _Function:
    """As for SLSQP, "ineq" means that the function is at least 0."""
    for key in (key for key in given if key not in _DICT_KEYS):
        raise InputError(f"{name} has the key {quoted(key)}. {suggest(str(key), _DICT_KEYS)}")
    kind = str(given.get("type")).lower()
    function = given.get("fun")
    jacobian = given.get("jac")
    if kind not in ("eq", "ineq") or not callable(function):
        raise InputError(f'{name} needs a "type", which is "eq" or "ineq", and a function as "fun". Add them.')
    extra = given.get("args", ())
    return _Function(
        fun=lambda x: function(x, *extra),
        lb=0.0,
        ub=0.0 if kind == "eq" else np.inf,
        jac=(lambda x: jacobian(x, *extra)) if callable(jacobian) else None,
    )


def _is_by_node(constraints: Any, names: Mapping[Any, str]) -> bool:
    """A dict with "type" or "fun" is one constraint, unless that is the name of a node."""
    if not isinstance(constraints, Mapping):
        return False
    return not any(key in constraints and key not in names for key in ("type", "fun"))


def _looks_affine(function: Callable[[Array], Any], x0: Array) -> bool:
    """Along a few lines through x0. The answer is verified with the function itself, so this only spares a vain run."""
    for draw in range(_LINES):
        step = irregular(len(x0), draw) * np.maximum(np.abs(x0), 1.0)
        try:
            with np.errstate(all="ignore"):
                values = np.array([np.ravel(function(x0 + share * step)) for share in (-1.0, 0.0, 2.0)], dtype=float)
        except Exception:  # an affine function is defined everywhere
            return False
        bend = np.abs(2 * values[0] - 3 * values[1] + values[2])
        if not (bend <= _STRAIGHT * np.abs(values).sum(axis=0)).all():
            return False
    return True


class Gathered:
    """`table` is the scenario's [constraints]. `nonlinear` has those that are functions, by their owner.

    Those are `copies` for other processes, unless they are to be called in this one.

    With `uses`, an agent's own constraints take the same entries as its cost. Its own bounds and linear constraints may
    also be written for the whole of x, which their size shows.
    """

    def __init__(
        self,
        bounds: Any,
        constraints: Any,
        names: Mapping[Any, str],
        x0: Array,
        copies: bool = True,
        uses: Mapping[str, list[int]] | None = None,
    ) -> None:
        self._uses = uses or {}
        self._copies = copies
        self._x0 = x0
        self.table: Tables = {}
        self.nonlinear: dict[str, list[Nonlinear]] = {}
        self._n = len(x0)
        self._first = next(iter(names.values()), "")
        if isinstance(bounds, Mapping):
            self._by_node("bounds", {node: _Box(box) for node, box in bounds.items()}, names)
        elif bounds is not None:
            self.table["lower"], self.table["upper"] = _box("bounds", bounds, self._n)
        if _is_by_node(constraints, names):
            self._by_node("constraints", constraints, names)
        elif constraints is not None:
            self._add_all("constraints", constraints, None)

    def as_rows_of(self, owner: str) -> list[Tables]:
        """The bounds and the linear constraints, as that agent's private ones."""
        private = Gathered(None, None, {}, np.zeros(self._n))
        if "lower" in self.table:
            private._add_rows("bounds", np.eye(self._n), self.table["lower"], self.table["upper"], owner)
        return [row | {"agent": owner} for row in (*private.table.get("linear", ()), *self.table.get("linear", ()))]

    def _by_node(self, key: str, given: Mapping[Any, Any], names: Mapping[Any, str]) -> None:
        for node, own in given.items():
            if node not in names:
                raise InputError(f"{key}: the graph has no node {quoted(node)}. It has {listing(list(names))}.")
            self._add_all(key, own, names[node])

    def _add_all(self, key: str, given: Any, owner: str | None) -> None:
        for at, listed in enumerate(given if isinstance(given, list | tuple) else [given]):
            name = key if isinstance(listed, _Box) else f"{key}[{at}]"
            one: Any = _from_dict(name, listed) if isinstance(listed, Mapping) else listed
            if not (hasattr(one, "lb") or isinstance(listed, _Box)):
                raise InputError(
                    f"{name} is a {type(one).__name__}. Pass scipy.optimize's LinearConstraint, NonlinearConstraint "
                    'or Bounds, or a dict with "type" and "fun".'
                )
            if np.any(getattr(getattr(one, "bounds", one), "keep_feasible", False)):
                raise InputError(
                    f"{name} has keep_feasible, but only the bounds that all agents know hold at every point that is "
                    "tried. Remove it, or pass it as `bounds` for all."
                )
            if hasattr(one, "fun"):
                self._add_function(name, one, owner)
            elif hasattr(one, "A"):
                rows = np.atleast_2d(one.A.toarray() if hasattr(one.A, "toarray") else one.A)
                ends = _ends(name, one.lb, len(rows), -np.inf), _ends(name, one.ub, len(rows), np.inf)
                self._add_rows(name, rows, *ends, owner)
            else:
                self._add_box(name, getattr(one, "bounds", one), owner)

    def _add_box(self, name: str, bounds: Any, owner: str | None) -> None:
        own = self._uses.get(owner) if owner else None
        count = len(own) if own and is_for_own_entries(bounds, own, self._n) else self._n
        self._add_rows(name, np.eye(count), *_box(name, bounds, count), owner)

    def _add_rows(self, name: str, rows: Array, lower: list[float], upper: list[float], owner: str | None) -> None:
        listed = rows.tolist()
        own = self._uses.get(owner) if owner else None
        if own and rows.shape[1] == len(own):
            listed = [{numbered_name(entry): a for entry, a in zip(own, row, strict=True) if a} for row in listed]
        self.table.setdefault("linear", []).extend(
            {"name": name + (f"[{at}]" if len(rows) > 1 else ""), "a": row, "lower": low, "upper": high, "agent": owner}
            for at, (row, low, high) in enumerate(zip(listed, lower, upper, strict=True))
            if (low, high) != (-np.inf, np.inf)
        )

    def _add_function(self, name: str, given: Any, owner: str | None) -> None:
        """One that all agents may know needs only one to hold it."""
        if owner is not None:
            name += f" of agent {quoted(owner)}"
        count = max(np.size(given.lb), np.size(given.ub))
        lower = _ends(name, given.lb, count, -np.inf)
        upper = _ends(name, given.ub, count, np.inf)
        ends = list(zip(lower, upper, strict=True))
        own = self._uses.get(owner) if owner else None
        x0 = self._x0 if own is None else self._x0[own]
        has_equality = any(low == high for low, high in ends)
        if not all(low <= high for low, high in ends) or (has_equality and not _looks_affine(given.fun, x0)):
            raise InputError(
                f"{name} needs its lower bound below its upper: a nonlinear equality is not convex. "
                "Make it an inequality, or a LinearConstraint."
            )
        functions = (given.fun, *(one if callable(one) else None for one in (given.jac, given.hess)))
        self.nonlinear.setdefault(owner or self._first, []).append(
            Nonlinear(name, pickled(functions, name) if self._copies else functions, lower, upper, own)
        )


class _Box:
    """One node's bounds, which may be a list of pairs and yet are one constraint."""

    def __init__(self, bounds: Any) -> None:
        self.bounds = bounds
