"""From a scenario's [cost] to each agent's own part of it."""

import numpy as np

from nrc_agent.costs.family import CoupledFamily, Deal, FunctionFamily
from nrc_scenarios.callables import numbered
from nrc_scenarios.cost_settings import CostSettings
from nrc_scenarios.holdings import Holdings
from nrc_scenarios.kinds import is_model
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.schema import Settings
from nrc_scenarios.starts import deal_starts


def deal_out(scenario: Scenario, settings: Settings, cost: CostSettings, names: list[str]) -> Holdings:
    random = np.random.default_rng([settings.seed, 2])
    family = cost.family
    x0 = deal_starts(settings.algorithm.x0, names)[0]
    deal = Deal(len(names), len(x0) if isinstance(x0, list) else None, random, str(scenario.folder))
    if isinstance(family, CoupledFamily):
        return Holdings(family.deal(deal), None)
    if isinstance(family, FunctionFamily):
        dealt = family.deal(deal)
        return Holdings(dealt.holdings, numbered(dealt.dimension))
    from nrc_scenarios.table_shares import deal_table

    assert cost.table and is_model(family)
    return deal_table(scenario, cost.table, family, names, random)
