"""How far the agents are from the answer, for an observer who knows it. Each error is a relative square."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from nrc.simulation.engine import Step
from nrc.simulation.reference import Reference
from nrc_agent.aggregation.blocks import private_variables
from nrc_agent.common.arrays import LEAST_SIZE, Array, norm, scale_of
from nrc_agent.conic.programme import Linearisation
from nrc_agent.cvxpy.cost import CoupledCost
from nrc_agent.rounds.solver import Solver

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


class _CoupledError:
    def __init__(self, reference: Reference) -> None:
        costs = [oracle.cost for oracle in reference.oracles]
        self.programmes = [cost.programme() for cost in costs if isinstance(cost, CoupledCost)]
        self.answer = [
            self._variables(agent, private_variables(oracle), reference.solution.x)
            for agent, oracle in enumerate(reference.oracles)
        ]

    def _variables(self, agent: int, private: Array | None, estimate: Array | None) -> Array:
        programme = self.programmes[agent]
        assert estimate is not None
        return np.append(np.zeros(programme.private) if private is None else private, estimate[: programme.shared])

    def variables_of(self, solvers: Sequence[Solver]) -> list[Array]:
        return [self._variables(agent, one.private_variables(), one.state.x) for agent, one in enumerate(solvers)]


class StackedError(_CoupledError):
    """Of all agents' variables, stacked: each one's private ones, and its copy of those that are shared."""

    def __init__(self, reference: Reference) -> None:
        super().__init__(reference)
        self._optimum = self._stacked(self.answer)

    def _stacked(self, variables: Sequence[Array]) -> Array:
        pairs = zip(self.programmes, variables, strict=True)
        return np.concatenate([np.append(one.users_values(v[: one.private]), v[one.private :]) for one, v in pairs])

    def of(self, step: Step, solvers: Sequence[Solver]) -> float:
        return (norm(self._stacked(self.variables_of(solvers)) - self._optimum) / scale_of(self._optimum)) ** 2


class CostError(_CoupledError):
    """Where the minimiser is not unique, a distance from one of them would mean nothing."""

    def __init__(self, reference: Reference, is_inequality: Sequence[bool]) -> None:
        super().__init__(reference)
        self._is_inequality = np.array(is_inequality, dtype=bool)
        best = list(zip(self._linearised(self.answer), map(np.abs, self.answer), strict=True))
        self._least = sum(at.value for at, _ in best)
        self._coupling_size = scale_of(np.sum([at.matrices.absolute.coupling @ sizes for at, sizes in best], axis=0))
        self._rows_size = scale_of(np.concatenate([at.matrices.absolute.rows @ sizes for at, sizes in best]))

    def _linearised(self, variables: Sequence[Array]) -> list[Linearisation]:
        return [one.linearise(v, np.zeros(0)) for one, v in zip(self.programmes, variables, strict=True)]

    def of(self, step: Step, solvers: Sequence[Solver]) -> float:
        parts = self._linearised(self.variables_of(solvers))
        total = np.sum([at.coupling_values for at in parts], axis=0)
        own = [
            one.cones.clipped(-at.row_values) + at.row_values for one, at in zip(self.programmes, parts, strict=True)
        ]
        errors = (
            abs(sum(at.value for at in parts) - self._least) / max(abs(self._least), LEAST_SIZE),
            norm(np.where(self._is_inequality, np.maximum(total, 0.0), total)) / self._coupling_size,
            norm(np.concatenate(own)) / self._rows_size,
        )
        return float(np.max(errors)) ** 2
