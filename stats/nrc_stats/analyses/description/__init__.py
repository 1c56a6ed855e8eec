"""The analysis that describes the sites' rows, as Table 1 of a paper does.

request.py checks what is asked. Each site sorts its values into groups (rows.py), and answers the queries of
queries.py. The analyst's task (task.py) makes counts, means, quartiles and tests of their totals.
"""

from nrc_agent.common.keys import Tables
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Schema
from nrc_stats.analyses.base import Analysis
from nrc_stats.analyses.checks import check_data
from nrc_stats.analyses.description.quartiles import FEWEST_AT_STANDING_SITES, FEWEST_VALUES
from nrc_stats.analyses.description.request import description_of
from nrc_stats.analyses.description.rows import DescribedRows
from nrc_stats.analyses.description.task import Description, describe
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.formulas.selection import columns_of, columns_of_where


class Describing(Analysis[Description]):
    kind = "describe"
    own_keys = ("by",)

    def __init__(self, keys: Tables) -> None:
        super().__init__(keys)
        self._described = description_of(keys)
        variables = self._described.variables
        self.columns = [*map(str, columns_of(variables)), *columns_of_where(self._described.reading)]
        self.terms = len(variables)
        self.parts = [factor.name for factor in variables]

    def read(self, table: SiteTable) -> DescribedRows:
        return DescribedRows(table.variables(self._described))

    def task(self, agreed: Schema) -> Task[Description]:
        doubts = yield from check_data(agreed.checks)
        fewest = FEWEST_AT_STANDING_SITES if self.is_at_standing_sites else FEWEST_VALUES
        found = yield from describe(agreed, self._described.has_groups, fewest)
        return found._replace(warnings=[*agreed.warnings, *doubts, *found.warnings])
