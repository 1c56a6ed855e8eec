"""Checks what a method declares against the network and the problem, and words the refusal.

Each refusal advises a method that passes all of these checks, so that the advice works when it is followed.
"""

from typing import NamedTuple

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.errors import PublicInputError, listing, quoted
from nrc_agent.constraints.records import Constraints
from nrc_agent.methods import METHODS
from nrc_agent.methods.base import Method, Needs, TaskMethod, is_masked, takes_cost
from nrc_agent.methods.choice import Situation, advised, in_order_of_preference
from nrc_agent.spec import MethodChoice, Spec
from nrc_protocol.control import Schema


class _Obstacle(NamedTuple):
    cause: str
    remedy: str = ""  # This is a change that lets the same method run.


def _in_network(name: str, needs: Needs, situation: Situation) -> _Obstacle | None:
    links = situation.links
    remove = "remove that key"
    if links.directed and needs.two_way:
        cause = f"the graph is directed, and {name} needs links that work both ways"
        return _Obstacle(cause, "set topology.directed = false")
    if links.comings and needs.fixed_agents:
        return _Obstacle(f"{links.comings} changes the agents, and {name} needs all in every round", remove)
    if links.time_varying and needs.fixed_graph:
        return _Obstacle(f"{links.time_varying} changes the graph, and {name} needs a fixed one", remove)
    if links.asynchronous and (needs.reliable or needs.fixed_graph):
        return _Obstacle(f"run.asynchronous has no rounds, and {name} needs them", remove)
    if links.down_for_rounds and needs.reliable:
        cause = f"faults.down_rounds would stop {name}, which waits for every message"
        return _Obstacle(cause, "use down_for, in seconds")
    return None


def _in_cost(name: str, kind: type[Method], situation: Situation) -> _Obstacle | None:
    if takes_cost(kind, situation.family):
        return None
    cost = f"a {situation.cost_kind} cost"
    if situation.is_coupled:
        own = "" if name in METHODS else "use node.cost.prox in your method, and declare nrc.Takes(private=True)"
        return _Obstacle(f"{name} needs a cost of x alone, and with {cost} each agent has variables of its own", own)
    if situation.family.is_conic:
        return _Obstacle(f"{name} needs derivatives, and {cost} has kinks")
    return _Obstacle(f"{name} is for agents with variables of their own, which {cost} has not")


def _in_constraints(name: str, kind: type[Method], constraints: Constraints) -> _Obstacle | None:
    if constraints.any_private and not (issubclass(kind, TaskMethod) and kind.private_constraints):
        # One agent holds each nonlinear constraint, even one that the user gave for all.
        return _Obstacle(f"{name} cannot take {'nonlinear' if constraints.own_nonlinear else 'private'} constraints")
    own = "" if name in METHODS else "use node.prox in your method, and declare that with nrc.Takes"
    if constraints.any_shared and not kind.takes.constraints:
        return _Obstacle(f"{name} cannot take constraints", own)
    if constraints.l1 and not kind.takes.l1:
        return _Obstacle(f"{name} cannot take an L1 penalty", own)
    return None


def _obstacle(name: str, kind: type[Method], situation: Situation) -> _Obstacle | None:
    return (
        _in_network(name, kind.needs, situation)
        or _in_cost(name, kind, situation)
        or _in_constraints(name, kind, situation.constraints)
    )


def suitable_methods(situation: Situation) -> list[str]:
    """Returns the built-in methods that can run, with the default first. It leaves the size of x out of account."""
    return [name for name in in_order_of_preference(situation) if not _obstacle(name, METHODS[name], situation)]


def _refusal(obstacle: _Obstacle, other: str | None) -> PublicInputError:
    remedies = [f'set algorithm.name = "{other}"'] if other else []
    if obstacle.remedy:
        remedies.append(obstacle.remedy)
    advice = ", or ".join(remedies) or "no built-in method can on this network, so change that"
    return PublicInputError(f"{obstacle.cause}. {advice[0].upper()}{advice[1:]}.")


