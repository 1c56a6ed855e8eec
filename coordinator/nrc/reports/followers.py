"""What the logged estimates mean in a run on exact sums alone.

There each entry is worked out by one agent, and the others get copies as they pass down the tree. An agent's x is its
start until the first copy comes. So the agents' distance from their mean is no disagreement, and is not drawn.
"""

import numpy as np

from nrc.core.log.record import Record
from nrc.reports.estimates import Estimates
from nrc_agent.common.arrays import Mask
from nrc_agent.methods import METHODS
from nrc_agent.methods.tree import Tree
from nrc_scenarios.kinds import family_class
from nrc_scenarios.starts import deal_starts


def follow_the_root(record: Record) -> bool:
    kind = METHODS.get(record.method)
    if kind is METHODS["guarded"]:  # It cannot average a cost that has no derivatives.
        return family_class(record.cost_kind).is_conic
    return kind is not None and issubclass(kind, Tree)


def without_estimate(record: Record, estimates: Estimates) -> Mask:
    """Returns, as [round, agent], whether the agent is still at its start."""
    if not follow_the_root(record):
        return np.zeros((len(estimates.history.rounds), len(record.names)), dtype=bool)
    starts = deal_starts(record.scenario["algorithm"]["x0"], record.names)
    is_at_start = estimates.are_at(np.array(starts).reshape(len(starts), -1))
    waiting: Mask = np.logical_and.accumulate(is_at_start, axis=0)
    if record.status == "converged":  # The start may have been the answer.
        waiting[-1] = False
    return waiting
