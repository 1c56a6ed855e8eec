"""What a cost on data fitted, as the result states it."""

from collections.abc import Sequence
from math import erfc, isfinite, sqrt

import numpy as np
from msgspec import Struct

from nrc.text import counted
from nrc_agent.arrays import Array
from nrc_agent.costs.family import DataFamily, Family
from nrc_agent.errors import listing, quoted
from nrc_protocol.control import Ending, Schema


class ModelRecord(Struct, kw_only=True):
    kind: str
    target: str | None
    rows: int | None  # that were used
    dropped: int
    gamma: float
    l1: float = 0.0
    positive: str | None = None  # the class that is modelled
    classes: list[str] | None = None
    log_likelihood: float | None = None
    deviance: float | None = None
    aic: float | None = None
    degrees_of_freedom: float | None = None  # of the residuals, where the tests use Student's t
    standard_errors: list[float] | None = None
    p_values: list[float | None] | None = None

    def describe(self, agents: int) -> str:
        rows = f" on {counted(self.rows, 'row')}" if self.rows else ""
        parts = [
            f"{self.kind} fit of {quoted(self.target)}{rows}"
            + f", after dropping {self.dropped:,}" * bool(self.dropped)
        ]
        if self.positive is not None:
            parts.append(f"it models the class {quoted(self.positive)}")
        elif self.classes:
            parts.append(f"the classes are {listing(self.classes)}, of which the first is the reference")
        penalties = [
            f"{name} = {weight:g} at each agent, {weight * agents:g} in all"
            for name, weight in (("ridge penalty gamma", self.gamma), ("penalty l1", self.l1))
            if weight
        ]
        return "; ".join([*parts, *(penalties or ["no penalty"])])


def model_of(kind: str, family: Family, schema: Schema, endings: Sequence[Ending], x: Array) -> ModelRecord | None:
    if not isinstance(family, DataFamily) or not schema.variables:
        return None
    classes, root = schema.class_names, next((ending for ending in endings if ending.tally), None)
    model = ModelRecord(
        kind=kind,
        target=schema.response,
        rows=schema.rows,
        dropped=schema.dropped,
        gamma=family.gamma,
        l1=family.l1,
        positive=family.modelled(classes) if classes else None,
        classes=classes or None,
    )
    if root and root.tally and isfinite(root.tally.rows):
        model.rows = round(root.tally.rows)
        model.dropped = max(round(root.tally.dropped), schema.dropped)
    if root and all(ending.verdict == "converged" for ending in endings):
        _add_statistics(model, family, root, np.delete(x, schema.intercept_places), x, root.members)
    return model


def _add_statistics(model: ModelRecord, family: DataFamily, root: Ending, slopes: Array, x: Array, agents: int) -> None:
    if root.value is None or root.tally is None:
        return
    loss = max(root.value - agents * family.gamma * float(slopes @ slopes), 0.0)  # the value has no L1 in it
    if not (found := family.likelihood(loss, root.tally, len(x))):
        return
    model.deviance = found.deviance
    model.log_likelihood = found.log_likelihood if isfinite(found.log_likelihood) else None
    if not root.standard_errors or model.log_likelihood is None:
        return
    errors = np.array(root.standard_errors) * sqrt(found.dispersion)
    model.aic, model.degrees_of_freedom = 2 * len(x) - 2 * found.log_likelihood, found.freedom
    model.standard_errors, model.p_values = errors.tolist(), [*_p_values(np.abs(x) / errors, found.freedom)]


def _p_values(scores: Array, freedom: float | None) -> list[float]:
    if freedom is None:
        return [erfc(score / sqrt(2)) for score in scores.tolist()]
    from scipy.special import stdtr

    return [float(value) for value in 2 * stdtr(freedom, -scores)]
