"""The untuned method for time-varying graphs.

Like Newton-Raphson Consensus, it averages each agent's u = (g, h) into v = (y, z), and its estimate is the *Newton
point* z⁻¹y. But it averages by relaxed ADMM, in which a message that is lost, late or repeated does no harm. An agent
with d neighbours keeps a vector qⱼ for each, and in each step:

    v = (u + Σ qⱼ)/(1 + r d)
    it sends neighbour j the vector 2 r v − qⱼ, and its Newton point
    on a vector m from j:   qⱼ⁺ = 0.1 qⱼ + 0.9 m

The number r follows from how well the graph is connected. Forgetting qⱼ takes a departed neighbour's cost out of the
average. An agent moves the point at which it takes g and h only once its Newton point has settled, and agrees with its
neighbours' to a tenth of the move. It shortens moves as `guarded` does, and ends likewise on exact sums, whose
questions are repeated until they are answered. It takes an L1 penalty and shared constraints, but no private ones.
"""

from dataclasses import dataclass
from math import inf, sqrt
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array, norm, scale_of, triangle_size, unpack
from nrc_agent.common.errors import NotFinite, OutsideDomain
from nrc_agent.methods.base import Needs, State, TaskMethod
from nrc_agent.methods.node import Node
from nrc_agent.methods.stepping import find_newton_point, first_state, linearise, step_toward_newton_point
from nrc_agent.methods.views import PackedModels
from nrc_agent.spec import GraphFacts
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.minimise import minimise
from nrc_agent.tasks.task import Task

_RELAXATION = 0.9
_AGREED = 0.1  # of the step: how near the Newton points must be to each other
_FLAT_WAITS = 3  # times the patience, for which z may fail to be definite before the agent turns cautious
_BUDGET = 7  # times the patience, after which the root begins exact passes, ripe or not
_LEAST_HEARD = 0.2  # what a step counts for, however few neighbours it has heard


def _coupling(facts: GraphFacts) -> float:
    gap = facts.connectivity
    degree = facts.mean_degree
    return 1 / sqrt(gap * max(2 * degree - gap, degree)) if gap else 1.0


def _patience(facts: GraphFacts) -> float:
    """About the steps in which a change spreads."""
    return max(3.0, sqrt(2 * facts.mean_degree / facts.connectivity)) if facts.connectivity else 1.0


@dataclass(frozen=True)
class Gossip(TaskMethod, PackedModels):
    """Newton-Raphson consensus that averages by relaxed ADMM, and so needs no resending and no fixed graph.

    An agent holds its model u = (g, h), and a vector q_j for each of its d neighbours. In each step

        v = (u + Σ q_j) / (1 + r d)        v is (y, z), and the Newton point is τ = z⁻¹y
        it sends m_j = 2 r v - q_j, and τ
        on m from j:  q_j ← 0.1 q_j + 0.9 m

    Dropping q_j takes a neighbour's cost out of the average. The agent moves its point once its τ has settled and
    agrees with its neighbours'. An agent that cannot move stays, and exact passes finish the work.
    """

    needs: ClassVar[Needs] = Needs(fixed_agents=False, reliable=False, weights=False)
    full_hessian: ClassVar[bool] = True
    private_constraints: ClassVar[bool] = False
    _average_field: ClassVar[str] = "v"

    def size(self, n: int) -> int:
        return 2 * n + triangle_size(n)

    def start(self, node: Node, x0: Array) -> State:
        state = first_state(node, x0)
        count = len(node.sources)
        state.v, state.q, state.known = state.model, np.zeros((count, len(state.model))), np.zeros(count, dtype=bool)
        state.targets = np.tile(x0, (count, 1))
        state.waited = 0
        state.heard = 0.0
        state.overdue = False
        return state

    def send(self, node: Node, state: State) -> dict[str, Array] | None:
        if not state.averaging:
            return None
        r = _coupling(node.facts)
        present = np.array(node.present, dtype=bool)
        if not np.array_equal(present, state.known):
            state.q = np.where((present & state.known)[:, None], state.q, r * np.outer(present, state.v))
            state.known = present
            _average(node, state)
        messages = np.column_stack((2 * r * state.v - state.q, np.tile(state.x, (len(present), 1))))
        return {
            receiver: message for receiver, message, there in zip(node.targets, messages, present, strict=True) if there
        }

    def receive(self, node: Node, state: State, sent: object, inbox: Array) -> None:
        if not state.averaging:
            return
        n = len(state.x)
        heard = np.array(node.heard, dtype=bool) & state.known
        state.q[heard] += _RELAXATION * (inbox[heard, :-n] - state.q[heard])
        state.targets[heard] = inbox[heard, -n:]
        _average(node, state)
        z = unpack(state.v[n:], n)
        last = state.x
        patience = _patience(node.facts)
        if (newton_point := find_newton_point(node, z, state.v[:n], last)) is not None:
            state.x = newton_point
            state.measure = norm(newton_point - last) / scale_of(newton_point)
        state.waited += 1
        state.heard += max(float(heard.sum()) / max(state.known.sum(), 1), _LEAST_HEARD)
        if not node.calm:
            state.heard = 0.0
            state.ripe = False
        state.overdue = state.heard > _BUDGET * patience
        try:
            if newton_point is not None and state.waited >= patience and _agreed(state, z, last):
                _move(node, state, step_toward_newton_point(node, state, z))
            elif newton_point is None and state.waited >= _FLAT_WAITS * patience and state.caution < 1:
                state.caution = 1.0
                _move(node, state, None)
        except (NotFinite, OutsideDomain):
            state.averaging = False

    def task(self, context: TaskContext) -> Task[Solution]:
        return minimise(context)

    def starting_points(self, state: State, x0: Array) -> list[Array]:
        if not state.averaging or (state.overdue and not state.ripe):
            return [state.x, state.point, x0]
        return [state.x] if state.ripe else []

    def is_active(self, state: State) -> bool:
        return bool(state.averaging and state.ripe)

    def follow(self, state: State, estimate: Array) -> None:
        state.x = estimate
        state.averaging = False
        state.measure = inf


def _average(node: Node, state: State) -> None:
    state.v = (state.model + state.q.sum(axis=0)) / (1 + _coupling(node.facts) * state.known.sum())


def _agreed(state: State, z: Array, last: Array) -> bool:
    step = state.x - state.point
    gaps = np.vstack((state.targets[state.known], last)) - state.x
    return bool(((gaps @ z) * gaps).sum(axis=1).max() <= _AGREED**2 * (step @ z @ step))


def _move(node: Node, state: State, step: Array | None) -> None:
    linearise(node, state, state.point if step is None else state.point + step)
    state.waited = 0
    _average(node, state)
