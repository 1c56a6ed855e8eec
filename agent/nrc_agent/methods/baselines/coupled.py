"""What the baselines for coupled problems share. `state.x` is an agent's prices, and `state.private` its variables."""

from abc import ABC
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from nrc_agent.common.errors import InputError, listing, quoted
from nrc_agent.cvxpy.cost import CoupledCost
from nrc_agent.methods.base import FIXED_GRAPH, CostKind, Method, Needs
from nrc_agent.methods.node import Node

if TYPE_CHECKING:
    from nrc_agent.cvxpy.local_solver import LocalSolver


@dataclass(frozen=True)
class PriceMethod(Method, ABC):
    _costs: ClassVar[tuple[CostKind, ...]] = ("coupled",)
    needs: ClassVar[Needs] = FIXED_GRAPH


def local_solver(node: Node) -> "LocalSolver":
    cost = node.cost
    assert isinstance(cost, CoupledCost) and cost.schema.border
    if shared := cost.schema.border.shared:
        raise InputError(
            f"the method takes only coupling constraints, but {listing([quoted(one.name) for one in shared])} is "
            'shared. Set algorithm.name = "interior-point".'
        )
    return cost.local_solver
