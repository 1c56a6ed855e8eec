"""Newton-Raphson Consensus with safeguards, and nothing to tune.

An agent's quadratic model of its cost, at some point, is given by the pair (g, h). The agents average these as (y, z),
and z⁻¹y is then the Newton point of the whole sum. The paper's methods step toward it while y and z are still far from
their means. Then z may not be *definite*, that is, curved upward in every direction, and the step throws x far away.
`guarded` does this instead:

1. **Start from the own model**: y = g(x0) and z = h(x0).
2. **Mix in epochs.** An *epoch* is a few rounds in which the points stay still, and the agents only average. They
   combine the results of successive mixings so as to apply a polynomial in P, one degree a round, which averages much
   faster than P alone. The polynomial is the one that is smallest on P's own eigenvalues. Chebyshev's takes its place
   where that is no worse, where the fitted one would amplify rounding, and above 1,200 agents. An epoch leaves at most
   3 % of a disagreement, and its length minimises an estimate of all rounds. A star averages exactly in 2 rounds, and a
   ring of 30 in 15.
3. **Report the Newton point** as the estimate, whenever z, scaled to a unit diagonal, is definite.
4. **Move after each epoch**, toward that point, and add the change in (g, h) to (y, z). Where successive steps point
   the same way, try up to twice the step. Shorten it until the own cost exceeds the own model by at most half of the
   predicted gain.
5. **Turn cautious where the model fails.** After a step under half, or with z not definite, the agent raises h to a
   *majorant*, a quadratic that lies above its cost, if it knows one, as the built-in data costs do. Each full step
   takes back nine tenths of that rise.
6. **End on exact sums.** Once the steps are short, Newton's method at the root checks and refines the answer, usually
   with two sums. Averaging goes on meanwhile.
7. **Hand over when in trouble**: when z is not definite for four epochs, a step shrinks to nothing, the sums have lost
   their accuracy, or 16 epochs have passed. That agent falls silent, so do all who hear silence, and the root takes
   over.
"""

from dataclasses import dataclass
from math import inf
from typing import ClassVar

import numpy as np

from nrc_agent.common.arrays import Array, norm, scale_of, triangle_size, unpack
from nrc_agent.common.errors import NotFinite, OutsideDomain
from nrc_agent.methods.base import ANY_COST, FIXED_GRAPH, CostKind, Needs, State, TaskMethod
from nrc_agent.methods.node import Node
from nrc_agent.methods.stepping import find_newton_point, first_state, linearise, step_toward_newton_point
from nrc_agent.methods.views import PackedModels
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.minimise import minimise
from nrc_agent.tasks.task import Task

_MOST_EPOCHS = 16  # Averaging usually settles in a few epochs. After this many, exact sums take over.
_FLAT_EPOCHS = 3  # For this many epochs z may fail to be definite, which gives caution the time to work.
_WORN = 1e9  # Sums that once held numbers this much larger have only seven digits left.


@dataclass(frozen=True)
class Guarded(TaskMethod, PackedModels):
    """Newton-Raphson consensus in epochs, with nothing to tune.

    Within an epoch the agents hold their points and average y and z with the polynomial that suits the graph's
    eigenvalues. The estimate is the Newton point z⁻¹y. After an epoch each agent moves its point toward it,
    as far as its own model holds, and adds the change in (g, h). Where the model fails early, the agent turns
    cautious: h is raised toward a quadratic that lies above its cost, until full steps succeed again.

    An agent in trouble falls silent. So does each that hears silence, until the root does, and begins exact passes.
    """

    full_hessian: ClassVar[bool] = True
    _costs: ClassVar[tuple[CostKind, ...]] = ANY_COST
    needs: ClassVar[Needs] = FIXED_GRAPH

    def size(self, n: int) -> int:
        return n + triangle_size(n)

    def start(self, node: Node, x0: Array) -> State:
        if not node.sees_whole_problem:
            return State(x=x0, averaging=False)
        state = first_state(node, x0)
        state.yz, state.change, state.peak_z = state.model, np.zeros(0), state.own_z
        state.epochs = state.flat_epochs = 0
        return state

    def send(self, node: Node, state: State) -> Array | None:
        return state.yz if state.averaging else None

    def receive(self, node: Node, state: State, sent: Array | None, inbox: Array) -> None:
        if sent is None or not all(node.heard):
            state.averaging = False
            return
        n = len(state.x)
        epoch = node.facts.epoch
        phase = (node.round - 1) % len(epoch)
        mixing, memory = epoch[phase]
        change = node.weights.dot(inbox - sent)  # differences vanish at consensus, so waiting adds no rounding
        change *= mixing
        if memory:
            change += memory * state.change
        state.yz = state.yz + change
        state.change = change

        z = unpack(state.yz[n:], n)
        # A constrained Newton point takes far more work, so it is found only where it is needed.
        newton_point = (
            find_newton_point(node, z, state.yz[:n], state.x) if phase == len(epoch) - 1 or not node.region else None
        )
        usable = newton_point is not None
        if newton_point is not None:
            state.x, state.measure = newton_point, norm(newton_point - state.x) / scale_of(newton_point)
        if phase == len(epoch) - 1:
            try:
                state.averaging = _end_epoch(node, state, z, usable)
            except (NotFinite, OutsideDomain):
                state.averaging = False

    def task(self, context: TaskContext) -> Task[Solution]:
        return minimise(context)

    def starting_points(self, state: State, x0: Array) -> list[Array]:
        if not state.averaging:
            return [state.x, getattr(state, "point", x0), x0]
        return [state.x] if state.ripe else []

    def is_active(self, state: State) -> bool:
        return bool(state.averaging)

    def follow(self, state: State, estimate: Array) -> None:
        state.x = estimate
        state.averaging = False
        state.measure = inf


def _end_epoch(node: Node, state: State, z: Array, usable: bool) -> bool:
    """Moves the agent's point, and returns False if averaging is in trouble."""
    z_size = np.maximum(state.own_z, np.abs(z.diagonal()))
    state.peak_z, state.epochs = np.maximum(state.peak_z, z_size), state.epochs + 1
    state.flat_epochs = 0 if usable else state.flat_epochs + 1
    if (state.peak_z > _WORN * z_size).any() or state.flat_epochs > _FLAT_EPOCHS or state.epochs > _MOST_EPOCHS:
        return False
    caution = state.caution
    step = np.zeros_like(state.x)
    if usable:
        if (found := step_toward_newton_point(node, state, z)) is None:
            return False
        step = found
    else:
        state.caution = 1.0
    if step.any() or caution != state.caution:
        previous = state.model
        linearise(node, state, state.point + step)
        state.yz = state.yz + (state.model - previous)
    return True
