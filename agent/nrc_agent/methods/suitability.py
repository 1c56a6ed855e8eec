"""The one place that checks what a method declares against the scenario, and words the refusal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nrc_agent import limits
from nrc_agent.constraints.records import Constraints
from nrc_agent.costs import family_class
from nrc_agent.costs.family import Family
from nrc_agent.errors import PublicInputError
from nrc_agent.methods import METHODS
from nrc_agent.methods.base import Method, Needs, TaskMethod, cost_kind, takes_cost
from nrc_agent.spec import Spec

_CHANGE_THE_NETWORK = "No built-in method can on this network, so change that"


class Links(NamedTuple):
    """What a scenario says about its links."""

    directed: bool
    down_for_rounds: bool  # some link is out for a number of rounds
    time_varying: str = ""  # the key by which links are absent in some rounds
    comings: str = ""  # the key by which agents leave, join or drop out
    asynchronous: bool = False


def _unmet(needs: Needs, links: Links) -> str:
    """Why a method with these needs cannot run, with {name} for its name."""
    for fails, why in (
        (links.directed and needs.two_way, "the graph is directed, and {name} needs links that work both ways"),
        (
            links.comings and needs.fixed_agents,
            links.comings + " changes the agents, and {name} needs all in every round",
        ),
        (
            links.time_varying and needs.fixed_graph,
            links.time_varying + " changes the graph, and {name} needs a fixed one",
        ),
        (
            links.asynchronous and (needs.reliable or needs.fixed_graph),
            "run.asynchronous has no rounds, and {name} needs them",
        ),
        (
            links.down_for_rounds and needs.reliable,
            "faults.down_rounds would stop {name}, which waits for every message",
        ),
    ):
        if fails:
            return why
    return ""


def suits(needs: Needs, links: Links) -> bool:
    return not _unmet(needs, links)


def _instead(fits: Callable[[type[Method]], bool], otherwise: str) -> str:
    name = next((name for name, kind in METHODS.items() if fits(kind)), None)
    return f'Set name = "{name}" in [algorithm], or {otherwise}.' if name else f"{otherwise[0].upper()}{otherwise[1:]}."


def check_links(name: str, needs: Needs, links: Links) -> None:
    if links.directed and links.asynchronous:
        raise PublicInputError(
            "run.asynchronous needs links that work both ways, or a sender could not tell when to hold back. "
            "Set directed = false in [topology]."
        )
    if why := _unmet(needs, links):
        otherwise = "use down_for, in seconds" if why.startswith("faults") else "remove that key"
        otherwise = "set directed = false in [topology]" if why.startswith("the graph") else otherwise
        raise PublicInputError(f"{why.format(name=name)}. {_instead(lambda kind: suits(kind.needs, links), otherwise)}")


def untaken(kind: type[Method], constraints: Constraints) -> str:
    """What the method cannot take, if anything."""
    private = issubclass(kind, TaskMethod) and kind.private_constraints
    for what, present, taken in (
        ("private constraints", constraints.any_private, private),
        ("constraints", constraints.any_shared, kind.takes.constraints),
        ("an L1 penalty", constraints.l1, kind.takes.l1),
    ):
        if present and not taken:
            return what
    return ""


def check_cost(name: str, method: Method, kind: str, family: Family, links: Links) -> None:
    if takes_cost(type(method), family):
        return
    why = {
        "smooth": "is for agents with variables of their own, which a {kind} cost has not",
        "kinked": "needs derivatives, and a {kind} cost has kinks",
        "coupled": "needs a cost of x alone, and with a {kind} cost each agent has variables of its own",
    }[cost_kind(family)]
    others = [other for other, known in METHODS.items() if takes_cost(known, family) and suits(known.needs, links)]
    remedy = f'Set name = "{others[0]}" in [algorithm]' if others else _CHANGE_THE_NETWORK
    raise PublicInputError(f"{name} {why.format(kind=kind)}. {remedy}.")


def check_constraints(name: str, method: Method, constraints: Constraints, links: Links) -> None:
    if what := untaken(type(method), constraints):
        others = [
            other for other, kind in METHODS.items() if not untaken(kind, constraints) and suits(kind.needs, links)
        ]
        remedy = f"Use one of {', '.join(others)}" if others else _CHANGE_THE_NETWORK
        own = "" if name in METHODS else "; your own method can use node.prox, and declare that with nrc.Takes"
        raise PublicInputError(f"{name} cannot take {what}. {remedy}{own}.")


def check_problem(method: Method, spec: Spec, n: int) -> None:
    """Refuse a size of x that does not fit the method or the start."""
    name, facts = spec.method.name, spec.facts
    if family_class(spec.cost.kind).is_conic and n > limits.FULL_HESSIAN_DIMENSION:
        raise PublicInputError(
            f"{n:,} variables are over the limit of {limits.FULL_HESSIAN_DIMENSION:,} for a {spec.cost.kind} cost. "
            "Use fewer features."
        )
    if n > method.takes.variables:
        memory = 4 * n * n * (20 + 3 * facts.largest_degree) * facts.agents / 2**30
        why = f" It forms the full Hessian, and the agents would need up to {memory:,.0f} GB of memory."
        raise PublicInputError(
            f"{n:,} variables are over {name}'s limit of {method.takes.variables:,}.{why * method.full_hessian} "
            + _instead(lambda kind: n <= kind.takes.variables and not spec.dynamics, "use fewer features")
        )
    if spec.constraints.any_private and n > limits.FULL_HESSIAN_DIMENSION:
        raise PublicInputError(
            f"{n:,} variables are over the limit of {limits.FULL_HESSIAN_DIMENSION:,} for private constraints. "
            "Use fewer, or tell the constraints to all agents."
        )
    size = method.size(n)
    if size is not None and not (isinstance(size, int | np.integer) and size >= 0):
        raise PublicInputError(f"{name}.size({n}) returned {size!r}. Return a whole number, or None if messages vary.")
    if 8 * (size or 0) > limits.MESSAGE_BYTES:
        raise PublicInputError(
            f"a message would be over the limit of {limits.MESSAGE_BYTES >> 20} MiB. Use fewer variables."
        )
    if isinstance(spec.x0, list) and len(spec.x0) != n:
        raise PublicInputError(
            f"algorithm.x0 has {len(spec.x0)} entries, but x has {n} (with data: the features, then the intercept). "
            f"Give {n}, or one number for all."
        )
