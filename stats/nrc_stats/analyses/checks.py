"""The checks of the sites' data, for an analysis that fits no model. A model has them in its first passes.

One pass sums the moments and the doubts of datasets/data_checks.py. In a second, each site compares its columns with
the totals, and keeps its flags for the end of the request.
"""

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Checks
from nrc_protocol.study import Findings
from nrc_stats.datasets.checked import CheckedColumns
from nrc_stats.datasets.data_checks import DataChecks


class OwnChecks(Struct):
    checks: DataChecks


def _own(oracle: LocalOracle) -> DataChecks:
    own = oracle.recall(OwnChecks)
    assert own
    return own.checks


class SumChecks(Query, frozen=True):
    kind = "checks"

    def is_valid(self, oracle: LocalOracle) -> bool:
        return oracle.recall(OwnChecks) is not None

    def term(self, oracle: LocalOracle) -> Array:
        return _own(oracle).term()


class CompareWithTotals(Query, frozen=True):
    """It is answered with no numbers."""

    kind = "compare-checks"

    pooled_moments: Array

    def is_valid(self, oracle: LocalOracle) -> bool:
        return oracle.recall(OwnChecks) is not None and self.pooled_moments.shape == _own(oracle).shape_of_moments

    def term(self, oracle: LocalOracle) -> Array:
        checks = _own(oracle)
        oracle.keep(Findings(checks.flags(self.pooled_moments), by_site=checks.flags_by_site()))
        return np.zeros(0)


def check_data(agreed: Checks) -> Task[list[str]]:
    """Returns the warnings that name no site."""
    checks = DataChecks(agreed, CheckedColumns(), {}, is_masked=True)
    total = yield SumChecks()
    if agreed.columns:
        yield CompareWithTotals(checks.pooled_moments(total))
    return checks.warnings(total)


def findings_of_checks(oracle: LocalOracle) -> Findings:
    return oracle.recall(Findings) or Findings()
