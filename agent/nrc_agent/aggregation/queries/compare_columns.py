"""Each site compares its columns with the pooled ones. It keeps what it finds, and answers with no numbers."""

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.data.site_checks import MOMENTS
from nrc_protocol.control import Flag


class OwnFlags(Struct):
    flags: list[Flag]


class CompareColumns(Query, frozen=True):
    kind = "compare"

    pooled_moments: Array

    def is_valid(self, oracle: LocalOracle) -> bool:
        checks = oracle.cost.checks
        return checks is not None and self.pooled_moments.shape == (len(checks.agreed.columns), MOMENTS)

    def term(self, oracle: LocalOracle) -> Array:
        assert oracle.cost.checks
        oracle.keep(OwnFlags(oracle.cost.checks.flags(self.pooled_moments)))
        return np.zeros(0)
