"""The Alternating Direction Method of Multipliers, in the paper's edge form."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import Method, Needs, State, Takes, geometric
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class Admm(Method):
    """x⁺ minimises f(x) + Σ_j y_ijᵀ(x - z_ij) + (δ/2) |x - z_ij|², by Newton's method or by Clarabel. Then

        z_ij = (x_i + x_j)/2        y_ij += δ (x_i - z_ij)

    The printed z also has (y_ij + y_ji)/(2δ), which stays zero. Only the sums over j are kept.
    """

    delta: float = 5.0
    needs: ClassVar[Needs] = Needs(fixed_graph=True, weights=False)
    takes: ClassVar[Takes] = Takes(variables=limits.FULL_HESSIAN_DIMENSION, private=True)
    full_hessian: ClassVar[bool] = True
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"delta": geometric(0.01, 1000, 16)}

    def check(self) -> None:
        super().check()
        self.require("delta", self.delta > 0, "above 0")

    def on_held_entries(self) -> Method:
        return AdmmOnHeldEntries(self.delta)

    def start(self, node: Node, x0: Array) -> State:
        return State(x=x0, y=np.zeros_like(x0), z=node.out_degree * x0)

    def send(self, node: Node, state: State) -> Array:
        return node.cost.penalised_minimiser(state.y - self.delta * state.z, self.delta * node.out_degree, state.x)

    def receive(self, node: Node, state: State, sent: Array, inbox: Array) -> None:
        gap = node.gap(sent, inbox) / 2
        state.x = sent
        state.z = node.out_degree * sent - gap
        state.y = state.y + self.delta * gap


@dataclass(frozen=True)
class AdmmOnHeldEntries(Method):
    """The same for each entry, on the links whose two ends both need it.

    An agent that only relays an entry has no cost in it. `needed` has its values of all that it needs.
    """

    delta: float
    needs: ClassVar[Needs] = Admm.needs
    takes: ClassVar[Takes] = Admm.takes

    def size(self, n: int) -> None:
        return None

    def start(self, node: Node, x0: Array) -> State:
        links = node.entries_by_link
        needed = np.zeros(len(links.degrees))
        needed[links.held] = x0
        return State(x=x0, needed=needed, y=np.zeros_like(needed), z=links.degrees * needed)

    def send(self, node: Node, state: State) -> dict[str, Array]:
        links = node.entries_by_link
        pull = state.y - self.delta * state.z
        weights = self.delta * links.degrees
        state.needed = -pull / np.where(weights > 0, weights, 1.0)
        state.needed[links.held] = node.cost.penalised_minimiser(pull[links.held], weights[links.held], state.x)
        pairs = zip(node.sources, links.by_source, strict=True)
        return {neighbour: state.needed[places] for neighbour, places in pairs if len(places)}

    def receive(self, node: Node, state: State, sent: object, inbox: list[Array | None]) -> None:
        links = node.entries_by_link
        gap = np.zeros(len(state.needed))
        for places, theirs in zip(links.by_source, inbox, strict=True):
            if len(places):
                gap[places] += (state.needed[places] - theirs) / 2
        state.x = state.needed[links.held]
        state.z = links.degrees * state.needed - gap
        state.y = state.y + self.delta * gap
