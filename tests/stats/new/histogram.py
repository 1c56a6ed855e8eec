"""An analysis in one file: how many rows of all sites lie between each two edges. It has no code for any rule."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Schema
from nrc_stats.analyses.base import Analysis, Cells, SiteRows, oracle_with
from nrc_stats.analyses.description.request import description_of
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.formulas.selection import columns_of, columns_of_where


class OwnCounts(Struct):
    counts: Array


class CountBins(Query, frozen=True):
    kind = "bins"

    def is_valid(self, oracle: LocalOracle) -> bool:
        return oracle.recall(OwnCounts) is not None

    def term(self, oracle: LocalOracle) -> Array:
        return oracle.recall(OwnCounts).counts


class Histogram(Analysis[Array]):
    kind = "histogram"
    own_keys = ("edges",)

    def __init__(self, keys):
        super().__init__(keys)
        self.described = description_of({key: value for key, value in keys.items() if key != "edges"})
        self.edges = np.array(keys["edges"], dtype=float)
        self.columns = [*columns_of(self.described.variables), *columns_of_where(self.described.reading)]

    def read(self, table: SiteTable) -> SiteRows:
        return BinnedRows(table.variables(self.described), self.edges)

    def task(self, agreed: Schema) -> Task[Array]:
        return (yield CountBins())


class BinnedRows(SiteRows):
    def __init__(self, data, edges):
        values = data.variables[0].values
        self.cells = np.where(np.isnan(values), np.nan, np.digitize(values, edges))
        self.bins = self.cells[~np.isnan(values)].astype(int)
        self.width = len(edges) + 1
        self.schema = data.schema()
        self.count = len(self.bins)

    def disclosures(self) -> Iterator[Cells]:
        yield Cells(self.schema.variables[0], [self.cells])

    def oracle(self, agreed: Schema) -> LocalOracle:
        return oracle_with(OwnCounts(np.bincount(self.bins, minlength=self.width).astype(float)))
