"""Puts into words how the interior-point method has ended."""

from collections.abc import Sequence
from math import ceil, inf, log10

from nrc.core.log.record import Status
from nrc_agent.common.errors import listing
from nrc_agent.tasks.newton.problem import LOOSEST_TOLERANCE
from nrc_protocol.control import Ending, Schema

_NAMED = 6  # A message names this many coupling constraints, and this many agents.
_MARGIN = 2  # A tolerance that is advised is at least this many times the one that would just have passed.


def about_cost(root: Ending, tolerance: float) -> str:
    """Returns what the verification has shown of an answer's cost."""
    if (gap := root.shown.absolute_gap) is not None:
        return (
            f"The cost is within {gap:.0e} of the least. Its terms are too near to 0 for a relative tolerance, so that "
            "gap was measured against the size that its coefficients suggest."
        )
    return f"The cost is within {tolerance:g} of the least, relative to the size of its terms."


def about_certificate(root: Ending, endings: Sequence[Ending], schema: Schema) -> tuple[Status, str]:
    if root.finding == "unbounded":
        return "unbounded", (
            "The problem is unbounded: the agents found a point that meets every constraint, and a direction that the "
            "constraints allow for ever, along which the objective improves without end. Bound the variables, and "
            "check the objectives' signs."
        )
    coupling = [schema.variables[entry].removeprefix("price of ") for entry in root.blamed]
    own = [name for ending in sorted(endings, key=lambda one: one.agent) for name in ending.violated]
    parts = "; and of ".join(listing(names, _NAMED) for names in (coupling, own) if names)
    return "infeasible", (
        "The problem is infeasible: the agents found a weighted sum of constraints that no point meets. "
        f"It is of {parts}. {_about_loosening(root)}"
    )


def about_clash(root: Ending, names: list[str]) -> str:
    """The same for the private constraints of smooth costs."""
    reach = f", out to {root.shown.radius:,.0f} times the problem's scale" if root.shown.radius else ""
    return (
        f"The constraints cannot all hold: the agents found a weighted sum of them that no x meets{reach}. It is of "
        f"{listing(names)}, with any that all agents know. {_about_loosening(root)}"
    )


def _about_loosening(root: Ending) -> str:
    if root.shown.may_blame_too_many:
        return "That list may be too long, because no smaller proof was found. Loosen or remove some."
    return "Loosen or remove one."


def about_stall(root: Ending) -> str:
    """Says how near the method came, and what it did show."""
    text = (
        "The interior-point method stalled, with no answer that passed the verification and no proof that none exists."
    )
    shown = root.shown
    enough = 10.0 ** ceil(log10(_MARGIN * root.error)) if 0 < root.error < inf else inf
    if enough <= LOOSEST_TOLERANCE:
        return f"{text} Its last point is good to {root.error:.0e}: raise run.tolerance to {enough:g}."
    if shown.has_ray:
        return (
            f"{text} It found a direction along which the objective improves for ever, but could not tell whether the "
            "constraints can all hold. Bound the variables, and loosen the constraints a little."
        )
    if shown.nearest < inf:
        text += f" At its nearest, the optimality conditions had a scaled error of {shown.nearest:.0e}."
    else:
        text += " Its iterates never settled."
    if shown.is_feasible:
        return (
            f"{text} The constraints can all hold, but they may leave no room, or the best cost may never be reached. "
            "Bound the variables, and loosen the constraints a little."
        )
    return f"{text} The constraints may leave no room, or just clash. Loosen them a little, and bound the variables."
