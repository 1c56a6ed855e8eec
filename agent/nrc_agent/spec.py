"""Everything that one agent is told: its own cost, its links, and facts about the graph."""

from msgspec import Struct

from nrc_agent.common.keys import Tables
from nrc_agent.common.limits import FULL_HESSIAN_DIMENSION
from nrc_agent.constraints.records import Constraints
from nrc_agent.costs.share import Pickled, Share


class GraphFacts(Struct, frozen=True):
    """What every agent knows about the graph, which a method finds at `node.facts`. Nothing depends on the costs.

    Attributes:
        agents: Their number.
        diameter: The most links between two agents. On large graphs it is an upper bound.
        rho: The factor by which one round of averaging shrinks a disagreement, at worst.

    >>> import math, nrc
    >>> def rounds_for_a_digit(facts: nrc.GraphFacts) -> int:
    ...     return math.ceil(-1 / math.log10(facts.rho))
    """

    agents: int
    diameter: int
    rho: float
    largest_degree: int
    epoch: list[tuple[float, float]]  # for each round of an epoch, (a, c) in v + a (Pv - v) + c (v - previous v)
    leftover: float  # the share of a disagreement that outlives an epoch
    depth: int  # of the spanning tree: the most links from its root to an agent
    directed: bool = False
    connectivity: float = 0.0  # the Laplacian's second eigenvalue, for the methods that use it
    mean_degree: float = 0.0


class Tree(Struct, frozen=True):
    """An agent's place in the spanning tree along which exact sums are taken."""

    parent: int | None  # the in-neighbour that passes questions on to it; None at the root
    children: list[int]  # the in-neighbours that send it their sums
    below: list[int]  # the out-neighbours to which it passes questions on; on two-way links, its children
    above: list[int]  # the out-neighbours that get its sum; on two-way links, its parent
    members: int | None = None  # of the tree, where that is not everyone. 0 for an agent that is no part of it
    lead: int | None = None  # the rounds by which it gets a question before the deepest agent. Earlier bundles lack it


class MethodChoice(Struct, frozen=True):
    name: str  # of a built-in method, or file.py:Class
    folder: str  # where that file is looked for
    parameters: Tables  # as the user wrote them
    pickled: Pickled | None = None  # the class itself, where the user passed one
    by_default: bool = False  # the user named none, so a problem that is too large for it gets another
    tree_above: int = FULL_HESSIAN_DIMENSION  # the variables above which it does. Earlier bundles do not say
    suitable: list[str] = []  # These built-in methods could run here too, and advice names one of them.


class Options(Struct, frozen=True):
    """Waiting times and logging: the keys of [run] that change no iterate."""

    timeout: float
    round_timeout: float
    start_timeout: float
    deadline: float
    log_every: int
    restarts: int
    checkpoint_every: int | None = None
    log_state: list[str] | None = None


class LinkRates(Struct, frozen=True):
    """The faults to inject on one link."""

    loss: float
    duplicate: float
    reorder: float
    delay: float
    jitter: float
    down_at: int
    down_for: float
    down_rounds: int
    burst: float | None = None  # the mean length of a run of losses
    bandwidth: float | None = None  # bytes a second


class AgentFaults(Struct):
    links: dict[int, LinkRates] = {}  # by out-neighbour
    crash: list[int] = []  # the rounds in which it is killed
    slow: float = 0.0  # seconds of sleep in every round
    noise: float = 0.0  # the deviation of that on its neighbours' values
    bits: int = 0  # to which its own are quantised, if any


class Dynamics(Struct, frozen=True):
    """How the network changes. With the seed, that fixes who is there in each round."""

    links: list[tuple[int, int, list[int]]]  # the ends of those near this agent, and the sequence's entries with each
    period: int = 1  # of the sequence
    links_up: float = 1.0
    awake: float = 1.0
    joins: dict[int, int] = {}  # by agent: its first round
    leaves: dict[int, int] = {}  # and the first in which it is gone
    lazy: bool = False  # each round's weights are lazy-metropolis
    asynchronous: bool = False

    @property
    def last_change(self) -> int:
        return max([0, *self.joins.values(), *self.leaves.values()])

    def is_present(self, agent: int, round_: int) -> bool:
        return self.joins.get(agent, 0) <= round_ < self.leaves.get(agent, round_ + 1)


_AS_STORED = {"in_neighbours": "sources", "out_neighbours": "targets", "constraints": "restrictions"}


class Spec(Struct, frozen=True, rename=_AS_STORED):
    """One agent's part of a scenario. Agents are numbered by their place in the scenario's order."""

    index: int
    name: str
    in_neighbours: list[int]  # who sends to this agent, in the order of every sum
    out_neighbours: list[int]  # who it sends to
    peer_names: dict[int, str]
    weights: list[float]  # one for each in-neighbour
    tree: Tree
    facts: GraphFacts
    cost: Share
    method: MethodChoice
    x0: float | list[float]
    x0_spread: float
    seed: int
    rounds: int
    tolerance: float
    scenario: str  # a fingerprint of all that must be the same at every site
    options: Options
    faults: AgentFaults
    constraints: Constraints = Constraints()
    dynamics: Dynamics | None = None

    @property
    def is_asynchronous(self) -> bool:
        return bool(self.dynamics and self.dynamics.asynchronous)

    def name_of(self, index: int) -> str:
        return self.peer_names.get(index, self.name if index == self.index else f"number {index}")


class ProgramSpec(Struct, frozen=True):
    """What an agent inside a user's program is told. Each call fills in its own cost and method."""

    fixed: Spec  # for methods that need a fixed set of agents, and for the links themselves
    varying: Spec  # for those that are written for time-varying graphs
    names: list[str]  # of all agents
    # The calls' defaults.
    algorithm: Tables
    rounds: int | None
    tolerance: float
