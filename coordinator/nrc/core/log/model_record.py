"""The fields of run.json that a fit adds."""

from typing import Literal

from msgspec import Struct

from nrc_agent.common.l1_weights import Weights


class SiteFit(Struct, frozen=True):
    site: str
    estimates: list[float]
    standard_errors: list[float]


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


class FitSums(Struct, frozen=True):
    """What tests of the model need besides. It is saved, and is no part of the printed result."""

    correlations: bytes  # of the estimates: the upper triangle row by row, as little-endian doubles
    means: list[float]  # of the columns, or 0 for one that was not centred
    response: float | None
    response_squares: float | None
