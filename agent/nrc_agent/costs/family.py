"""What a family of costs is. Each lives in one file, and a scenario names it as cost.kind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_agent.common.keys import Keyed
from nrc_agent.common.l1_weights import Weights, each_weight
from nrc_agent.costs.base import Cost
from nrc_agent.costs.share import Holding, Share
from nrc_agent.costs.source import CostSource, FunctionSource
from nrc_protocol.control import Schema


@dataclass(frozen=True)
class Family(Keyed, ABC):
    """A kind of cost. Its fields are its keys in [cost]."""

    l1: Weights = 0.0

    is_conic: ClassVar[bool] = False  # as its costs are
    has_table: ClassVar[bool] = False  # Its costs are sums over rows of data.
    extras: ClassVar[tuple[str, ...]] = ()  # of the package, that its agents need
    private_keys: ClassVar[tuple[str, ...]] = ()  # dealt out as the agents' holdings, and told to nobody else

    def check(self) -> None:
        super().check()
        self.require("l1", all(weight >= 0 for weight in each_weight(self.l1)), "at least 0")

    @abstractmethod
    def source(self, share: Share, agent: str) -> CostSource:
        """Opens what the agent holds. It runs in that agent's process."""

    def agreed_schema(self, schemas: Mapping[str, Schema], drop: bool) -> Schema:
        """Returns the one schema that all agents use, given each one's own under the name that messages call it by.

        `drop` says whether rows with missing values are left out.
        """
        return next(iter(schemas.values()))

    def check_latecomer(self, who: str, own: Schema, agreed: Schema) -> list[str]:
        """Refuses an agent that joins late and does not fit what the others agreed. It returns any warnings."""
        return []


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
class FunctionFamily(Family, ABC):
    """Costs that are a function of x, with no rows of data."""

    runs_users_code: ClassVar[bool] = False  # if so, only the agents may evaluate it

    @abstractmethod
    def deal(self, deal: Deal) -> Dealt:
        """Runs in the coordinator."""

    @abstractmethod
    def cost(self, holding: Holding, agent: str) -> Cost:
        """Runs in the agent, on what `deal` gave it."""

    def source(self, share: Share, agent: str) -> CostSource:
        return FunctionSource(share, partial(self.cost, share.holding, agent))


@dataclass(frozen=True)
class CoupledFamily(Family, ABC):
    """Each agent has variables and constraints of its own, and they agree on the border that ties those together."""

    is_conic: ClassVar[bool] = True

    @abstractmethod
    def deal(self, deal: Deal) -> list[Holding]:
        """Runs in the coordinator."""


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
