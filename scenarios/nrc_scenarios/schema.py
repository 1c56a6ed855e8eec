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
    """The graph comes from exactly one of `kind`, `file`, `edges`, `positions` and `sequence`.

    - `kind`: a graph that is built for you. It is `ring`, `path`, `star` (whose hub is agent 0), `complete`, `grid`,
      `torus`, `geometric` or `erdos-renyi`. A grid or a torus takes the squarest shape. The last two are random, and
      are drawn until one is connected.
    - `agents`: the number of agents of that `kind`.
    - `nodes`: the agents' names, in their order. With `kind` it stands in place of `agents`.
    - `radius`: agents that are at most this far apart are linked. It goes with `positions`, and with `geometric`, whose
      agents lie in the unit square. There the default is enough to connect them.
    - `probability`: the chance of each link, for `erdos-renyi`. The default is enough to connect the agents.
    - `file`: a graph file.
    - `format`: that file's format, where the guess is wrong.
    - `header`: whether that file's first line is a header, where the guess is wrong.
    - `encoding`: that file's encoding, where the guess is wrong.
    - `edges`: the links, as pairs of names.
    - `positions`: a file with an agent's id, x and y on each line.
    - `sequence`: lists of links, or graph files, which take turns from round 1. Together they must connect the agents.
    - `directed`: if it is `true`, the link `[a, b]` means that a sends to b. That needs a method that allows one-way
      links, such as `robust`. By default a graph is directed only if its file says so.
    - `component`: `"largest"` keeps the largest part of a graph that is not connected.
    - `weights`: the matrix P. With `"metropolis"`, a link between agents of degrees dᵢ and dⱼ gets 1/(1 + max(dᵢ, dⱼ)).
      With `"lazy-metropolis"` it gets 1/(2 max(dᵢ, dⱼ)). `"optimal"` gives the least ρ, and may have negative weights.
      You can also give the N × N table, inline or as a file.

    Agents are in numeric order where all names are integers, and otherwise in the order in which they first appear.
    Parallel links count once, and a link from an agent to itself is left out.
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
    """These keys say what each agent's cost is.

    - `kind`: the family of costs, which is required. The table below lists the kinds.
    - `l1`: each agent adds this times the sum of the absolute entries of x, without intercepts. It may be a weight for
      each entry, as a vector or by name. It goes with any cost but `cvxpy`.

    These are for costs that are given as functions:

    - `function`: your own code, as `module:name` or `file.py:name`.
    - `dimension`: the number of entries of x. It is 1 for `quadratic`. For `python`, a vector `x0` may give it instead.
    - `uses`: for `python`, a table of the entries of x that each agent's function takes, counted from 0.
    - `a`, `b`: for `quadratic`, each agent's matrix and centre. The matrix may be a number or a diagonal.
    - `a`, `b`, `c`, `d`: for `exponential`, each agent's constants. Those of both kinds are drawn if you leave them
      out.

    These choose the rows and the columns of a cost on data:

    - `data`: one table, which the coordinator cuts up. With `{agent}` in the path, or with a file for each agent as in
      `{north="n.csv"}`, each agent alone opens its own file.
    - `split`: how one table is cut up. It may also be `"round-robin"`, `"blocks"` or `"sorted"`, which sorts by the
      response and then takes blocks. `{column="site"}` gives each row to the agent that its value names. If the values
      are not the agents' names, there must be one for each agent, and they take the agents in order. `{dirichlet=0.3}`
      deals out each class, or each tenth of a numeric response, in uneven shares. A smaller number makes them less
      even.
    - `target`: the response, by its name or by a number that is counted from 0. The default is the last column.
    - `features`: the columns that explain it, by names or numbers. The default is all other columns.
    - `exclude`: columns to leave out of that default, or out of a formula's `.`.
    - `formula`: a model formula, in place of `target` and `features`.
    - `where`: a condition that the rows in use must meet, such as `"age >= 18"`.
    - `missing`: `"drop"` leaves out each row with a missing or non-numeric value, and the result counts them.
    - `missing_codes`: values that count as missing, such as `[-9, "unknown"]`. They may be given by column, where `*`
      stands for all, as in `{smoker=[9],"*"=[-9]}`.
    - `categorical`: columns whose numbers are levels, such as `["stage"]`.
    - `levels`: a column's levels, with the reference first, as in `{arm=["placebo","drug"]}`. Any other value is
      refused.
    - `reference`: a column's reference level, as in `{arm="placebo"}`. It may name a response with classes, and so may
      `levels`.

    These shape the model that is fitted to data:

    - `gamma`: γ of the ridge penalty. `nrc fit` sets it to 0.
    - `intercept`: whether the model has one. By default it has, unless it is `cox` or its formula says otherwise.
    - `positive`: the class that is +1. By default it is the second. Unless the classes are categories, text is sorted
      without regard to case, so that yes comes after no.
    - `offset`: a column that is added to the linear prediction, such as the logarithm of each row's exposure.
    - `weights`: a column that says how often each row counts. A row with 0 is left out. For `cox`, an event's weight
      must be whole. With robust errors they are sampling weights.
    - `event`: for `cox`, the column that is 1 for an event and 0 for a censored row.
    - `beta`: for `huber`, the size of residual at which the loss turns from quadratic to linear.
    - `quantile`: for `quantile`, the share of the responses that should lie below the prediction.
    - `errors`: `"robust"` gives the sandwich errors, HC0. By default the errors are the model's own.
    - `cluster`: a column that groups the rows, for clustered errors.
    - `by_site`: `true` also fits each site alone, which reveals its own estimates.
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
    """These keys choose the method and its start. Any other key belongs to the method.

    - `name`: a method from the table below, or your own as `file.py:Class`. The default depends on the problem, and
      `nrc check` shows it.
    - `x0`: the start, as a number for every entry or as a vector. A table such as `{a=[1,2],b=[0,5]}` gives each agent
      a start of its own.
    - `x0_spread`: each agent adds its own uniform draw of at most this size to each entry of its start.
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
    """These keys say when a run ends, what it logs, and how long it waits.

    - `tolerance`: every agent must come within tolerance × max(|x*|, 1e-6) of the minimiser x*. With 0, all rounds are
      run.
    - `rounds`: the most rounds. The default is 1,000, or more if the graph mixes slowly or is deep. `nrc check` shows
      it.
    - `transport`: `"ipc"`, or `"tcp"` on loopback with keys. The default is `"ipc"` where the system has it.
    - `log_every`: only every k-th round is logged, and the last.
    - `log_state`: the fields of the method's state to log beside x, such as `["y", "z"]`. It is refused with masks.
    - `log_held`: where agents hold only parts of x, `true` logs only the entries that each holds, and only as they
      change. That is the default with `cost.uses`, and for more than 2,000 entries.
    - `timeout`: the seconds without a sign of life after which an agent counts as dead. A link between two idle agents
      counts as dead if no bytes cross it for as long.
    - `round_timeout`: the run fails after this many seconds in which no agent ends a round. An agent that is alive but
      slow counts only here.
    - `start_timeout`: the seconds that all agents have to start and to read their data. An agent waits as long for its
      coordinator.
    - `deadline`: the seconds that `robust` and `gossip` wait for a message. On a time-varying graph the default is a
      third of `timeout`.
    - `restarts`: how often one agent may be restarted.
    - `checkpoint_every`: the rounds between checkpoints, up to 500. The default is 250, or fewer for large messages. A
      checkpoint is also made after 10 s.
    - `asynchronous`: whether each agent steps at its own pace.
    - `dropouts`: how many agents may die for good while the run goes on.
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
    """These keys let links and agents come and go.

    - `links_up`: the probability that a link is there in a round.
    - `awake`: the probability that an agent acts in a round.
    - `leave`: pairs of an agent and a round. From that round on the agent is gone, and its process ends.
    - `join`: pairs of an agent and a round. Its process starts in that round.
    """

    links_up: Annotated[float, Field(gt=0, le=1)] = 1.0
    awake: Annotated[float, Field(gt=0, le=1)] = 1.0
    leave: list[Pair] = Field(default_factory=list)
    join: list[Pair] = Field(default_factory=list)


