"""What a coordinator knows about a run. It has no data, so it can travel to a machine that may see none."""

from dataclasses import dataclass
from typing import Any

from nrc_agent.data.dataset import Schema
from nrc_scenarios.plan import Plan


@dataclass(frozen=True)
class Brief:
    name: str
    scenario: dict[str, Any]  # resolved
    fingerprint: str
    names: list[str]
    links: list[list[int]]
    directed: bool
    lossy: bool
    rho: float
    schema: Schema | None

    @classmethod
    def of(cls, plan: Plan) -> "Brief":
        graph, links = plan.graph, [list(link) for link in plan.graph.links]
        fingerprint, rho = plan.specs[0].scenario, plan.facts.rho
        return cls(
            plan.name,
            plan.resolved,
            fingerprint,
            graph.names,
            links,
            graph.directed,
            plan.method.lossy,
            rho,
            plan.schema,
        )

    @property
    def run(self) -> dict[str, Any]:
        table: dict[str, Any] = self.scenario["run"]
        return table
