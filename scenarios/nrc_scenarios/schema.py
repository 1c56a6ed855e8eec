"""A scenario's keys, their types and their defaults. The docstrings are the manual's reference of keys."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import ConfigDict, Discriminator, Field, Tag, field_validator

from nrc_agent.common import limits
from nrc_agent.common.checking import Outline, S, Section, checked_table
from nrc_agent.common.errors import suggest
from nrc_agent.common.keys import Tables, key_names, run_key_for
from nrc_agent.methods.choice import USUAL_METHOD
from nrc_scenarios.kinds import all_families

FORMAT = 1

Name = int | str
Probability = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=1e7)]
Wait = Annotated[float, Field(gt=0, le=1e7)]
Count = Annotated[int, Field(ge=0, le=10**12)]
RoundNumber = Annotated[int, Field(ge=1, le=10**12)]
Pair = Annotated[list[Name], Field(min_length=2, max_length=2)]
Vector = Annotated[list[float], Field(min_length=1, max_length=limits.DIMENSION)]
GraphKind = Literal["ring", "path", "star", "complete", "grid", "torus", "geometric", "erdos-renyi"]


class Topology(Section):
    """Give one of `kind`, `file`, `edges`, `positions` and `sequence`.

    - `kind`, with `agents` or `nodes`: `ring`, `path`, `star` (the hub is agent 0), `complete`, `grid` and `torus` (the
      squarest shape), `geometric` or `erdos-renyi`. Random graphs are drawn until one is connected.
    - `radius`, `probability`: for `geometric` (in the unit square) and `erdos-renyi`; by default enough to connect.
    - `file`: a graph file. `format`, `header` and `encoding` override the guesses.
    - `edges`, `nodes`: pairs of names; the agents' order.
    - `positions`, `radius`: a file of id, x, y. Agents at most `radius` apart are linked.
    - `sequence`: lists of links, or graph files, which take turns from round 1. Together they must connect the agents.
    - `directed` (as the file says): `[a, b]` then means that a sends to b. It takes a method that allows one-way links,
      such as `robust`.
    - `component` (`all`): `largest` keeps the largest part of a disconnected graph.
    - `weights` (`metropolis`): the matrix P. A link between agents of degrees dᵢ and dⱼ gets 1/(1 + max(dᵢ, dⱼ)).
      `lazy-metropolis` is 1/(2 max(dᵢ, dⱼ)). `optimal` gives the least ρ, and may be negative. Or the N × N table,
      inline or as a file.

    Agents are in numeric order where all names are integers, otherwise in order of first appearance. Parallel links
    count once, and self-loops not at all.
    """

    kind: GraphKind | None = None
    agents: Annotated[int, Field(ge=1, le=limits.AGENTS)] | None = None
    radius: Annotated[float, Field(gt=0)] | None = None
    probability: Annotated[float, Field(gt=0, le=1)] | None = None
    file: str | None = None
    format: (
        Literal[
            "edges",
            "matrix",
            "adjacency-list",
            "graphml",
            "gexf",
            "gml",
            "pajek",
            "dot",
            "json",
            "matrix-market",
            "matlab",
        ]
        | None
    ) = None
    header: bool | None = None
    encoding: str | None = None
    edges: list[Pair] | None = None
    sequence: Annotated[list[list[Pair] | str], Field(min_length=1)] | None = None
    nodes: list[Name] | None = None
    positions: str | None = None
    directed: bool | None = None
    component: Literal["all", "largest"] = "all"
    weights: str | list[list[float]] = "metropolis"


class ByColumn(Section):
    column: Name


class ByDirichlet(Section):
    dirichlet: Annotated[float, Field(ge=1e-3, le=1e6)]


def _kind_of_split(given: object) -> str:
    """So that a mistake is explained for the kind that was meant."""
    keys = given if isinstance(given, dict) else getattr(given, "model_fields_set", None)
    return "rule" if keys is None else "by Dirichlet" if "dirichlet" in keys else "by column"


class Cost(Section):
    """`kind` names the family of costs. Each key but `data` and `split` belongs to it, or to the reader of tables.

    - `data`: one table, which the coordinator cuts up. With `{agent}` in the path, or as `{ north = "n.csv", ... }`,
      each agent alone opens its own file.
    - `split` (`random`): `round-robin`, `blocks`, `sorted` (by the response, then blocks), `{ column = "site" }` or `{
      dirichlet = 0.3 }`. A column gives each row to the agent that its value names. If the values are not the agents'
      names, there must be one for each agent, and they take the agents in order. A Dirichlet split deals each class, or
      each tenth of a numeric response, in shares that are the less even the smaller its number is.
    - `target` (−1): the response, by name or by a number counted from 0.
    - `features` (all others): names or numbers. `exclude` leaves columns out of that default, or of a formula's `.`.
    - `formula`: in place of `target` and `features`.
    - `intercept` (`true`): whether there is one.
    - `gamma` (1): γ of the ridge penalty.
    - `l1` (0): each agent adds this times the sum of the absolute entries of x, without intercepts. It may be a weight
      for each entry, as a vector or by name. It goes with any cost, and with `gamma`.
    - `positive` (the second class): the class that is +1. Unless they are categories, text sorts without case: yes over
      no, spam over ham.
    - `missing_codes`: values that count as missing, such as `[-9, "unknown"]`. Or by column, where `*` is all: `{
      smoker = [9], "*" = [-9] }`.
    - `missing` (`refuse`): `drop` leaves out rows with a missing or non-numeric value, and the result counts them.
    - `offset`: a column that is added to the linear prediction, such as the log of each row's exposure. Not for
      `multinomial`.
    - `weights`: a column that says how often each row counts. A row with 0 is left out. For `cox`, an event's must be
      whole. With robust errors they are sampling weights.
    - `levels`: such as `{ arm = ["placebo", "drug"] }`: a column's levels, with the reference first. Any other value is
      refused.
    - `reference`: such as `{ arm = "placebo" }`. It may name a response with classes, and so may `levels`.
    - `categorical`: such as `["stage"]`: columns whose numbers are levels.
    - `uses`: for a `python` cost, a table of the entries of x that each agent's function takes, counted from 0.
    - `where`, `errors`, `cluster`, `by_site`: subgroups, robust and clustered errors, and each site's own estimate.
    """

    model_config = ConfigDict(extra="allow")
    kind: str
    data: str | dict[str, str] | None = None
    split: Annotated[
        Annotated[str, Tag("rule")]
        | Annotated[ByColumn, Tag("by column")]
        | Annotated[ByDirichlet, Tag("by Dirichlet")],
        Discriminator(_kind_of_split),
    ] = "random"


class Algorithm(Section):
    """Any key but these belongs to the method, which checks it.

    - `name`: a built-in method, or `file.py:Class`.
    - `x0` (0): a number for every entry, or a vector. `{ a = [1, 2], b = [0, 5] }` gives each agent a start of its own.
    - `x0_spread` (0): each agent adds its own uniform draw of at most this size to each entry.
    """

    model_config = ConfigDict(extra="allow")
    name: str = USUAL_METHOD
    x0: float | Vector | dict[str, float | Vector] = 0.0
    x0_spread: Annotated[float, Field(ge=0)] = 0.0

    @field_validator("x0", mode="before")
    @classmethod
    def _with_names_as_text(cls, x0: object) -> object:
        """In Python an agent's name may be a number."""
        return {str(name): start for name, start in x0.items()} if isinstance(x0, dict) else x0


