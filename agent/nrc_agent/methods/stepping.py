"""How an agent of `guarded` or `gossip` moves its own point toward the network's Newton point."""

from math import inf, isfinite

import numpy as np

from nrc_agent.common.arrays import ROUNDING, Array, definite, norm, unpack
from nrc_agent.common.errors import NotFinite
from nrc_agent.constraints.quadratic import Infeasible, minimise
from nrc_agent.methods.base import State
from nrc_agent.methods.node import Node
from nrc_agent.methods.nrc import newton_model

SHORTEST = 1e-4  # share of a step
_RIPE = 0.03  # a step, relative to the size of x, after which the Newton point is a good start for the task


def first_state(node: Node, x0: Array) -> State:
    state = State(
        x=x0, averaging=True, ripe=False, measure=inf, caution=0.0, last_step=np.zeros_like(x0), first_gain=0.0
    )
    try:
        linearise(node, state, x0)
    except NotFinite:
        if not node.cost.rows:  # on a table, Newton's method has a start of its own to fall back on
            raise
        state.averaging = False
    return state


def step_toward_newton_point(node: Node, state: State, z: Array) -> Array | None:
    """Toward `state.x`. None if no step is short enough. It also judges whether that point is ripe."""
    direction = state.x - state.point
    gain = float(direction @ z @ direction)
    state.first_gain = state.first_gain or gain
    size = max(float(state.x @ z @ state.x), 1e-3 * state.first_gain)
    state.ripe = state.ripe or (not state.caution and gain <= _RIPE**2 * size)
    length = _step_length(node, state, z, direction, gain)
    return None if length < SHORTEST else length * direction


def find_newton_point(node: Node, z: Array, y: Array, guess: Array) -> Array | None:
    """The minimiser of ½ xᵀzx - yᵀx, with the penalty and the constraints that all know, if it is clear."""
    if not node.region:
        newton_point = solver.solve(y) if (solver := definite(z)) else None
    else:
        try:
            solution = minimise(node.region, z, z @ guess - y, guess)
        except (Infeasible, np.linalg.LinAlgError):
            return None
        newton_point = solution.x if solution.optimal else None
    return newton_point if newton_point is not None and newton_point.dot(newton_point) < 1e80 else None


def linearise(node: Node, state: State, point: Array) -> None:
    state.point = point
    state.value = node.cost.value(point)
    state.gradient, hessian = node.cost.cautious(point, state.caution) if state.caution else node.cost.newton(point)
    state.model = newton_model(point, state.gradient, hessian)
    state.own_z = np.abs(hessian.diagonal())
    if not (isfinite(state.value) and np.isfinite(state.model).all()):
        raise NotFinite


def _step_length(node: Node, state: State, z: Array, direction: Array, gain: float) -> float:
    last = state.last_step
    # Where Newton's steps repeat themselves the cost flattens out ahead, and up to twice the step saves epochs.
    overlap = float(direction @ z @ last)
    last_gain = float(last @ z @ last)
    stride = 1.0
    if not node.region and overlap > 0 and gain * last_gain > 0:
        repeated = overlap / last_gain
        stride += overlap / gain * repeated * min(repeated, 1.0) ** 2
    length = _backtrack(node, state, direction, gain, stride)
    if length < 0.5:
        state.caution = 1.0
    elif length >= 1:
        state.caution = state.caution / 10 if state.caution > 2e-3 else 0.0
    state.last_step = direction * (length >= 1)
    return length


def _backtrack(node: Node, state: State, direction: Array, gain: float, length: float) -> float:
    """The longest step tried on which the own cost exceeds its model by at most half of the predicted gain."""
    n = len(direction)
    slope = state.gradient.dot(direction)
    curvature = direction @ unpack(state.model[n:], n) @ direction
    noise = 64 * ROUNDING * (abs(state.value) + np.abs(state.gradient).dot(np.abs(state.point)))
    reach = 1e3 * max(norm(state.point), 1.0) / max(norm(direction), 1e-300)
    while length >= SHORTEST:
        excess = node.cost.trial_value(state.point + length * direction) - state.value - length * slope
        newton = min(length, 1.0)
        if isfinite(excess) and excess - length**2 / 2 * curvature <= 0.5 * (newton - newton**2 / 2) * gain + noise:
            return length
        length = 1.0 if length > 1 else min(length / 2, reach)
    return 0.0
