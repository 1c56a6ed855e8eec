"""Writes the answer of `me.solve` to the program's CVXPY objects, or clears that of an earlier call."""

import dataclasses
from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from nrc.programs.agreement import Setup
from nrc.programs.outcome import CallResult
from nrc.programs.solving import Solved
from nrc.results.coupled import value_in
from nrc_agent.common.arrays import Array
from nrc_agent.cvxpy.compilation import Compiled
from nrc_agent.cvxpy.duals import save_duals
from nrc_agent.cvxpy.local import Local
from nrc_protocol.control import Named, NamedValues


def with_answer(
    solved: Solved, local: Local, compiled: Compiled, setup: Setup, estimate: Array, is_whole: bool
) -> CallResult:
    """Unless it `is_whole`, the result has only the entries that the agent holds, and any other is written as NaN."""
    schema = setup.schema
    border = schema.border
    assert border
    result = solved.result
    own = solved.own_ending
    n = len(schema.variables)
    entries = np.arange(n) if is_whole or not setup.front else np.array(setup.front.held, dtype=np.intp)
    whole = np.full(n, np.nan)
    if own:
        whole[entries] = estimate
    shared_entries = entries[entries < border.shared_size]
    names = schema.variables[: border.shared_size] if is_whole else [schema.variables[at] for at in shared_entries]
    result = dataclasses.replace(result, x=whole[shared_entries], variables=names)

    is_answer = result.status == "converged" or (result.status == "round-limit" and not setup.spec.tolerance)
    if not (is_answer and own and own.private is not None):
        for variable in (*compiled.shared, *compiled.private):
            variable.save_value(None)
        save_duals([*local.coupling.values(), *compiled.constraints], None)
        return result

    variable_starts, price_starts = border.starts
    shared = _named(compiled.border.shared, variable_starts, whole)
    for variable, value in zip(
        [*compiled.shared, *compiled.private], [*shared.values(), *own.private.values()], strict=True
    ):
        variable.save_value(np.array(value))
    prices = _named(border.coupling if is_whole else compiled.border.coupling, price_starts, whole)
    save_duals(list(local.coupling.values()), {part.name: prices[part.name] for part in compiled.border.coupling})
    save_duals(compiled.constraints, own.duals)
    return dataclasses.replace(result, value=value_in(solved.endings, schema), prices=prices)


def _named(parts: Sequence[Named], starts: Mapping[str, int], whole: Array) -> NamedValues:
    """Each is a number, or an array of its own shape. The price of an inequality is never negative."""
    values = {}
    for part in parts:
        start = starts[part.name]
        entries = whole[start : start + prod(part.shape)].reshape(part.shape, order="F")
        entries = np.maximum(entries, 0.0 if part.is_inequality else -np.inf)
        values[part.name] = entries if part.shape else float(entries)
    return values
