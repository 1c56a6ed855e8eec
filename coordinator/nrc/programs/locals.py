"""A program's CVXPY problems: kept compiled from one call to the next, and given their answers."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nrc.programs.outcome import CallResult
from nrc.results.coupled import prices_in, value_in
from nrc_agent.common.errors import InputError
from nrc_agent.cvxpy.border import by_name, size_of
from nrc_agent.cvxpy.compilation import Compiled, compile_local
from nrc_agent.cvxpy.duals import save_duals
from nrc_agent.cvxpy.local import Local
from nrc_protocol.control import Ending, Schema

_KEPT = 8  # problems, for a program that takes turns among a few


class _Kept(NamedTuple):
    compiled: Compiled
    sources: list[object]  # as long as they live, no other object can have their ids


class CompiledLocals:
    def __init__(self) -> None:
        self._kept: dict[tuple[object, ...], _Kept] = {}  # the latest last

    def of(self, local: object) -> Compiled:
        """CVXPY's objects never change but for their parameters' values, so the same objects are the same problem."""
        if not isinstance(local, Local):
            raise InputError(f"it passed a {type(local).__name__}. Pass nrc.Local(problem, ...).")
        shared = local.shared if isinstance(local.shared, list | tuple) else [local.shared]
        coupling = local.coupling.items() if hasattr(local.coupling, "items") else [("", local.coupling)]
        key = (id(local.problem), *map(id, shared), *((name, id(term)) for name, term in coupling))
        sources = [local.problem, *shared, *(term for _, term in coupling)]
        kept = self._kept.pop(key, None) or _Kept(compile_local(local), sources)
        self._kept[key] = kept
        if len(self._kept) > _KEPT:
            del self._kept[next(iter(self._kept))]
        return kept.compiled


def with_answer(
    result: CallResult,
    local: Local,
    compiled: Compiled,
    schema: Schema,
    endings: Sequence[Ending],
    own: Ending,
    has_fixed_rounds: bool,
) -> CallResult:
    """Write the values back, or clear those of an earlier call where there are none."""
    border = schema.border
    assert border
    shared = size_of(border.shared)
    is_answer = result.status == "converged" or (result.status == "round-limit" and has_fixed_rounds)
    has_point = is_answer and own.private is not None
    prices = prices_in(result.x[shared:], schema) if has_point else {}
    values = by_name(border.shared, result.x[:shared]) if has_point else {}
    answers = [
        *(values.get(named.name) for named in compiled.border.shared),
        *(own.private.values() if has_point and own.private else [None] * len(compiled.private)),
    ]
    for variable, value in zip([*compiled.shared, *compiled.private], answers, strict=True):
        variable.save_value(None if value is None else np.array(value))
    own_prices = {named.name: prices.get(named.name) for named in compiled.border.coupling}
    save_duals(list(local.coupling.values()), own_prices)
    save_duals(compiled.constraints, own.duals if has_point else None)
    return dataclasses.replace(
        result,
        x=result.x[:shared],
        variables=result.variables[:shared],
        value=value_in(endings, schema) if has_point else None,
        prices={name: np.array(price) if isinstance(price, list) else price for name, price in prices.items()},
    )