class LinkFaults(Section):
    """These faults are injected on all links. In a `[[faults.link]]` they are for one link alone.

    - `loss`: the probability that a round's message is lost. One that is sent again may be lost again.
    - `duplicate`: the probability that a message arrives twice.
    - `reorder`: the probability that a message arrives out of order.
    - `burst`: the mean length of a run of losses, up to 1,000, in Gilbert's model. `loss` stays the share that is lost.
      By default losses are independent.
    - `delay`: the seconds by which each message is held back.
    - `jitter`: each delay is longer or shorter by up to this many seconds.
    - `bandwidth`: the bytes a second that a link carries each way. A comparison adds that time to its seconds. By
      default there is no limit.
    - `down_at`: the round in which an outage begins.
    - `down_for`: the seconds for which the link then drops everything.
    - `down_rounds`: the length of that outage in rounds. It is for methods that do not wait for every message, such as
      `robust` and `gossip`.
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
    """These keys are for the whole network.

    - `noise`: the standard deviation of Gaussian noise, which each receiver adds to a method's values.
    - `bits`: those values are quantised to this many bits each, from 1 to 32. They are rounded at random, and the
      messages shrink. By default they are not quantised.
    - `slow`: pairs of an agent and seconds. It sleeps that long in every round.
    - `crash`: pairs of an agent and a round. Its process is killed in that round, once.
    - `link`: a list of tables, each with the faults of the one link that its key `between` names.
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
    """These keys give bounds and linear constraints. By default there are none.

    - `lower`, `upper`: the bounds. Give one number for every entry but an intercept, or numbers by the variables'
      names, or a vector. In a vector, `inf` and `-inf` stand for no bound.
    - `linear`: a list of tables, each of which says `lower` ≤ a · x ≤ `upper`. Its `a` is a vector, or numbers by name.
      Either end may be left out, and equal ends make an equality. `name` labels the constraint, and `agent` makes it
      private to that agent.
    """

    lower: End | list[End] | dict[str, End] | None = None
    upper: End | list[End] | dict[str, End] | None = None
    linear: list[LinearConstraint] = Field(default_factory=list)


class Settings(Section):
    """These keys stand above every table. Of the tables, only `[topology]` and `[cost]` are required.

    - `format`: the version of the scenario's keys.
    - `seed`: it decides every random draw, of graphs, costs, splits, starts and faults.
    """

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