class Run(Section):
    """When a run ends, and how long it waits.

    - `tolerance` (1e-6): every agent comes within tolerance × max(|x|, 1e-6) of the minimiser x. 0 runs all rounds.
    - `rounds` (1,000 or more): the most rounds. The default grows as the graph mixes more slowly or is deeper, and `nrc
      check` shows it.
    - `transport` (`ipc` where there is one): or `tcp`, on loopback with keys.
    - `log_every` (1): log every k-th round, and the last.
    - `log_state`: the fields of the method's state to log beside x, such as `["y", "z"]`. It is refused with masks.
    - `log_held`: where agents hold only parts of x, `true` logs only the entries that each holds, and only as they
      change. That is done anyway with `cost.uses`, and for more than 2,000 entries.
    - `timeout` (30): seconds without a sign of life from an agent, or in which no bytes cross a link between two idle
      agents.
    - `round_timeout` (600): seconds in which no agent ends a round. A slow agent counts only here.
    - `start_timeout` (300): seconds for all agents to start and read their data, and that a site waits for its
      coordinator.
    - `deadline` (1): seconds that `robust` and `gossip` wait for a message. On a time-varying graph the default is a
      third of `timeout`.
    - `restarts` (20): how often one agent may be restarted.
    - `checkpoint_every` (250, fewer for large messages): rounds between checkpoints, up to 500. One is also made after
      10 s.
    - `asynchronous` (`false`): whether each agent steps at its own pace.
    - `dropouts` (0): how many agents may die for good while the run goes on.
    """

    rounds: RoundNumber | None = None
    tolerance: Annotated[float, Field(ge=0, lt=1)] = 1e-6
    transport: Literal["ipc", "tcp"] | None = None
    log_every: RoundNumber = 1
    log_state: list[str] | None = None
    log_held: bool | None = None
    timeout: Wait = 30.0
    round_timeout: Wait = 600.0
    start_timeout: Wait = 300.0
    deadline: Wait = 1.0
    restarts: Count = 20
    checkpoint_every: Annotated[int, Field(ge=1, le=500)] | None = None
    asynchronous: bool = False
    dropouts: Count = 0

    @field_validator("log_state", mode="before")
    @classmethod
    def _as_distinct_names(cls, names: object) -> object:
        """One text may list the names with commas, as --log does."""
        if isinstance(names, str):
            names = [name.strip() for name in names.split(",") if name.strip()]
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            return list(dict.fromkeys(names)) or None
        return names


