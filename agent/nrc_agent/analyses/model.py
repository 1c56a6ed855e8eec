"""A site's rows for a model."""

import numpy as np

import nrc_agent.rounds.main_task  # a site answers the queries that it has imported
import nrc_agent.tasks.minimise  # noqa: F401
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common.arrays import Array
from nrc_agent.common.names import name_key
from nrc_agent.costs.family import DataFamily
from nrc_agent.costs.source import cost_of_dataset, variables_of
from nrc_agent.data.dataset import Dataset
from nrc_protocol.control import Schema
from nrc_protocol.errors import ProtocolError


class ModelAnalysis:
    def __init__(self, data: Dataset, family: DataFamily) -> None:
        self.data = data
        self._family = family
        self.schema = data.masked_schema()

    def oracle(self, agreed: Schema) -> LocalOracle:
        """The analyst has a say in the levels and in the order, but the terms are those that this site has checked."""
        has_other_terms = self.schema.has_rows and _terms(agreed) != _terms(self.schema)
        if has_other_terms or agreed.variables != variables_of(agreed, self._family):
            raise ProtocolError("the agreed model is not that of the request")
        return LocalOracle(cost_of_dataset(self.data, agreed, self._family, is_masked=True), len(agreed.variables))

    def contributions(self, oracle: LocalOracle) -> Array:
        """Every family's likelihood gains from any row, except that of one which compares rows with events alone."""
        tally = oracle.cost.tally()
        return np.array([float((tally.rows if self._family.poolable else tally.events) > 0)])


def _terms(schema: Schema) -> set[frozenset[str]]:
    return {frozenset(map(name_key, term)) for term in schema.term_list}
