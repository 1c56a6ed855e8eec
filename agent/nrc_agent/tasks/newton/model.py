"""The quadratic model at an iterate: its Newton step, and a norm for steps that is free of the variables' units.

With the whole Hessian H = LLᵀ the step comes from Cholesky's factor, and |Lᵀs| is the norm. With only its diagonal,
the step comes from preconditioned conjugate gradients (Nocedal and Wright, algorithms 5.3 and 7.1).
"""

from abc import ABC, abstractmethod
from functools import cached_property
from math import inf, sqrt
from typing import NamedTuple, Self

import numpy as np

from nrc_agent.aggregation.queries.evaluation import Evaluation
from nrc_agent.aggregation.queries.hessian_product import MultiplyByHessian
from nrc_agent.common.arrays import LEAST_CURVATURE, LEAST_SIZE, ROUNDING, Array, Definite, definite, irregular, norm
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.task import Task

FLAT = Definite.PIVOT  # a curvature under this share of the diagonal's is rounding
_ILL_CONDITIONED = 1e8  # beyond this, a solve loses half of the digits
_SMALL_CHANGE = 1e-3  # of the Hessian. Below it, a matrix norm bounds the change well enough to spare the eigenvalues
_MOST_PRODUCTS = 300  # in one solve; a checkpoint holds them all


class Model(ABC):
    step: Array
    solve_error = 0.0  # the share of the step by which the solve itself may be off
    subgradient: Array | float = 0.0  # what an L1 penalty and constraints add to the gradient
    is_ill_conditioned = False  # a direction may be so flat that rounding hides its slope

    def __init__(self, at: Evaluation, centring: Centring) -> None:
        self.at = at
        self.centring = centring

    @property
    def newton_point(self) -> Array:
        return self.at.point + self.step

    @property
    def least_value(self) -> float:
        """The model's value at the Newton point, without any L1 penalty."""
        return self.at.value + float((self.at.gradient - self.subgradient) @ self.step) / 2

    @abstractmethod
    def norm(self, step: Array) -> float: ...

    @abstractmethod
    def dual_norm(self, gradient: Array) -> float:
        """About the norm of the step that this gradient would give."""

    @property
    @abstractmethod
    def entry_bounds(self) -> Array:
        """How much a step of norm 1 can change each entry of the user's x."""

    @abstractmethod
    def curvature_ratios(self, other: Evaluation) -> tuple[float, float]:
        """The least and the greatest factor by which the curvature there differs, over all directions."""

    @abstractmethod
    def perturbation(self, draw: int) -> Array:
        """An irregular step, of about norm 1 along each direction."""

    def rebuilt_at(self, other: Evaluation, forcing: float) -> Task["Model | None"]:
        """The same kind of model, at the latest evaluation."""
        return model_at(other, self.centring, forcing)

    def curvature_change(self, other: Evaluation) -> float:
        """The largest share by which the curvature there differs, in any direction."""
        if not other.is_finite:
            return inf
        least, greatest = self.curvature_ratios(other)
        return max(1 - least, greatest - 1)

    @cached_property
    def rounding(self) -> float:
        """A generous guess at the norm of a step that comes from rounding alone."""
        at = self.at
        scales = np.sqrt(np.abs(at.diagonal))
        of_point = float(scales @ np.abs(at.point))
        of_residuals = sqrt(at.value_size)  # a sum of squares has residuals of that size
        gradient_terms = at.gradient_size + scales * of_residuals
        # The errors of a sum have no fixed signs, so two patterns are tried.
        of_gradient = max(self.dual_norm(gradient_terms * irregular(len(scales), draw)) for draw in range(2))
        return ROUNDING * (of_point + of_residuals + of_gradient + LEAST_SIZE * float(scales.min()))


class Factorisation(NamedTuple):
    """Of a positive definite matrix LLᵀ."""

    factor: Array  # L
    inverse: Array  # L⁻¹, which maps gradients to coordinates in which the matrix is the identity
    condition: float  # the largest entry on the inverse's diagonal, once the matrix is scaled to a unit diagonal

    @classmethod
    def of(cls, matrix: Array) -> tuple[Self, Definite]:
        """Raises LinAlgError unless the matrix is clearly positive definite."""
        solver = definite(matrix)
        if not solver:
            raise np.linalg.LinAlgError
        factor = solver.factor()
        scales = np.sqrt(matrix.diagonal())
        inverse = np.linalg.inv(factor / scales[:, None]) / scales
        condition = float((np.square(inverse).sum(axis=0) * matrix.diagonal()).max())
        if not condition < 1 / FLAT:  # pivots alone can hide a flat direction
            raise np.linalg.LinAlgError
        return cls(factor, inverse, condition), solver