class Dynamics(Section):
    """Links and agents that come and go.

    - `links_up` (1): the probability that a link is there in a round.
    - `awake` (1): the probability that an agent acts in a round.
    - `leave`: `[agent, round]` pairs. From that round on the agent is gone, and its process ends.
    - `join`: the same. Its process starts then.
    """

    links_up: Annotated[float, Field(gt=0, le=1)] = 1.0
    awake: Annotated[float, Field(gt=0, le=1)] = 1.0
    leave: list[Pair] = Field(default_factory=list)
    join: list[Pair] = Field(default_factory=list)


class LinkFaults(Section):
    """These are for all links, or in a `[[faults.link]]` for the one `between` two agents.

    - `loss`, `duplicate`, `reorder`: a probability for each round message. A resent one may be lost again.
    - `burst`: the mean length of a run of losses, up to 1,000, in Gilbert's model. `loss` stays the share that is lost.
    - `delay`, `jitter`: seconds, give or take the jitter.
    - `bandwidth`: bytes a second, on each link each way. A study adds that time to its seconds.
    - `down_at` (1), `down_for`: from that round, the link drops everything for that many seconds.
    - `down_rounds`: the same in rounds, for methods that do not wait for every message, such as `robust` and `gossip`.
    """

    loss: Probability = 0.0
    duplicate: Probability = 0.0
    reorder: Probability = 0.0
    delay: Seconds = 0.0
    jitter: Seconds = 0.0
    down_at: RoundNumber = 1
    down_for: Seconds = 0.0
    down_rounds: Count = 0
    burst: Annotated[float, Field(ge=1, le=1_000)] | None = None
    bandwidth: Annotated[float, Field(gt=0)] | None = None


