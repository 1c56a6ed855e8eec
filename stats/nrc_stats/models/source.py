"""From an agent's rows, as the agreed columns, to its cost."""

from functools import cached_property
from typing import TYPE_CHECKING

from nrc_agent.costs.base import Cost
from nrc_agent.costs.digest import digest_of
from nrc_agent.costs.share import Rows, Share
from nrc_agent.costs.source import CONSTANTS_IN_A_DIGEST, CostSource
from nrc_protocol.control import Schema
from nrc_stats.models.family import DataFamily
from nrc_stats.models.inference.extension import Inference

if TYPE_CHECKING:
    from nrc_stats.datasets.data_checks import DataChecks


def cost_of_rows(rows: Rows, agreed: Schema, family: DataFamily, checks: "DataChecks | None" = None) -> Cost:
    cost = family.cost(rows, agreed)
    cost.extension = Inference(family, checks, has_formula=agreed.terms is not None)
    return cost


class RowsSource(CostSource):
    """Rows that the coordinator has cut out of one table for all agents."""

    def __init__(self, share: Share, family: DataFamily) -> None:
        assert isinstance(share.holding, Rows) and share.schema
        self._rows = share.holding
        self._family = family
        self.is_conic = family.is_conic
        self.schema = share.schema

    @cached_property
    def digest(self) -> str:
        rows = self._rows
        roles = [rows.roles] if rows.roles else []
        return digest_of([rows.features, rows.response, *[None] * CONSTANTS_IN_A_DIGEST, *roles])

    def build(self, agreed: Schema) -> Cost:
        return cost_of_rows(self._rows, agreed, self._family)
