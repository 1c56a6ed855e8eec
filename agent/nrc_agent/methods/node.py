"""An agent as its method sees it."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Indices
from nrc_agent.constraints.quadratic import nearest
from nrc_agent.constraints.region import Region
from nrc_agent.costs.base import Cost
from nrc_agent.spec import Spec

_METHOD_DRAWS = 3  # tells a method's random numbers from the others that follow from the seed


class EntriesByLink(NamedTuple):
    """An agent *needs* the entries that it holds, and those that it relays. Each place here is among those."""

    held: Indices
    by_source: list[Indices]  # These are the entries that it exchanges with each in-neighbour.
    degrees: Array  # It has the number of neighbours with which each entry is exchanged.


class Node:
    """Each of a method's steps is handed this.

    - `cost`: the agent's own `nrc.Cost`.
    - `id`, `sources`, `targets`, `out_degree`: the agent's id; the ids of those who send to it, in the order of the
      inbox; those to whom it sends, and their number.
    - `weights`, `own_weight`, `mix(own, inbox)`: the agent's row of this round's weights P, for its in-neighbours and
      itself, and the mean by those weights. On a directed graph all entries of a row are equal.
    - `present`: for each in-neighbour, whether it has joined, and not left or died.
    - `round`, `facts`: the round, from 1, and the `nrc.GraphFacts`.

    >>> import nrc
    >>> class Averaging(nrc.Method):
    ...     def start(self, node: nrc.Node, x0):
    ...         return nrc.State(x=x0 + int(node.id))
    ...     def send(self, node: nrc.Node, state):
    ...         return state.x
    ...     def receive(self, node: nrc.Node, state, sent, inbox):
    ...         state.x = node.mix(sent, inbox)
    >>> nrc.run("exponential", method=Averaging, rounds=5, tolerance=0, engine="in-process").x.round(6)
    array([14.5])
    """

    def __init__(self, spec: Spec, cost: Cost, region: Region | None = None) -> None:
        self.region = region  # with this agent's share of the penalty
        self.sees_whole_problem = not (cost.is_conic or spec.constraints.any_private)  # in averaged models
        self.cost = cost
        self.facts = spec.facts
        self.seed = spec.seed
        self.tolerance = spec.tolerance
        self.id = spec.name
        self.sources = [spec.name_of(other) for other in spec.in_neighbours]  # in the order of the inbox
        self.targets = [spec.name_of(other) for other in spec.out_neighbours]
        self.out_degree = len(spec.out_neighbours)
        self.weights: Array = np.array(spec.weights)  # p_ij for each in-neighbour
        self.own_weight = 1.0 - float(self.weights.sum())
        self.present = [True] * len(spec.in_neighbours)  # for each in-neighbour: it has joined, and not left or died
        self.calm = True  # no agent is still to join or to leave
        self.round = 0  # the round in progress, from 1
        self.arrivals: Sequence[object] = ()  # each in-neighbour's values in this round, as they came
        self._index = spec.index
        self._in_neighbours = spec.in_neighbours
        self._random: tuple[int, np.random.Generator] | None = None

    @cached_property
    def entries_by_link(self) -> EntriesByLink:
        """It is for a method's form on held entries, and is not public."""
        front = self.cost.front
        assert front
        needed = np.array(sorted(set(front.held).union(*front.beside.values())), dtype=np.intp)
        by_source = [np.searchsorted(needed, front.beside[other]) for other in self._in_neighbours]
        degrees = np.bincount(np.concatenate([needed[:0], *by_source]), minlength=len(needed))
        return EntriesByLink(np.searchsorted(needed, front.held), by_source, degrees.astype(float))

    @property
    def heard(self) -> list[bool]:
        """During `receive`: whether values came from each in-neighbour in this round."""
        return list(map(bool, self.arrivals))

    @property
    def random(self) -> "np.random.Generator":
        """Seeded anew by the scenario's seed, the agent and the round, so that a restart draws the same numbers."""
        if not self._random or self._random[0] != self.round:
            self._random = self.round, np.random.default_rng([self.seed, _METHOD_DRAWS, self._index, self.round])
        return self._random[1]

    def minibatch_gradient(self, x: Array, rows: int) -> Array:
        """An unbiased estimate of the gradient, from that many of the agent's rows, drawn without replacement.

        A cost with no more rows gives its exact gradient.
        """
        if rows < 1:
            raise ValueError(f"a minibatch needs at least 1 row, not {rows}")
        if rows >= self.cost.rows:
            return self.cost.gradient(x)
        return self.cost.sampled_gradient(x, self.random.choice(self.cost.rows, rows, replace=False))

    def prox(self, x: Array, step: float) -> Array:
        """The u that minimises l1 |u|₁ + |u - x|²/(2 step), among those that meet the shared constraints."""
        if not step > 0:
            raise ValueError(f"a prox needs a step above 0, not {step}")
        return nearest(self.region.scaled(step), x) if self.region and np.isfinite(x).all() else x

    def pull(self, own: Array, inbox: Array) -> Array:
        """Returns `mix` less the own vector. Differences vanish at consensus, so this adds no rounding there."""
        pull: Array = self.weights.dot(inbox - own)
        return pull

    def gap(self, own: Array, inbox: Array) -> Array:
        """Returns this agent's row of the graph's Laplacian, applied to its own vector and its neighbours'."""
        gap: Array = (own - inbox).sum(axis=0)
        return gap

    def mix(self, own: Array, inbox: Array) -> Array:
        """Returns this agent's row of the weight matrix P, applied to its own vector and its neighbours'."""
        mixed: Array = self.weights.dot(inbox)
        mixed += self.own_weight * own
        return mixed
