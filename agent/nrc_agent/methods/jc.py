"""Jacobi Consensus, from the paper.

It is the method of nrc.py with only the Hessian's diagonal as h. z is then a vector, and the Newton point is y / z
entry by entry. That is cheap, but slow where the variables are strongly coupled.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.methods.node import Node
from nrc_agent.methods.nrc import Nrc


@dataclass(frozen=True)
class Jc(Nrc):
    """Its work and its messages grow as n, where those of `Nrc` grow as n²."""

    epsilon: float = 0.5
    full_hessian: ClassVar[bool] = False
    _stacks: ClassVar[bool] = True

    def size(self, n: int) -> int:
        return 2 * n

    def model(self, node: Node, x: Array) -> Array:
        gradient, diagonal = node.cost.jacobi(x)
        return np.concatenate((diagonal * x - gradient, diagonal))

    def newton_point(self, y: Array, packed_z: Array) -> Array:
        return y / np.where(packed_z.min(axis=0) >= self.c / 2, packed_z, self.c / 2)

    def curvature(self, packed: Array, n: int) -> Array:
        return packed
