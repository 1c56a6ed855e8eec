"""What a cost on data fitted, as the result states it."""

from collections.abc import Sequence
from math import erfc, isfinite, sqrt
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from nrc.common.text import counted
from nrc.core.log.brief import Brief
from nrc.core.log.model_record import FitSums, ModelRecord, SiteFit
from nrc.core.log.record import Record
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing, quoted
from nrc_agent.costs.family import Family
from nrc_protocol.control import Checks, Ending, Schema
from nrc_scenarios.kinds import is_model

if TYPE_CHECKING:
    from nrc_stats.models.family import DataFamily


def _root_of(endings: Sequence[Ending]) -> Ending | None:
    return next((ending for ending in endings if ending.tally), None)


def _model_of(
    kind: str, family: Family, schema: Schema, endings: Sequence[Ending], names: Sequence[str], x: Array
) -> ModelRecord | None:
    if not is_model(family) or not schema.variables:
        return None
    classes = schema.class_names
    root = _root_of(endings)
    model = ModelRecord(
        kind=kind,
        target=schema.response,
        rows=schema.rows,
        dropped=schema.dropped,
        excluded=schema.excluded,
        gamma=family.gamma,
        l1=family.l1,
        positive=family.modelled(classes) if classes else None,
        classes=classes or None,
    )
    if root and root.tally and isfinite(root.tally.rows):
        model.rows = round(root.tally.rows)
        model.dropped = max(round(root.tally.dropped), schema.dropped)
        model.excluded = max(round(root.tally.excluded), schema.excluded)
        model.clusters = round(root.tally.clusters) or None
    if model.rows is not None:
        model.total_rows = model.rows + model.dropped + model.excluded
    if root and all(ending.verdict == "converged" for ending in endings):
        _add_statistics(model, family, root, np.delete(x, schema.intercept_places), x, root.members)
        own = [(names[one.agent], one.own_fit) for one in sorted(endings, key=lambda one: one.agent) if one.own_fit]
        if own:
            model.sites = [SiteFit(name, fit.estimates, fit.standard_errors) for name, fit in own if fit.estimates]
    return model


def _add_statistics(
    model: ModelRecord, family: "DataFamily", root: Ending, slopes: Array, x: Array, agents: int
) -> None:
    if root.value is None or root.tally is None:
        return
    loss = max(root.value - agents * family.gamma * float(slopes @ slopes), 0.0)  # the value has no L1 in it
    if not (found := family.likelihood(loss, root.tally, len(x))):
        return
    model.deviance = found.deviance
    model.log_likelihood = found.log_likelihood if isfinite(found.log_likelihood) else None
    if not root.standard_errors or model.log_likelihood is None:
        return
    model.aic = 2 * len(x) - 2 * found.log_likelihood
    model.errors = "cluster" if model.clusters else "robust" if family.is_robust else "model"
    model.degrees_of_freedom = None if family.is_robust else found.freedom  # as in statsmodels
    model.standard_errors = root.standard_errors
    with np.errstate(divide="ignore", invalid="ignore"):
        model.p_values = [*_p_values(np.abs(x) / root.standard_errors, model.degrees_of_freedom)]


def _p_values(scores: Array, freedom: float | None) -> list[float]:
    if freedom is None:
        return [erfc(score / sqrt(2)) for score in scores.tolist()]
    from scipy.special import stdtr

    return [float(value) for value in 2 * stdtr(freedom, -scores)]


def describe_model(model: ModelRecord, agents: int) -> str:
    """Returns what was fitted, in a line."""
    rows = f" on {counted(model.rows, 'row')}" if model.rows else ""
    parts = [
        f"{model.kind} fit of {quoted(model.target)}{rows}{left_out(model.total_rows, model.excluded, model.dropped)}"
    ]
    if model.positive is not None:
        parts.append(f"it models the class {quoted(model.positive)}")
    elif model.classes:
        parts.append(f"the classes are {listing(model.classes)}, of which the first is the reference")
    if model.errors == "cluster":
        parts.append(f"errors allow for {counted(model.clusters or 0, 'cluster')}")
    elif model.errors == "robust":
        parts.append("robust errors")
    penalties = [
        f"{name} = {weight:g} at each agent, {weight * agents:g} in all"
        if isinstance(weight, int | float)
        else f"{name}, with a weight for each entry"
        for name, weight in (("ridge penalty gamma", model.gamma), ("penalty l1", model.l1))
        if weight
    ]
    return "; ".join([*parts, *(penalties or ["no penalty"])])


def left_out(total: int | None, excluded: int, dropped: int) -> str:
    """It follows the number of the rows that were used."""
    if excluded and total:
        return f", of {total:,}: {excluded:,} excluded, {dropped:,} dropped"
    return f", after dropping {dropped:,}" if dropped else ""


def _fit_sums(endings: Sequence[Ending]) -> FitSums:
    root = _root_of(endings)
    if not (root and root.tally):
        return FitSums(b"", [], None, None)
    return FitSums(root.correlations, root.means, root.tally.response, root.tally.response_squares)


def with_model(record: Record, brief: Brief, schema: Schema, endings: Sequence[Ending]) -> Record:
    """Returns the record with what was fitted, if the cost is a model of data."""
    x = np.array(record.x, dtype=float)
    model = _model_of(brief.scenario["cost"]["kind"], brief.family, schema, endings, brief.names, x)
    if not model:
        return record
    return replace(
        record,
        model=model,
        dropped_rows=model.dropped,
        fit_sums=_fit_sums(endings),
        schema=replace(schema, checks=Checks()),
    )
