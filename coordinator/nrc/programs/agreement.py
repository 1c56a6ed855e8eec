"""What the agents of a program settle before they solve together, as a coordinator would before round 1.

They gather each other's `Terms`, from which each works out the same `Setup`. Both are kept for as long as no agent's
terms change.
"""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from nrc.core.log.brief import Brief
from nrc.core.log.held import Held
from nrc.programs.requests import Request, brief_of
from nrc_agent.constraints.records import Constraints
from nrc_agent.methods import make_method
from nrc_agent.methods.base import Method
from nrc_agent.methods.choice import Links, Situation, settled
from nrc_agent.methods.suitability import check_method, check_problem, may_hold_parts, suitable_methods
from nrc_agent.spec import ProgramSpec, Spec
from nrc_protocol.control import Border, Schema
from nrc_protocol.fronts import Front
from nrc_scenarios.fronts import Routes, plan_fronts
from nrc_scenarios.plan import rounds_for_task
from nrc_scenarios.uses import in_shared_rows


class Terms(Struct, array_like=True, frozen=True):
    """What each agent tells all others before they solve together."""

    alike: dict[str, str]  # what must be the same at all, by the name that a message calls it
    bounds: str = ""  # a hash of its bounds, if it has any
    linear: str = ""  # and of its linear constraints
    is_private: bool = False  # Some of its constraints are its own, whatever the other agents have.
    border: Border | None = None
    uses: list[int] | None = None
    # Where agents may hold parts of x, these are its parent in the tree, or itself at the root, and its neighbours.
    parent: int | None = None
    neighbours: list[int] = []
    is_linear: bool = False  # Its CVXPY problem has no curved cone, and so has an active set to start from.
    last_answer: int = 0  # This is the number of the call from whose answer it can start, or 0.


def with_place(terms: Terms, spec: Spec) -> Terms:
    parent = spec.index if spec.tree.parent is None else spec.tree.parent
    return replace(terms, parent=parent, neighbours=spec.out_neighbours)


class Sharing(NamedTuple):
    """What all agents have told each other of the entries that they hold, and of their links."""

    own_schemas: list[Schema]
    terms: Sequence[Terms]

    def fronts(self, schema: Schema, constraints: Constraints, names: Sequence[str]) -> Sequence[Front | None]:
        parents = [None if terms.parent == agent else terms.parent for agent, terms in enumerate(self.terms)]
        own_schemas = list(self.own_schemas)
        root = parents.index(None)
        if (held := own_schemas[root].held) is not None:
            own_schemas[root] = Schema([], held=sorted({*held, *in_shared_rows(constraints, schema)}))
        return plan_fronts(own_schemas, schema, Routes(names, parents, [terms.neighbours for terms in self.terms]))


class Setup(NamedTuple):
    """`spec` still lacks the start. Where agents hold only parts of x, there are a `front` and `held`."""

    spec: Spec
    method: Method
    brief: Brief
    schema: Schema
    front: Front | None
    held: Held | None

    @property
    def sends_only_sums(self) -> bool:
        return not self.method.needs.every_link


class Agreement(NamedTuple):
    call: int  # This is the number of the call in which it was made, counting only those that solve.
    everyone: list[Terms]
    setup: Setup

    def holds_for(self, own: Terms) -> bool:
        agreed = self.everyone[self.setup.spec.index]
        return replace(own, last_answer=agreed.last_answer) == agreed

    def has_borders_of(self, other: "Agreement") -> bool:
        return self is other or [terms.border for terms in self.everyone] == [terms.border for terms in other.everyone]


def set_up(
    program: ProgramSpec, request: Request, schema: Schema, constraints: Constraints, sharing: Sharing | None
) -> Setup:
    """Chooses the method, and checks that it can take the problem. An InputError is the same at all agents."""
    n = len(schema.variables)
    settings = request.settings
    situation = Situation(Links(), settings.cost.kind, request.family, constraints)
    choice = replace(settled(request.choice, n), suitable=suitable_methods(situation))
    method = make_method(choice)
    base = program.fixed if method.needs.fixed_agents else program.varying
    for_task = rounds_for_task(method, n, base.facts.depth, constraints.exist or request.family.is_conic)
    spec = replace(
        base,
        cost=replace(base.cost, kind=settings.cost.kind, uses=sharing.terms[base.index].uses if sharing else None),
        method=choice,
        x0_spread=settings.algorithm.x0_spread,
        rounds=settings.run.rounds or max(base.rounds, for_task if settings.run.tolerance else 0),
        tolerance=settings.run.tolerance,
        constraints=constraints,
    )
    brief = brief_of(program, request, choice, vars(method), constraints)
    check_method(choice.name, method, situation, n)
    check_problem(method, spec, n, request.family.is_conic)
    fronts: Sequence[Front | None] = [None] * spec.facts.agents
    if sharing and may_hold_parts(method, spec):
        fronts = sharing.fronts(schema, constraints, program.names)
    return Setup(spec, method, brief, schema, fronts[spec.index], Held.of(fronts, n))