class OneLink(LinkFaults):
    between: Pair


class Faults(LinkFaults):
    """These are for the whole network.

    - `noise`: the standard deviation of Gaussian noise, which each receiver adds to a method's values.
    - `bits`: quantisation of those values to 1 to 32 bits each, rounded at random, which shrinks the messages.
    - `slow`: `[agent, seconds]` pairs. It sleeps that long in every round.
    - `crash`: `[agent, round]` pairs. Its process is killed in that round, once.
    """

    noise: Annotated[float, Field(ge=0)] = 0.0
    bits: Annotated[int, Field(ge=1, le=32)] | None = None
    crash: list[Pair] = Field(default_factory=list)
    slow: list[Annotated[list[Name | float], Field(min_length=2, max_length=2)]] = Field(default_factory=list)
    link: list[OneLink] = Field(default_factory=list)


VALUE_FAULTS = ("noise", "bits")  # the keys of [faults] that change a method's values

# JSON has no infinity, so a stored scenario spells it out.
End = Annotated[float, Field(allow_inf_nan=True)] | Literal["inf", "-inf"]


class LinearConstraint(Section):
    a: list[float] | dict[str, float]
    lower: End | None = None
    upper: End | None = None
    agent: Name | None = None
    name: str | None = None


class ConstraintsTable(Section):
    """Bounds and linear constraints.

    - `lower`, `upper`: a number for every entry but an intercept; a vector, with `inf` or `-inf` for no bound; or
      numbers by the variables' names.
    - `linear`: each has `a`, as a vector or by name, and says `lower` ≤ a · x ≤ `upper`. Either may be left out, and
      equal ones make an equality. `name` labels it. With `agent` it is private to that agent.
    """

    lower: End | list[End] | dict[str, End] | None = None
    upper: End | list[End] | dict[str, End] | None = None
    linear: list[LinearConstraint] = Field(default_factory=list)


class Settings(Section):
    format: int = FORMAT
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    topology: Topology
    cost: Cost
    algorithm: Algorithm = Field(default_factory=Algorithm)
    run: Run = Field(default_factory=Run)
    faults: Faults = Field(default_factory=Faults)
    constraints: ConstraintsTable = Field(default_factory=ConstraintsTable)
    dynamics: Dynamics = Field(default_factory=Dynamics)


_SECTIONS: dict[str, type[Section]] = {
    "topology": Topology, "cost": Cost, "algorithm": Algorithm, "run": Run, "faults": Faults,
    "link": OneLink, "split": ByColumn, "dynamics": Dynamics,
    "constraints": ConstraintsTable, "linear": LinearConstraint,
}  # fmt: skip


def validate(model: type[S], tables: Tables, within: str = "") -> S:
    """Returns the keys as the model. `within` is the table that holds them, for the message."""
    return checked_table(model, tables, within, Outline(_SECTIONS | {"by Dirichlet": ByDirichlet}, unknown_key))


def unknown_key(place: str, key: str, known: Iterable[str]) -> str:
    if meant := run_key_for(key):
        return f"{place} is not a key. Use {meant}."
    homes = [name for name, other in _SECTIONS.items() if key in other.model_fields and name in Settings.model_fields]
    if key in cost_keys() and not place.startswith("cost."):
        homes.append("cost")
    if key in Settings.model_fields and not homes:
        return f"{place} is not a key. Move it to the top of the file, above every table."
    hint = f"Move it to [{homes[0]}]." if homes else suggest(key, known)
    return f"{place} is not a key. {hint}"


def cost_keys() -> list[str]:
    """The keys of [cost], for any kind. Only a misplaced key calls for those of the models."""
    from nrc_stats.tables.reading import Reading

    return [
        *Cost.model_fields,
        *key_names(Reading),
        *(key for kind in all_families().values() for key in key_names(kind)),
    ]
