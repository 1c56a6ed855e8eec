"""How far the agents are from the answer, for an observer who knows it. Each error is a relative square."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from nrc.core.log.held import Held
from nrc.simulation.engine import Step
from nrc.simulation.reference import Reference
from nrc_agent.aggregation.blocks import private_variables
from nrc_agent.common.arrays import LEAST_SIZE, Array, norm, scale_of
from nrc_agent.conic.programme import Linearisation
from nrc_agent.cvxpy.border import inequalities_of
from nrc_agent.cvxpy.cost import CoupledCost
from nrc_agent.rounds.solver import Solver
from nrc_protocol.control import Schema

TIE = (
    "the minimiser is not unique, so the error is the square of the cost's relative error, or of the constraints' "
    "relative violation if that is larger"
)


class Error(Protocol):
    def of(self, step: Step, solvers: Sequence[Solver]) -> float: ...


class EstimateError:
    """The relative MSE of the agents' estimates of x."""

    def __init__(self, optimum: Array) -> None:
        self._optimum = optimum
        self._size = scale_of(optimum) ** 2

    def of(self, step: Step, solvers: Sequence[Solver]) -> float:
        gaps = (step.estimates if step.present is True else step.estimates[step.present]) - self._optimum
        return float(np.vdot(gaps, gaps)) / len(gaps) / self._size


class HeldError:
    """The same where each agent holds a part of x, and has the rest filled in."""

    def __init__(self, optimum: Array, held: Held) -> None:
        self._optimum = optimum
        self._held = held

    def of(self, step: Step, solvers: Sequence[Solver]) -> float:
        return float(self._held.errors(step.estimates, self._optimum).mean())


class _Point(NamedTuple):
    """One agent's variables."""

    private: Array
    estimate: Array


class _CoupledError:
    def __init__(self, reference: Reference) -> None:
        self.costs = [oracle.cost for oracle in reference.oracles if isinstance(oracle.cost, CoupledCost)]
        self.answer = [
            self._point(agent, private_variables(oracle), reference.estimate_of(agent))
            for agent, oracle in enumerate(reference.oracles)
        ]

    def _point(self, agent: int, private: Array | None, estimate: Array) -> _Point:
        return _Point(np.zeros(self.costs[agent].programme().private) if private is None else private, estimate)

    def points_of(self, solvers: Sequence[Solver]) -> list[_Point]:
        return [self._point(agent, one.private_variables(), one.state.x) for agent, one in enumerate(solvers)]


class StackedError(_CoupledError):
    """Of all agents' variables, stacked: each one's private ones, and its copy of the shared ones that it holds."""

    def __init__(self, reference: Reference) -> None:
        super().__init__(reference)
        self._optimum = self._stacked(self.answer)

    def _stacked(self, points: Sequence[_Point]) -> Array:
        return np.concatenate([cost.users_variables(*point) for cost, point in zip(self.costs, points, strict=True)])

    def of(self, step: Step, solvers: Sequence[Solver]) -> float:
        return (norm(self._stacked(self.points_of(solvers)) - self._optimum) / scale_of(self._optimum)) ** 2


class CostError(_CoupledError):
    """Where the minimiser is not unique, a distance from one of them would mean nothing.

    That the agents' copies of a shared variable are equal counts as one of the constraints.
    """

    def __init__(self, reference: Reference, schema: Schema) -> None:
        super().__init__(reference)
        self._is_inequality = np.array(inequalities_of(schema), dtype=bool)
        n = len(schema.variables)
        shared = n - len(self._is_inequality)
        self._held = Held([cost.front.held if cost.front else range(n) for cost in self.costs], n)
        self._is_shared = self._held.entries < shared
        self._couplings = self._held.entries[~self._is_shared] - shared
        sizes = [np.abs(cost.variables_at(*point)) for cost, point in zip(self.costs, self.answer, strict=True)]
        best = list(zip(self._linearised(self.answer), sizes, strict=True))
        self._least = sum(at.value for at, _ in best)
        self._coupling_size = scale_of(self._summed([at.matrices.absolute.coupling @ v for at, v in best]))
        self._rows_size = scale_of(np.concatenate([at.matrices.absolute.rows @ v for at, v in best]))
        self._shared_size = scale_of(np.concatenate([point.estimate for point in self.answer])[self._is_shared])

    def _linearised(self, points: Sequence[_Point]) -> list[Linearisation]:
        pairs = zip(self.costs, points, strict=True)
        return [cost.programme().linearise(cost.variables_at(*point), np.zeros(0)) for cost, point in pairs]

    def _summed(self, terms: Sequence[Array]) -> Array:
        return np.bincount(self._couplings, np.concatenate(terms), len(self._is_inequality)).astype(float)

    def of(self, step: Step, solvers: Sequence[Solver]) -> float:
        points = self.points_of(solvers)
        parts = self._linearised(points)
        total = self._summed([at.coupling_values for at in parts])
        pairs = zip(self.costs, parts, strict=True)
        own = [cost.programme().cones.clipped(-at.row_values) + at.row_values for cost, at in pairs]
        copies = np.concatenate([point.estimate for point in points])
        differences = copies - self._held.filling(copies)[self._held.entries]
        errors = (
            abs(sum(at.value for at in parts) - self._least) / max(abs(self._least), LEAST_SIZE),
            norm(np.where(self._is_inequality, np.maximum(total, 0.0), total)) / self._coupling_size,
            norm(np.concatenate(own)) / self._rows_size,
            norm(differences[self._is_shared]) / self._shared_size,
        )
        return float(np.max(errors)) ** 2
