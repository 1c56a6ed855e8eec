"""Puts into words what the agents have found wrong with a user's functions."""

from collections.abc import Sequence
from typing import NamedTuple

from nrc_agent.common.errors import listing, quoted
from nrc_protocol.control import Ending
from nrc_protocol.messages import Flaw


class _Words(NamedTuple):
    finding: str  # "in the cost of agent 'a'" follows
    for_a_cost: str
    for_a_constraint: str


_WORDS: dict[Flaw, _Words] = {
    "wrong-gradient": _Words(
        "the derivatives do not match the values",
        "Correct its gradient, or return the value alone, written with autograd.numpy.",
        "Pass its exact Jacobian as jac. If it has a kink, as a maximum does, make each smooth piece a constraint.",
    ),
    "wrong-hessian": _Words(
        "the Hessian is not the exact derivative of the gradient",
        "An approximation, such as Gauss-Newton's, is allowed, but it can be slow or stall. For exact steps, return "
        "the exact Hessian, or only the value and the gradient.",
        "An approximation can be slow or stall. For exact steps, pass the exact hess, or leave that out.",
    ),
    "kink": _Words(
        "the slope jumps at a kink",
        "Newton's method needs smooth costs. Give a penalty on |x| as l1, which is handled exactly. Round off any "
        "other kink, as in sqrt(t² + 1e-8) for |t|.",
        "Make each smooth piece of it a constraint. For a bound on the sum of |x|, use the penalty l1.",
    ),
    "noisy": _Words(
        "the gradient is as noisy as single precision makes it",
        "Compute it in double precision.",
        "Compute it in double precision, and pass its Jacobian as jac.",
    ),
}


def about_flaw(flaw: Flaw, endings: Sequence[Ending], names: Sequence[str]) -> str:
    words = _WORDS[flaw]
    found = [one for ending in endings for one in ending.flawed if one.flaw == flaw]
    owners = [quoted(names[one.agent]) for one in found if one.constraint is None]
    constraints = [one.constraint for one in found if one.constraint is not None]
    if owners:
        where = f"the cost of agent {owners[0]}" if len(owners) == 1 else f"the costs of agents {listing(owners)}"
    elif constraints:
        where = listing(constraints)
    else:
        where = "the cost of some agent, whom the masks hide"
    advice = words.for_a_constraint if constraints and not owners else words.for_a_cost
    return f"Near where they stopped, {words.finding} in {where}. {advice}"
