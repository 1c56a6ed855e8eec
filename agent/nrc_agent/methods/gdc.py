"""Gradient Descent Consensus, from the paper.

It is the method of nrc.py with the identity as h. Then g = x - ∇f, and z is one number that tends to 1. So x moves by ε
times the agents' mean gradient.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import geometric
from nrc_agent.methods.jc import Jc
from nrc_agent.methods.node import Node


@dataclass(frozen=True)
class Gdc(Jc):
    """It needs no second derivatives, and its work and its messages grow as n."""

    epsilon: float = 0.01
    _stacks: ClassVar[bool] = True
    grid: ClassVar[dict[str, tuple[float, ...]]] = {"epsilon": geometric(1e-6, 1, 19)}

    def size(self, n: int) -> int:
        return n + 1

    def model(self, node: Node, x: Array) -> Array:
        return np.concatenate((x - node.cost.gradient(x), np.ones_like(x[:1])))

    def curvature(self, packed: Array, n: int) -> Array:
        return packed.reshape(())
