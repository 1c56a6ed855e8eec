"""Names the cause of a failure, where the agents have found one in their own functions."""

import dataclasses

from nrc_agent.common.arrays import Array
from nrc_agent.tasks.context import Solution
from nrc_protocol.messages import FLAWS


def with_flaw(failure: Solution, counts: Array) -> Solution:
    """`counts` has the number of functions with each of FLAWS."""
    found = [flaw for flaw, count in zip(FLAWS, counts, strict=True) if count]
    if not found or (found[0] == "noisy" and failure.verdict == "precision"):  # That also says what tolerance will do.
        return failure
    return dataclasses.replace(failure, verdict=found[0])
