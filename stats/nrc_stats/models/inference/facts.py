"""What the tasks and the queries of a model may know about it, beside its cost."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from nrc_agent.costs.base import Cost
from nrc_stats.models.family import DataFamily

if TYPE_CHECKING:
    from nrc_stats.datasets.data_checks import DataChecks


@dataclass(frozen=True)
class ModelFacts:
    family: DataFamily
    checks: "DataChecks | None"  # An agent has these if it has read its own file.
    has_formula: bool


def family_of(cost: Cost) -> DataFamily | None:
    return cost.extension.family if isinstance(cost.extension, ModelFacts) else None


def checks_in(cost: Cost) -> "DataChecks | None":
    return cost.extension.checks if isinstance(cost.extension, ModelFacts) else None
