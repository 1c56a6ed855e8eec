"""What a cost on data fitted, as the result states it."""

from collections.abc import Sequence
from math import erfc, isfinite, sqrt
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from msgspec import Struct

from nrc.runfolder.heterogeneity import SiteFit
from nrc.text import counted
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing, quoted
from nrc_agent.common.l1_weights import Weights
from nrc_agent.costs.family import Family
from nrc_protocol.control import Ending, Schema
from nrc_scenarios.kinds import is_model

if TYPE_CHECKING:
    from nrc_stats.models.family import DataFamily


class ModelRecord(Struct, kw_only=True):
    kind: str
    target: str | None
    rows: int | None  # that were used
    dropped: int
    gamma: float
    l1: Weights = 0.0
    positive: str | None = None  # the class that is modelled
    classes: list[str] | None = None
    log_likelihood: float | None = None
    deviance: float | None = None
    aic: float | None = None
    degrees_of_freedom: float | None = None  # of the residuals, where the tests use Student's t
    standard_errors: list[float] | None = None
    p_values: list[float | None] | None = None
    total_rows: int | None = None  # in the files: those used, dropped and excluded
    excluded: int = 0  # by `where`, or by a weight of 0
    errors: Literal["model", "robust", "cluster"] | None = None  # how the standard errors were found
    clusters: int | None = None
    sites: list[SiteFit] | None = None  # of those that could be fitted alone

    def describe(self, agents: int) -> str:
        rows = f" on {counted(self.rows, 'row')}" if self.rows else ""
        parts = [
            f"{self.kind} fit of {quoted(self.target)}{rows}{left_out(self.total_rows, self.excluded, self.dropped)}"
        ]
        if self.positive is not None:
            parts.append(f"it models the class {quoted(self.positive)}")
        elif self.classes:
            parts.append(f"the classes are {listing(self.classes)}, of which the first is the reference")
        if self.errors == "cluster":
            parts.append(f"errors allow for {counted(self.clusters or 0, 'cluster')}")
        elif self.errors == "robust":
            parts.append("robust errors")
        penalties = [
            f"{name} = {weight:g} at each agent, {weight * agents:g} in all"
            if isinstance(weight, int | float)
            else f"{name}, with a weight for each entry"
            for name, weight in (("ridge penalty gamma", self.gamma), ("penalty l1", self.l1))
            if weight
        ]
        return "; ".join([*parts, *(penalties or ["no penalty"])])


class FitSums(Struct, frozen=True):
    """What tests of the model need besides. It is saved, and is no part of the printed result."""

    correlations: bytes  # of the estimates: the upper triangle row by row, as little-endian doubles
    means: list[float]  # of the columns, or 0 for one that was not centred
    response: float | None
    response_squares: float | None

    @classmethod
    def of(cls, endings: Sequence[Ending]) -> Self:
        root = _root_of(endings)
        if not (root and root.tally):
            return cls(b"", [], None, None)
        return cls(root.correlations, root.means, root.tally.response, root.tally.response_squares)


def left_out(total: int | None, excluded: int, dropped: int) -> str:
    """It follows the number of the rows that were used."""
    if excluded and total:
        return f", of {total:,}: {excluded:,} excluded, {dropped:,} dropped"
    return f", after dropping {dropped:,}" if dropped else ""


def _root_of(endings: Sequence[Ending]) -> Ending | None:
    return next((ending for ending in endings if ending.tally), None)


def model_of(
    kind: str, family: Family, schema: Schema, endings: Sequence[Ending], names: Sequence[str], x: Array
) -> ModelRecord | None:
    if not is_model(family) or not schema.variables:
        return None
    classes, root = schema.class_names, _root_of(endings)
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
