"""Everything that one agent is told: its own cost, its links, and facts about the graph."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class GraphFacts:
    """What every agent knows about the graph. Nothing here depends on the costs."""

    agents: int
    diameter: int  # an upper bound on large graphs
    rho: float
    largest_degree: int
    epoch: list[list[float]]  # for each round of an epoch, (a, c) in v + a (Pv - v) + c (v - previous v)
    leftover: float  # the share of a disagreement that outlives an epoch


@dataclass(frozen=True)
class Spec:
    """One agent's part of a scenario. Agents are numbered by their place in the scenario's order."""

    index: int
    name: str
    sources: list[int]  # who sends to this agent, in the order of every sum
    targets: list[int]  # who it sends to
    peer_names: dict[str, str]  # by index, as text, because JSON has no integer keys
    weights: list[float]  # one for each source
    tree: dict[str, Any]  # for the stopping audit: "parent" is the source of news, "children" send up their sums
    facts: GraphFacts
    cost: dict[str, Any]
    method: dict[str, Any]
    x0: float | list[float]
    x0_spread: float
    seed: int
    rounds: int
    tolerance: float
    scenario: str  # a fingerprint of all that must be the same at every site
    options: dict[str, Any] = field(default_factory=dict)  # waiting times, logging and tracing
    faults: dict[str, Any] = field(default_factory=dict)

    def name_of(self, index: int) -> str:
        return self.peer_names.get(str(index), self.name if index == self.index else f"number {index}")

    def as_dict(self) -> dict[str, Any]:
        return {**vars(self), "facts": vars(self.facts)}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Spec":
        return cls(**{**fields, "facts": GraphFacts(**fields["facts"])})