def check_method(name: str, method: Method, situation: Situation, n: int | None) -> None:
    """Refuses a method that cannot run on the network, or cannot take the cost or the constraints."""
    if situation.links.directed and situation.links.asynchronous:
        raise PublicInputError(
            "run.asynchronous needs links that work both ways, or a sender could not tell when to hold back. "
            "Set topology.directed = false."
        )
    if obstacle := _obstacle(name, type(method), situation):
        raise _refusal(obstacle, advised(suitable_methods(situation), n or 0))


def check_for_prox(choice: MethodChoice, schema: Schema) -> None:
    """Refuses CVXPY problems that are tied together by anything but shared variables."""
    assert schema.border
    if coupling := schema.border.coupling:
        names = listing([quoted(part.name) for part in coupling])
        cause = f"{choice.name} takes only shared variables, but there is the coupling constraint {names}"
        raise _refusal(_Obstacle(cause), "interior-point")
    if not schema.border.shared:
        raise _refusal(_Obstacle(f"{choice.name} needs shared variables, and there are none"), "interior-point")


def _gigabytes(spec: Spec, n: int) -> float:
    """Returns the memory of all agents, if each holds 20 triangles of a Hessian, and 3 more for each neighbour."""
    triangles = 20 + 3 * spec.facts.largest_degree
    return 4 * n * n * triangles * spec.facts.agents / 2**30


def check_problem(method: Method, spec: Spec, n: int, is_conic: bool) -> None:
    """Refuses a size of x that does not fit the method or the start."""
    if not may_hold_parts(method, spec):  # Otherwise the limits are on each link and each front.
        _check_whole_size(method, spec, n, is_conic)
    if isinstance(spec.x0, list) and len(spec.x0) != n:
        raise PublicInputError(
            f"algorithm.x0 has {len(spec.x0)} entries, but x has {n} (with data: the features, then the intercept). "
            f"Give {n}, or one number for all."
        )


def may_hold_parts(method: Method, spec: Spec) -> bool:
    """Returns whether each agent needs only the entries of x that its own problem uses."""
    return method.on_held_entries() is not None and _names_its_entries(spec)


def _names_its_entries(spec: Spec) -> bool:
    return spec.cost.kind == "cvxpy" or spec.cost.uses is not None


def _check_whole_size(method: Method, spec: Spec, n: int, is_conic: bool) -> None:
    name = spec.method.name
    needs_whole_matrix = is_conic or spec.constraints.any_private
    if _names_its_entries(spec) and needs_whole_matrix and n > limits.FULL_HESSIAN_DIMENSION:
        what = "the shared variables and the coupling constraints have" if is_conic else "x has"
        why = "masks, under which" if is_masked(method) else f"{name}, with which"
        raise PublicInputError(
            f"{what} {n:,} entries, over the limit of {limits.FULL_HESSIAN_DIMENSION:,} for {why} every agent sums "
            'all of them. Share fewer, or set algorithm.name = "interior-point", with no masks.'
        )
    if is_conic and n > limits.FULL_HESSIAN_DIMENSION:
        raise PublicInputError(
            f"{n:,} variables are over the limit of {limits.FULL_HESSIAN_DIMENSION:,} for a {spec.cost.kind} cost. "
            "Use fewer features."
        )
    if n > method.takes.variables:
        cause = f"{n:,} variables are over {name}'s limit of {method.takes.variables:,}"
        if method.full_hessian:
            cause += ". It forms the full Hessian, and the agents would need up to "
            cause += f"{_gigabytes(spec, n):,.0f} GB of memory"
        raise _refusal(_Obstacle(cause, "use fewer features"), advised(spec.method.suitable, n))
    if spec.constraints.any_private and n > limits.FULL_HESSIAN_DIMENSION:
        raise PublicInputError(
            f"{n:,} variables are over the limit of {limits.FULL_HESSIAN_DIMENSION:,} for private or nonlinear "
            "constraints. Use fewer, or only linear constraints that all agents know."
        )
    size = method.size(n)
    if size is not None and not (isinstance(size, int | np.integer) and size >= 0):
        raise PublicInputError(f"{name}.size({n}) returned {size!r}. Return a whole number, or None if messages vary.")
    if 8 * (size or 0) > limits.MESSAGE_BYTES:
        raise PublicInputError(
            f"a message would be over the limit of {limits.MESSAGE_BYTES >> 20} MiB. Use fewer variables."
        )
