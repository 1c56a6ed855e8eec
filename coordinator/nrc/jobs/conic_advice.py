"""Puts into words why the interior-point method has found no answer."""

from collections.abc import Sequence

from nrc.core.log.record import Status
from nrc_agent.common.errors import listing
from nrc_protocol.control import Ending, Schema

_LOOSER = 100  # times the tolerance


def about_certificate(root: Ending, endings: Sequence[Ending], schema: Schema) -> tuple[Status, str]:
    if root.finding == "unbounded":
        return "unbounded", (
            "The problem is unbounded, if it is feasible at all: the agents found a direction that every constraint "
            "allows for ever, and along which the objective improves without end. Bound the variables, and check the "
            "objectives' signs."
        )
    coupling = [schema.variables[entry].removeprefix("price of ") for entry in root.blamed]
    own = [name for ending in endings for name in ending.violated]
    parts = "; and of ".join(listing(names, 4) for names in (coupling, own) if names)
    return "infeasible", (
        "The problem is infeasible: the agents found a weighted sum of constraints that no point meets. "
        f"It is of {parts}. Loosen or remove one."
    )


def about_stall(tolerance: float) -> str:
    return (
        "The interior-point method came to rest with no answer that passed the verification, and with no certificate "
        "that there is none. That happens where the constraints leave no room, or the best cost is never reached. "
        f"Loosen the constraints a little and bound the variables, or raise run.tolerance to {_LOOSER * tolerance:g}."
    )