class DenseModel(Model):
    """Steps are measured in the Hessian's own norm."""

    def __init__(self, at: Evaluation, centring: Centring, factorisation: Factorisation, step: Array) -> None:
        super().__init__(at, centring)
        self._factor, self._inverse, condition = factorisation
        self.step = step
        self.solve_error = ROUNDING * condition
        self.is_ill_conditioned = condition > _ILL_CONDITIONED

    def norm(self, step: Array) -> float:
        return norm(step @ self._factor)

    def dual_norm(self, gradient: Array) -> float:
        return norm(self._inverse @ gradient)

    @cached_property
    def entry_bounds(self) -> Array:
        """These are the roots of the diagonal of the inverse Hessian, for the user's x."""
        return np.asarray(np.linalg.norm(self.centring.step_to_user(self._inverse.T), axis=1))

    def sandwich(self, middle: Array | None) -> Array:
        """H⁻¹ M H⁻¹ for the user's x, where M is for the centred point. None stands for H itself."""
        root = self.centring.step_to_user(self._inverse.T)
        return np.asarray(root @ (root.T if middle is None else self._inverse @ middle @ self._inverse.T @ root.T))

    def curvature_ratios(self, other: Evaluation) -> tuple[float, float]:
        change = self._inverse @ (other.hessian - self.at.hessian) @ self._inverse.T
        if not np.isfinite(change).all():
            return -inf, inf
        bound = float(np.linalg.norm(change))
        if bound < _SMALL_CHANGE:
            return 1 - bound, 1 + bound
        ratios = 1 + np.linalg.eigvalsh(change)
        return float(ratios[0]), float(ratios[-1])

    def perturbation(self, draw: int) -> Array:
        return np.asarray(irregular(len(self._inverse), draw) @ self._inverse)


class IterativeModel(Model):
    """Only the Hessian's diagonal and its products are known. Steps are measured in the diagonal's norm."""

    def __init__(self, at: Evaluation, centring: Centring) -> None:
        super().__init__(at, centring)
        self._scales = np.sqrt(at.diagonal)
        self._least_eigenvalue = 1.0  # of the scaled Hessian, as far as the solve has seen

    def solve(self, forcing: float) -> Task[bool]:
        """Until the residual has shrunk by the factor `forcing`. False if a direction is flat."""
        diagonal = self.at.diagonal
        residual = -self.at.gradient
        direction = residual / diagonal
        self.step = np.zeros_like(residual)
        squared_residual = float(residual @ direction)  # in the preconditioner's norm
        goal = forcing**2 * squared_residual
        most_products = min(3 * len(residual) + 10, _MOST_PRODUCTS)  # n would do, but for rounding
        alphas: list[float] = []
        betas: list[float] = []
        while squared_residual > goal and len(alphas) < most_products:
            product = yield MultiplyByHessian(direction)
            curvature = float(direction @ product)
            if not curvature > FLAT * float(direction @ (diagonal * direction)):
                return False
            alphas.append(squared_residual / curvature)
            self.step = self.step + alphas[-1] * direction
            residual = residual - alphas[-1] * product
            before = squared_residual
            squared_residual = float(residual @ (residual / diagonal))
            betas.append(squared_residual / before)
            direction = residual / diagonal + betas[-1] * direction
        if alphas:
            self._least_eigenvalue = max(_least_ritz_value(np.array(alphas), np.array(betas[:-1])), FLAT)
            self.solve_error = sqrt(squared_residual) / self._least_eigenvalue / self.norm(self.step)
        return True

    def norm(self, step: Array) -> float:
        return norm(self._scales * step)

    def dual_norm(self, gradient: Array) -> float:
        return norm(gradient / self._scales) / self._least_eigenvalue

    @cached_property
    def entry_bounds(self) -> Array:
        return self.centring.deviation_to_user(1 / self._scales)

    def curvature_ratios(self, other: Evaluation) -> tuple[float, float]:
        ratios = other.diagonal / self.at.diagonal
        return float(ratios.min()), float(ratios.max())

    def perturbation(self, draw: int) -> Array:
        return np.asarray(irregular(len(self.step), draw) / self._scales)


def _least_ritz_value(alphas: Array, betas: Array) -> float:
    """The coefficients of conjugate gradients make up Lanczos's tridiagonal matrix (Saad, "Iterative Methods for
    Sparse Linear Systems", section 6.7.3), whose eigenvalues approach the Hessian's."""
    diagonal = 1 / alphas + np.append(0.0, betas / alphas[:-1])
    below = np.sqrt(betas) / alphas[:-1]
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(below, -1))[0])


def model_at(at: Evaluation, centring: Centring, forcing: float) -> Task[Model | None]:
    """None unless the Hessian is clearly positive definite. `at` must be the latest evaluation."""
    if not (at.is_finite and at.diagonal.min() > LEAST_CURVATURE):
        return None
    if at.hessian.ndim == 1:
        iterative = IterativeModel(at, centring)
        is_definite = yield from iterative.solve(forcing)
        return iterative if is_definite else None
    try:
        factorisation, solver = Factorisation.of(at.hessian)
    except np.linalg.LinAlgError:
        return None
    return DenseModel(at, centring, factorisation, solver.solve(-at.gradient))
