"""The quadratic model at a probe: its Newton step, and a way to measure steps that is free of the columns' units."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import inf, sqrt

import numpy as np

from nrc_agent.arrays import ROUNDING, Array, Definite, definite, irregular, norm
from nrc_agent.costs.centring import Centring
from nrc_agent.tasks.newton.questions import PRODUCT, Ask, Asking, Probe

_ILL_CONDITIONED = 1e8
_MOST_PRODUCTS = 300  # in one solve; a checkpoint holds them all


class Model(ABC):
    """A step of `length` 1 changes entry k of the user's x by at most `reach[k]`."""

    at: Probe
    step: Array
    inexact = 0.0  # the share of the step by which the solve itself may be off
    tilt: Array | float = 0.0  # what a penalty and constraints add to the gradient
    fragile = False  # a direction may be so flat that rounding hides its slope

    def __init__(self, at: Probe, centring: Centring) -> None:
        self.at, self.centring = at, centring

    @property
    def target(self) -> Array:
        return self.at.point + self.step

    @abstractmethod
    def length(self, step: Array) -> float: ...

    @property
    @abstractmethod
    def reach(self) -> Array: ...

    @abstractmethod
    def pull(self, gradient: Array) -> float:
        """About the length of the step that this gradient would give."""

    @abstractmethod
    def curvature_ratios(self, other: Probe) -> tuple[float, float]:
        """The least and the greatest factor by which the curvature there differs, over all directions."""

    @abstractmethod
    def jitter(self, draw: int) -> Array:
        """An irregular step, of about length 1 along each direction."""

    def again(self, there: Probe, accuracy: float) -> Asking["Model | None"]:
        """The same kind of model at the latest probe."""
        return model_at(there, self.centring, accuracy)

    def change(self, other: Probe) -> float:
        if not other.finite:
            return inf
        least, greatest = self.curvature_ratios(other)
        return max(1 - least, greatest - 1)

    @cached_property
    def noise(self) -> float:
        """A generous guess at the length of a step that comes from rounding alone."""
        at, root = self.at, np.sqrt(np.abs(self.at.diagonal))
        residuals = sqrt(at.value_size)
        terms = at.gradient_size + root * residuals
        summing = max(self.pull(terms * irregular(len(root), draw)) for draw in range(2))
        return ROUNDING * (float(root @ np.abs(at.point)) + residuals + summing + 1e-6 * float(root.min()))


class DenseModel(Model):
    """Lengths are in the Hessian's own norm."""

    def __init__(self, at: Probe, centring: Centring) -> None:
        super().__init__(at, centring)
        self.step = self._factorise(at.curvature).solve(-at.gradient)

    def _factorise(self, curvature: Array) -> Definite:
        if not (solver := definite(curvature)):
            raise np.linalg.LinAlgError
        self._factor, root = solver.factor(), np.sqrt(curvature.diagonal())
        self._whiten = np.linalg.inv(self._factor / root[:, None]) / root
        flatness = float((np.square(self._whiten).sum(axis=0) * curvature.diagonal()).max())
        if not flatness < 1 / solver.PIVOT:  # pivots alone can hide a flat direction
            raise np.linalg.LinAlgError
        self.inexact, self.fragile = ROUNDING * flatness, flatness > _ILL_CONDITIONED
        return solver

    def length(self, step: Array) -> float:
        return norm(step @ self._factor)

    @cached_property
    def reach(self) -> Array:
        return np.asarray(np.linalg.norm(self.centring.step_to_user(self._whiten.T), axis=1))

    def pull(self, gradient: Array) -> float:
        return norm(self._whiten @ gradient)

    def curvature_ratios(self, other: Probe) -> tuple[float, float]:
        change = self._whiten @ (other.curvature - self.at.curvature) @ self._whiten.T
        if not np.isfinite(change).all():
            return -inf, inf
        if (bound := float(np.linalg.norm(change))) < 1e-3:
            return 1 - bound, 1 + bound
        ratios = 1 + np.linalg.eigvalsh(change)
        return float(ratios[0]), float(ratios[-1])

    def jitter(self, draw: int) -> Array:
        return np.asarray(irregular(len(self._whiten), draw) @ self._whiten)


class IterativeModel(Model):
    """Only the Hessian's diagonal and its products are known. Lengths are in the diagonal's norm."""

    def __init__(self, at: Probe, centring: Centring) -> None:
        super().__init__(at, centring)
        self._root = np.sqrt(at.diagonal)
        self.flattest = 1.0  # the least eigenvalue of the scaled Hessian, as far as the solve has seen

    def solve(self, accuracy: float) -> Asking[bool]:
        """By conjugate gradients, until the residual has shrunk by that factor. False if a direction is flat."""
        diagonal, residual = self.at.diagonal, -self.at.gradient
        self.step, direction = np.zeros_like(residual), residual / diagonal
        size = first = float(residual @ direction)
        strides, carries = list[float](), list[float]()
        while size > accuracy**2 * first and len(strides) < min(3 * len(residual) + 10, _MOST_PRODUCTS):
            image = yield Ask(PRODUCT, direction)
            curvature = float(direction @ image)
            if not curvature > 1e-13 * float(direction @ (diagonal * direction)):
                return False
            strides.append(size / curvature)
            self.step, residual = self.step + strides[-1] * direction, residual - strides[-1] * image
            size, previous = float(residual @ (residual / diagonal)), size
            carries.append(size / previous)
            direction = residual / diagonal + carries[-1] * direction
        if strides:
            self.flattest = max(_least_ritz_value(np.array(strides), np.array(carries[:-1])), 1e-13)
            self.inexact = sqrt(size) / self.flattest / self.length(self.step)
        return True

    def length(self, step: Array) -> float:
        return norm(self._root * step)

    @cached_property
    def reach(self) -> Array:
        return self.centring.deviation_to_user(1 / self._root)

    def pull(self, gradient: Array) -> float:
        return norm(gradient / self._root) / self.flattest

    def curvature_ratios(self, other: Probe) -> tuple[float, float]:
        ratios = other.diagonal / self.at.diagonal
        return float(ratios.min()), float(ratios.max())

    def jitter(self, draw: int) -> Array:
        return np.asarray(irregular(len(self.step), draw) / self._root)


def _least_ritz_value(strides: Array, carries: Array) -> float:
    """Conjugate gradients' coefficients make up Lanczos's tridiagonal matrix."""
    diagonal = 1 / strides + np.append(0.0, carries / strides[:-1])
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(np.sqrt(carries) / strides[:-1], -1))[0])


def model_at(at: Probe, centring: Centring, accuracy: float) -> Asking[Model | None]:
    """None unless the Hessian is clearly positive definite. `at` must be the latest probe."""
    if not (at.finite and at.diagonal.min() > 1e-290):
        return None
    if at.curvature.ndim == 1:
        iterative = IterativeModel(at, centring)
        return iterative if (yield from iterative.solve(accuracy)) else None
    try:
        return DenseModel(at, centring)
    except np.linalg.LinAlgError:
        return None
