"""What a coordinator knows about a run. It has no data, so it can travel to a machine that may see none."""

from functools import cached_property

from msgspec import Struct
from msgspec.structs import replace

from nrc_agent.common.keys import Tables
from nrc_agent.common.limits import FULL_HESSIAN_DIMENSION
from nrc_agent.costs.family import Family
from nrc_agent.methods.choice import settled
from nrc_agent.spec import Dynamics, MethodChoice, Options
from nrc_protocol.control import Schema
from nrc_scenarios.fronts import Routes
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.kinds import make_family
from nrc_scenarios.plan import Plan


class Brief(Struct, frozen=True, dict=True):
    name: str
    scenario: Tables  # resolved
    fingerprint: str
    names: list[str]
    links: list[tuple[int, int]]
    directed: bool
    reliable: bool  # whether agents wait for every message
    rho: float
    schema: Schema | None
    options: Options
    tolerance: float
    by_default: bool = False  # the user named no method
    warnings: list[str] = []
    schedule: Dynamics | None = None  # with its links only where they take turns
    tree_above: int = FULL_HESSIAN_DIMENSION  # as in a MethodChoice
    of_study: bool = False  # the agents are standing sites, each linked to the analyst alone
    suitable: list[str] = []  # as in a MethodChoice
    parents: list[int | None] = []  # They are those in the spanning tree, if agents may hold only parts of x.
    every_link: bool = False  # With `parents`, the method also sends over the links that are not in the tree.
    positions: list[tuple[float, float]] = []  # They are the agents', if the graph was made from them.

    @classmethod
    def of(cls, plan: Plan) -> "Brief":
        graph = plan.graph
        spec = plan.specs[0]
        routes = plan.routes
        return cls(
            name=plan.name,
            scenario=plan.resolved,
            fingerprint=spec.scenario,
            names=graph.names,
            links=graph.links,
            directed=graph.directed,
            reliable=plan.method.needs.reliable,
            rho=plan.facts.rho,
            schema=plan.schema,
            options=spec.options,
            tolerance=spec.tolerance,
            by_default=spec.method.by_default,
            tree_above=spec.method.tree_above,
            suitable=spec.method.suitable,
            parents=list(routes.parents) if routes else [],
            every_link=bool(routes and routes.neighbours),
            positions=graph.positions,
            warnings=plan.warnings,
            schedule=plan.schedule
            and replace(plan.schedule, links=plan.schedule.links if plan.schedule.period > 1 else []),
        )

    def with_variables(self, n: int) -> "Brief":
        """With the method that the agents run, now that they know how many variables there are."""
        name = settled(
            MethodChoice(self.method, "", {}, by_default=self.by_default, tree_above=self.tree_above), n
        ).name
        return replace(self, scenario=self.scenario | {"algorithm": self.scenario["algorithm"] | {"name": name}})

    @property
    def routes(self) -> Routes | None:
        if not self.parents:
            return None
        neighbours = Graph(self.names, self.links).out_neighbours if self.every_link else []
        return Routes(self.names, self.parents, neighbours)

    @cached_property
    def family(self) -> Family:
        return make_family(self.scenario["cost"]["kind"], self.scenario["cost"])

    @property
    def asynchronous(self) -> bool:
        return bool(self.schedule and self.schedule.asynchronous)

    @property
    def dropouts(self) -> int:
        return int(self.scenario["run"].get("dropouts", 0))

    def first_round(self, agent: int) -> int:
        return self.schedule.joins.get(agent, 1) if self.schedule else 1

    @property
    def drops(self) -> bool:
        return bool(self.scenario["cost"].get("missing") == "drop")

    @property
    def method(self) -> str:
        return str(self.scenario["algorithm"]["name"])
