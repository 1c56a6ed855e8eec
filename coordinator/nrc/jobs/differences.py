"""The notices that differences have stood in for a user's derivatives."""

from collections.abc import Sequence

from nrc_agent.common.errors import listing, quoted
from nrc_protocol.control import Ending

_CONSEQUENCES = {
    "gradient": "That is slow, and has fewer digits. Return it too, or write the cost with autograd.numpy",
    "Hessian": "That takes two gradients for each variable",
}


def about_differences(endings: Sequence[Ending], names: Sequence[str]) -> list[str]:
    notices = []
    for part, consequence in _CONSEQUENCES.items():
        if owners := [quoted(names[ending.agent]) for ending in endings if ending.differenced == part]:
            whose = f"the cost of agent {owners[0]}" if len(owners) == 1 else f"the costs of agents {listing(owners)}"
            notices.append(f"finite differences stand in for the {part} of {whose}. {consequence}")
    if constraints := [name for ending in endings for name in ending.differenced_constraints]:
        notices.append(
            f"finite differences stand in for the Jacobian of {listing(constraints)}. To spare them, pass jac"
        )
    return notices
