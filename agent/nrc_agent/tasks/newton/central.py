"""The search, on costs that are all at hand."""

from collections.abc import Sequence

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.constraints.region import Region
from nrc_agent.costs.base import Cost
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.newton.choice import search_for
from nrc_agent.tasks.newton.damped import first_points
from nrc_agent.tasks.newton.problem import Finding, Problem
from nrc_agent.tasks.newton.questions import Respondent


def solve_centrally(
    costs: Sequence[Cost], x0: Array, dense: bool, goal: float | None, tolerance: float, region: Region | None = None
) -> tuple[Finding, int]:
    """What the search finds, and the number of sums that it asked for."""
    with np.errstate(all="ignore"):
        centring = Centring(costs[0].means(np.sum([cost.column_sums() for cost in costs], axis=0)), costs[0].blocks)
        respondents = [Respondent(cost.centred(centring.means), len(x0), dense) for cost in costs]
        problem = Problem(centring, dense, costs[0].penalised, goal, tolerance, region=region)
        search, sums = search_for(problem).starting(problem, first_points(problem, [x0])), 0
        while ask := search.ask:
            search.feed(np.sum([respondent.answer(ask) for respondent in respondents], axis=0))
            sums += 1
    assert search.finding
    return search.finding, sums
