"""The file run.json holds a run's result, and what is needed to draw and resume it.

`--json` prints these fields of it:

- `status`, `message`: how the run ended, and the cause and the remedy in words.
- `rounds`: the last round logged.
- `x`, `variables`: the agents' mean, and the names of its entries.
- `agents`: each one's `id`, `pid` and `x`.
- `relative_mse`: the relative MSE, with x* solved by the coordinator for the log alone. `null` with private data, and
  with your own costs unless `reference=True`.
- `disagreement`: the same, with the agents' mean in place of x*.
- `stopping_measure`: the stopping rule's latest view of the relative error.
- `links`, `bytes`: the number of links, and the bytes that were sent. A round's message counts once for each receiver.
  Resent messages and ZeroMQ's framing do not count.
- `faults`: the counts of injected faults: `loss`, `duplicate`, `reorder` and `crash`. Where they occur, it also has
  `delay`, `down` and `slow`.
- `recovery`: the counts of `restarts`, of messages that were `resent` or `rejected`, and of `late` ones that `robust`
  or `gossip` did not wait for.
- `dropped_rows`: the rows that `missing = "drop"` left out.
- `model`: with data: `kind`, `target`, the counts of rows, `gamma`, `l1`, the `classes`, and the `positive` one that is
  modelled. Its statistics are `log_likelihood`, `deviance`, `aic`, `degrees_of_freedom`, `standard_errors` and
  `p_values`. `errors` is `model`, `robust` or `cluster`, with the number of `clusters`. With `by_site`, `sites` has
  each `site` with its `estimates` and `standard_errors`.
- `value`, `prices`: for CVXPY problems, whose `agents` also have `private` and `duals`.
- `binding`: the constraints that hold with equality at the answer.
- `departed`: the agents that left or died. `agents` has only the others.
- `events`: each has a `round`, a `text` and a `kind`: `crash`, `restart`, `death`, `join`, `leave`, or a link's `down`
  and `up`.
- `warnings`: every warning. Each is also printed, and is in the report.
- `seconds`: the time of the `start`, of the `rounds`, and in `total`.
- `scenario`: its tables, with every default filled in.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct

from nrc.common.text import strict_json
from nrc.core.log.events import Event
from nrc.core.log.held import Held
from nrc.core.log.marks import Marks
from nrc.core.log.model_record import FitSums, ModelRecord
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_agent.common.keys import Tables
from nrc_agent.common.storage import write_whole
from nrc_agent.spec import Dynamics
from nrc_protocol.control import NamedValues, Schema

FORMAT = 1
HELD_FORMAT = 2  # A run has this one only if it logs just the entries that each agent holds.
RECORD_FILE = "run.json"
Status = Literal[
    "converged", "round-limit", "time-limit", "diverged", "infeasible", "unbounded", "failed", "interrupted"
]
UNFINISHED = ("interrupted", "failed")
Vector = list[float | None]  # JSON has null for what is not finite


class AgentRecord(Struct, omit_defaults=True):
    id: str
    pid: int | None
    x: Vector
    private: NamedValues | None = None  # its own variables by name
    duals: NamedValues | None = None  # the dual values of its own constraints, by name


class GraphRecord(Struct):
    name: str  # the scenario's
    links: list[tuple[int, int]]
    directed: bool
    rho: float
    names: list[str] = []  # of all agents, where the result's are not all
    of_study: bool = False  # its agents are standing sites, each linked to the analyst alone
    bytes: list[int] = []  # It has those that crossed each link, if all agents have told theirs.
    positions: list[tuple[float, float]] = []  # They are the agents', if the graph was made from them.


class Departure(Struct, frozen=True):
    agent: int
    round: int  # its last in the log
    bytes: int  # that it had sent
    died: bool


class RecoveryKeys(Struct):
    """What must be the same for a run to be continued."""

    run: str
    scenario: str
    data: list[str]  # a mark for each agent's
    trace: int
    names: list[str] = []  # a mark for the names of each agent's columns
    digest_keys: list[str] = []  # a mark for the key of each agent's digest
    ledgers: list[str] = []  # and for its record of used masks
    refused: bool = False  # it stopped for bad input, and goes on once that is put right
    rules: int = 1  # the version of the stopping rule under which it last ran
    rules_from: int = 0  # the round at which it changed to that version, if it began under another
    holds_parts: bool = False  # Its agents may hold parts of x. In a run that an earlier release began, all hold all.
    late_default: bool = False  # its method was chosen only once the private files were open
    departures: list[Departure] = []  # of those whose processes are gone for good
    dead_links: list[tuple[int, int]] = []  # that the spanning tree avoids
    link_changes: int = 0  # how often that list has changed

    def marks(self, agent: int) -> Marks:
        """Earlier releases stored fewer kinds."""
        kinds = (self.data, self.names, self.digest_keys, self.ledgers)
        return Marks(*(stored[agent] if stored else "" for stored in kinds))

    def store_marks(self, marks: Sequence[Marks]) -> None:
        self.data, self.names, self.digest_keys, self.ledgers = map(list, zip(*marks, strict=True))


class Record(Struct, kw_only=True):
    """The module's docstring describes the fields."""

    status: Status
    message: str
    rounds: int
    x: Vector
    variables: list[str]
    relative_mse: float | None
    disagreement: float | None
    stopping_measure: float | None
    agents: list[AgentRecord]
    links: int
    faults: dict[str, int]
    recovery: dict[str, int]
    dropped_rows: int
    bytes: int
    seconds: dict[str, float]
    model: ModelRecord | None = None
    value: float | None = None  # of agents with problems of their own
    prices: NamedValues = {}  # by coupling constraint
    departed: list[str] = []
    binding: list[str] = []
    events: list[Event] = []
    warnings: list[str] = []
    format: int = FORMAT
    scenario: Tables
    graph: GraphRecord
    recovery_keys: RecoveryKeys
    schema: Schema | None = None  # of a cost on data, for predictions; or of a border
    optimum: list[float] | None = None  # where the coordinator could solve for it
    schedule: Dynamics | None = None
    fit_sums: FitSums | None = None  # with a model, unless an earlier release stored it
    held: list[list[int]] | None = None  # It has each agent's entries, if they hold only parts of x.

    @property
    def has_only_held(self) -> bool:
        """Whether the log, and each agent's `x` here, have only the entries that the agent holds."""
        return self.format == HELD_FORMAT

    def whole_estimates(self) -> Array:
        """Returns the x of each agent in a row, with any entry that it does not hold filled in from a holder."""
        if not (self.held and self.has_only_held):
            return np.array([agent.x for agent in self.agents], dtype=float)
        variables = [own[: len(agent.x)] for own, agent in zip(self.held, self.agents, strict=True)]
        return Held(variables, len(self.x)).whole(np.array([x for agent in self.agents for x in agent.x], dtype=float))

    @property
    def names(self) -> list[str]:
        return self.graph.names or [agent.id for agent in self.agents]

    @property
    def logged_variables(self) -> list[str]:
        """The entries of an estimate: those of x, and then any prices."""
        return self.schema.variables if self.schema and self.schema.border else self.variables

    @property
    def asynchronous(self) -> bool:
        return bool(self.scenario["run"].get("asynchronous"))

    @property
    def method(self) -> str:
        return str(self.scenario["algorithm"]["name"])

    @property
    def cost_kind(self) -> str:
        return str(self.scenario["cost"]["kind"])

    @property
    def seed(self) -> int:
        return int(self.scenario["seed"])

    def fields(self) -> Tables:
        plain: Tables = msgspec.to_builtins(self, enc_hook=str, str_keys=True)
        return plain

    def save(self, folder: Path) -> None:
        write_whole(folder / RECORD_FILE, (strict_json(self.fields()) + "\n").encode())


def read_record(folder: Path) -> Record:
    path = folder / RECORD_FILE
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        if (version := int(content["format"])) <= HELD_FORMAT:
            return msgspec.convert(content, Record, str_keys=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name the folder that `nrc run` wrote.") from None
    except (ValueError, KeyError, TypeError, RecursionError, msgspec.ValidationError):
        raise InputError(f"{path} is damaged, or is not a run's. Restore it, or run the scenario again.") from None
    raise InputError(f"{path}: format {version} is from a later release; this one reads {HELD_FORMAT}. Upgrade.")
