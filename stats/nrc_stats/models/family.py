"""What a family of models is. Each lives in one file of `families/`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.costs.family import Family
from nrc_agent.costs.share import PrivateTable, Rows, Share
from nrc_agent.costs.source import CostSource
from nrc_protocol.control import Doubt, Label, Schema, Tally
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.formulas.doubts import NOT_FREQUENCIES
from nrc_stats.tables.reading import Column


class Likelihood(NamedTuple):
    """As statsmodels defines these."""

    log_likelihood: float
    deviance: float | None = None
    dispersion: float = 1.0  # the covariance of x* is this times the inverse Hessian
    freedom: float | None = None  # of Student's t, where the dispersion is estimated


Predictions = dict[str, Array | list[str]]  # by the column's name. The first is "prediction"


@dataclass(frozen=True)
class DataFamily(Family, ABC):
    """A loss that is summed over rows of data, plus γ|x'|² at each agent. Reading and dealing come with it."""

    gamma: float = 1.0
    intercept: bool | None = None  # by default there is one
    weights: Column | None = None
    errors: Literal["model", "robust"] | None = None  # by default the model's, unless there are clusters
    cluster: Column | None = None
    by_site: bool | None = None

    has_table: ClassVar[bool] = True
    labelled: ClassVar[bool] = False  # whether the response holds classes, rather than amounts
    role_keys: ClassVar[tuple[str, ...]] = ("weights", "cluster")  # those of its keys that name a column
    poolable: ClassVar[bool] = True  # whether the loss stays the same when rows move between agents
    endless_fit: ClassVar[str] = "some rows can be fitted ever better"  # how it can come to have no minimiser
    has_standard_errors: ClassVar[bool] = True  # without a penalty
    ratio: ClassVar[str] = ""  # what e to the power of a coefficient is called

    def check(self) -> None:
        super().check()
        self.require("gamma", self.gamma >= 0, "at least 0")
        self.require("errors", self.cluster is None or self.errors != "model", "robust, or left out, beside a cluster")
        for key in self.keys_for_errors:
            if not self.has_standard_errors:
                raise ValueError(f"{key} needs standard errors, which this family does not have")
            if self.gamma or self.l1:
                raise ValueError(f"{key} needs standard errors, and there are none unless cost.gamma and cost.l1 are 0")

    @property
    def keys_for_errors(self) -> list[str]:
        """Those that are given, and have no use without standard errors."""
        given = {"errors": self.errors == "robust", "cluster": self.cluster is not None, "by_site": self.by_site}
        return [key for key, is_given in given.items() if is_given]

    @property
    def is_robust(self) -> bool:
        """Whether the errors are the sandwich. Weights are then sampling weights, and not counts of rows."""
        return self.errors == "robust" or self.cluster is not None

    def cluster_correction(self, tally: Tally, n: int) -> float:
        """For few clusters and few rows, as in Stata and statsmodels."""
        return tally.clusters / (tally.clusters - 1) * (tally.rows - 1) / max(tally.rows - n, 1)

    @property
    def has_intercept(self) -> bool:
        return self.intercept is not False

    @property
    def spans_constant(self) -> bool:
        """Whether a constant column would add nothing, so that a categorical one leaves out its reference."""
        return self.has_intercept

    def roles(self) -> dict[str, Column]:
        return {key: column for key in self.role_keys if (column := getattr(self, key)) is not None}

    def check_roles(self, given: Collection[str]) -> None:
        """Refuse a model that lacks a role which it needs."""

    def source(self, share: Share, agent: str) -> CostSource:
        # An agent that is handed its rows never loads a reader of files.
        if isinstance(share.holding, PrivateTable):
            from nrc_stats.models.own_file import FileSource

            return FileSource(share, agent, self)
        from nrc_stats.models.source import RowsSource

        return RowsSource(share, self)

    def agreed_schema(self, schemas: Mapping[str, Schema], drop: bool) -> Schema:
        from nrc_stats.models.columns import agreed_schema

        return agreed_schema(schemas, self, drop)

    def check_latecomer(self, who: str, own: Schema, agreed: Schema) -> list[str]:
        from nrc_stats.models.columns import check_latecomer

        return check_latecomer(who, own, agreed)

    @abstractmethod
    def cost(self, rows: Rows, schema: Schema) -> Cost:
        """The response has been through `encode`."""

    @abstractmethod
    def predict(self, t: Array, schema: Schema) -> Predictions:
        """From the linear predictions, which have a column for each block of x."""

    def likelihood(self, loss: float, tally: Tally, n: int) -> Likelihood | None:
        """From the sum of all rows' losses at x*, if the loss belongs to a statistical model."""
        return None

    def block_names(self, classes: Sequence[str]) -> list[str]:
        """What the names of each block of x begin with."""
        return [""]

    def check_values(self, place: str, data: Dataset) -> None:
        """Refuse a file whose response or roles hold what the model cannot take."""

    def doubts(self, data: Dataset) -> dict[Doubt, int]:
        """What the model takes, but may not be meant, with the number of such rows, even if that is 0."""
        if "weights" not in data.roles or self.gamma or self.l1 or self.is_robust or not self.has_standard_errors:
            return {}
        return {Doubt(NOT_FREQUENCIES, data.role_names["weights"]): int(np.count_nonzero(data.roles["weights"] % 1))}

    def events(self, rows: Rows) -> float:
        """Without any, at all sites together, there is nothing to fit."""
        return len(rows.response)

    def no_events(self, schema: Schema) -> str:
        return "there are no rows"

    def check_classes(self, place: str, response: str, classes: Sequence[Label]) -> None:
        """Refuse the classes that one file has. It need not have all of them."""

    def order_classes(self, place: str, response: str, classes: Sequence[Label]) -> list[Label]:
        """The classes of all sites, with the reference first, in the order that the cost takes them."""
        return list(classes)

    def describe_classes(self, classes: Sequence[str]) -> str:
        """What the order of the classes means."""
        return ""

    def modelled(self, classes: Sequence[str]) -> str | None:
        """The one class whose probability is modelled, if there is one."""
        return None

    def encode(self, response: Array) -> Array:
        """The response as the cost takes it. A labelled one comes as each row's place among the agreed classes."""
        return response


@dataclass(frozen=True)
class LinearFamily(DataFamily, ABC):
    """Each row has one prediction t, to which a column may be added."""

    offset: Column | None = None

    role_keys: ClassVar[tuple[str, ...]] = ("weights", "cluster", "offset")

    def predict(self, t: Array, schema: Schema) -> Predictions:
        return {"prediction": self.mean(t[:, 0])}

    def mean(self, t: Array) -> Array:
        return t
