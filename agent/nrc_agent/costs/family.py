"""What a family of costs is. Each lives in one file, and `FAMILIES` lists them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_agent.common.keys import Keyed
from nrc_agent.common.l1_weights import Weights, each_weight
from nrc_agent.conic.model import CoupledModel
from nrc_agent.costs.base import Cost
from nrc_agent.costs.share import Holding, Rows
from nrc_agent.data.dataset import Dataset
from nrc_agent.data.doubts import NOT_FREQUENCIES
from nrc_agent.data.reading import Column
from nrc_protocol.control import Doubt, Label, Schema, Tally


@dataclass(frozen=True)
class Family(Keyed):
    """Its fields are its keys in [cost]. Derive from DataFamily, FormulaFamily or CoupledFamily."""

    l1: Weights = 0.0

    is_conic: ClassVar[bool] = False  # as its costs are
    extras: ClassVar[tuple[str, ...]] = ()  # of the package, that its agents need
    private_keys: ClassVar[tuple[str, ...]] = ()  # dealt out as the agents' holdings, and told to nobody else

    def check(self) -> None:
        super().check()
        self.require("l1", all(weight >= 0 for weight in each_weight(self.l1)), "at least 0")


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


class Deal(NamedTuple):
    """What a family may use to give each agent its constants."""

    agents: int
    dimension: int | None  # the length of a vector x0
    random: "np.random.Generator"
    folder: str  # the scenario's


class Dealt(NamedTuple):
    holdings: Sequence[Holding]  # one for each agent
    dimension: int


@dataclass(frozen=True)
class FormulaFamily(Family, ABC):
    """Costs that need no table."""

    runs_users_code: ClassVar[bool] = False  # if so, only the agents may evaluate it

    @abstractmethod
    def deal(self, deal: Deal) -> Dealt:
        """Runs in the coordinator."""

    @abstractmethod
    def cost(self, holding: Holding, agent: str) -> Cost:
        """Runs in the agent, on what `deal` gave it."""


@dataclass(frozen=True)
class CoupledFamily(Family, ABC):
    """Each agent has variables and constraints of its own, and they agree on the border that ties those together."""

    is_conic: ClassVar[bool] = True

    @abstractmethod
    def deal(self, deal: Deal) -> list[Holding]:
        """Runs in the coordinator."""

    @abstractmethod
    def model(self, holding: Holding, agent: str) -> CoupledModel:
        """Runs in the agent, on what `deal` gave it."""

    @abstractmethod
    def cost(self, model: CoupledModel, schema: Schema, agent: str) -> Cost: ...


def check_dimension_key(family: Family, dimension: int | None) -> None:
    family.require("dimension", dimension is None or 1 <= dimension <= limits.DIMENSION, f"1 to {limits.DIMENSION:,}")


def per_agent(key: str, values: list[Any], agents: int, ranks: tuple[int, ...]) -> Array:
    """A key that lists an entry for each agent, as an array with one of those numbers of axes."""
    try:
        array = np.array(values)
    except ValueError:
        array = np.zeros(0, dtype=object)
    if array.dtype.kind not in "if" or array.ndim not in ranks or not np.isfinite(array).all():
        raise InputError(f"cost.{key} must hold finite numbers, in the same shape for every agent. Mend it.")
    if len(array) != agents:
        raise InputError(f"cost.{key} has {len(array)} entries, but there are {agents} agents. Give one for each.")
    return array.astype(float)
