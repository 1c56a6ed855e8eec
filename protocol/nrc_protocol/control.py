"""What an agent and the coordinator say to each other, off the round's path.

An agent connects a DEALER to the coordinator's ROUTER. Messages are `[1, kind, sender, body]`, where the coordinator is
−1 and `body` is a map. Any of them may be lost, so an agent repeats `ready` until `go`, and then sends `report` at
least every 4 s.

From an agent, by `kind`, with the fields of its body:

- `ready`: `life` (8 random bytes for this process), `pid`, `address`, `scenario`, `schema`, `data` (a keyed digest),
  `key_id`, `ledger` (the id of its record of used masks), its checkpoint's `run` and `round`, and `rules`, the version
  (6) of the tasks and their queries.
- `report`: `life`, `round`, `waiting` (agents), `rows`, `after` (the last round sent before these rows), `counts`,
  `trace`, `trouble`, `halted`, `view` (of the last `regroup` that it followed), `beats` (or rounds), `heard` (the count
  of messages from each in-neighbour, where rounds are not reliable), `pieces` (of long messages that have come),
  and `end`: nil or `{verdict, by, round, worse,
  finding, blamed, error, tally, value, spreads, correlations, means, own_fit, binding, violated, agent, private,
  duals, is_tie, shown, flawed, differenced, differenced_constraints, unheard, members, warnings, flags, row, seconds,
  state, sent}`. With `run.log_state`, `states` has a JSON object of those fields for each row.
- `error`: `life`, `text`, `input` (whether it is bad input), `round`.

A row is the round, the bytes sent so far, the stopping measure and the estimate, and in an asynchronous run then the
seconds; `end.row` lacks the round. A schema has `variables` and, with data, `target`, `classes`, `spellings`,
`has_rows`, `rows`, `sparse`, `dropped`, `excluded`, `warnings`, `terms`, `levels`, `codings`, `value_labels`, `checks`,
`references`, `roles` and `private_counts`. A site's `variables` are its factors; the agreed schema has those as
`factors`, and `intercepts`. With CVXPY problems a schema has `border`: `{shared, coupling, maximise,
unlimited, used}`, where each variable and constraint is `{name, shape, is_inequality}`. With `uses` it has `held`.
Where agents hold only a part of x, `go` has the receiver's `front` (`fronts.py`), and a row has only the
entries that the agent holds.

From the coordinator:

- `wait {missing}`: others have not reported yet.
- `go {run, schema, peers, logged, rules_from, regroup, seconds, front}`: start, with the run's clock at `seconds`. In a
  run that an earlier release began, the task starts afresh in round `rules_from`. The schema fixes the columns'
  order, the levels and the classes.
- `peers {peers}`: for each `[agent, address, life, round]` with a new `life`: connect, greet, and resend from that
  round.
- `regroup {dead, parent, children, members, dead_links, link_changes}`: go on without those agents and links, at this
  place in a new tree of `members` agents. Its `view` is the number of dead agents plus `link_changes`.
- `logged {round}`: rows up to here are on disk. Keep later ones, in checkpoints too.
- `again`, `who`: send those rows again; send `ready` again.
- `halt`, `exit {code, text}`: report and pause; end. Until `exit`, an agent that has ended still answers its
  neighbours.
"""

from functools import cached_property
from itertools import accumulate
from math import inf, prod
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct, field

from nrc_protocol.errors import ProtocolError
from nrc_protocol.fronts import Front
from nrc_protocol.messages import UNREADABLE, VERSION, Flaw, RoundNumber, Verdict, check_size, refusal

CONTROL_LIMIT = 64 * 2**20
RULES = 6  # the version of the default method, the tasks and their queries, which all agents must share
COORDINATOR = -1  # as the sender, in place of an agent's index
ROW_HEAD = 3  # a logged row is the round, the bytes sent so far and the stopping measure, then the estimate

_ON_THE_WIRE = {"incarnation": "life"}

NamedValues = dict[str, Any]  # It has variables or prices by name. Each is a number, or nested lists of its own shape.
Label = float | str  # a class of a response


class Named(Struct, frozen=True):
    """A variable or a coupling constraint."""

    name: str
    shape: list[int]
    is_inequality: bool = False


class Border(Struct, frozen=True, omit_defaults=True, dict=True):
    """What ties agents with problems of their own together: as one of them knows it, or as all have agreed."""

    shared: list[Named]
    coupling: list[Named]
    maximise: bool | None  # None for an agent with no cost
    unlimited: dict[str, list[int]] = {}  # It has the entries of each coupling inequality whose bound is infinite.
    # As one agent knows it, these are the entries that its problem uses, unless it uses all. They count through
    # `shared`, and on through `coupling`.
    used: list[int] | None = None

    @cached_property
    def starts(self) -> tuple[dict[str, int], dict[str, int]]:
        """The place of each shared variable's first entry, and that of each coupling constraint's, by name."""
        sizes = [prod(part.shape) for part in (*self.shared, *self.coupling)]
        starts = accumulate(sizes, initial=0)
        return {part.name: next(starts) for part in self.shared}, {part.name: next(starts) for part in self.coupling}

    @cached_property
    def shared_size(self) -> int:
        return sum(prod(part.shape) for part in self.shared)


class Coding(Struct, frozen=True, omit_defaults=True):
    """How a file holds the levels of one column. Each list is empty, or has an entry for each level."""

    ranks: list[float] = []  # in the order of its categories
    labels: list[str] = []  # as Stata gives them to numbers
    spellings: list[str] = []  # of numbers, such as 042
    is_text: bool = False  # the file has types, and this column's is text
    are_codes: bool = False  # two levels are one number, and so all are held as text
    is_declared: bool = False  # the levels are the user's, and say nothing about the file


class Doubt(Struct, array_like=True, frozen=True):
    """Something that some rows of a column may have. nrc_stats/formulas/doubts.py words each kind."""

    kind: str
    column: str
    value: str = ""


class Checks(Struct, frozen=True):
    """What the sites sum to check their data. It follows from the model and the columns' names, and from no row."""

    columns: list[str] = []  # that are used as numbers, and the comparisons in the formula
    doubts: list[Doubt] = []


class Flag(Struct, array_like=True, frozen=True):
    """A site finds that one of its columns is unlike the other sites'.

    nrc_stats/datasets/site_checks.py words each kind.
    """

    kind: str
    column: str


class Schema(Struct, frozen=True):
    """What the entries of x stand for: as one site reads its data, or as all sites have agreed."""

    variables: list[str]
    response: str | None = field(default=None, name="target")
    classes: list[Label] | None = None
    sparse: bool = False  # columns that it lacks are zero
    dropped: int = 0
    has_rows: bool = True
    rows: int | None = None
    spellings: dict[str, str] = {}  # of the classes that are words, which are otherwise held in lower case
    warnings: list[str] = []
    terms: list[list[str]] | None = None  # products of factors, from a formula
    levels: dict[str, list[Label]] = {}  # of the categorical factors; once agreed, each has its reference first
    references: dict[str, Label] = {}  # where the user has chosen one
    roles: dict[str, str] = {}  # the columns of the offset, the weights and the event
    factors: list[str] | None = None  # once agreed, where `variables` are more than the factors and an intercept
    intercepts: list[int] | None = None  # once agreed, where they are not just the last variable
    private_counts: bool = False  # `rows` and `dropped` are withheld. `dropped` is 1 if all were
    codings: dict[str, Coding] = {}  # of the categorical factors, and of a response with classes
    value_labels: dict[str, list[tuple[float, str]]] = {}  # of the columns that are used as numbers
    checks: Checks = Checks()
    border: Border | None = None  # `variables` are then its entries
    excluded: int = 0  # the rows that `where` or a weight of 0 leaves out. It is withheld as `dropped` is
    held: list[int] | None = None  # In the own schema of an agent with `uses`, these are the entries that it needs.
    dates: list[str] | None = None  # These factors are days since 1970. It is None if dates were read as stored.

    @property
    def factor_names(self) -> list[str]:
        """What is taken from each row: columns, and arithmetic on them."""
        return self.variables[:-1] if self.factors is None else self.factors

    @property
    def term_list(self) -> list[list[str]]:
        return [[name] for name in self.factor_names] if self.terms is None else self.terms

    @property
    def intercept_places(self) -> list[int]:
        if self.intercepts is None:
            return [] if self.response is None else [len(self.variables) - 1]
        return self.intercepts

    @property
    def class_names(self) -> list[str]:
        return [self.spellings.get(one, one) if isinstance(one, str) else f"{one:.15g}" for one in self.classes or ()]


class Tally(Struct, array_like=True, frozen=True):
    """Counts over rows of data, which add up over agents."""

    rows: float = 0.0
    dropped: float = 0.0
    weight: float = 0.0  # the rows, each as often as its weight says
    events: float = 0.0  # without one, there is nothing to fit
    constant: float = 0.0  # the part of the log-likelihood that the cost leaves out
    excluded: float = 0.0
    clusters: float = 0.0
    # Of the response and of its square. They show whether two fits have the same rows.
    response: float = 0.0
    response_squares: float = 0.0


class Flawed(Struct, frozen=True):
    """One of an agent's own functions, and what is wrong with it."""

    agent: int
    flaw: Flaw
    constraint: str | None  # its name; None for the cost


class OwnFit(Struct, frozen=True):
    """The model, as one site's rows alone give it."""

    estimates: list[float] = []
    standard_errors: list[float] = []
    obstacle: str = ""  # why there is none


class Shown(Struct, frozen=True, omit_defaults=True):
    """What the interior-point method has shown, beside its verdict."""

    absolute_gap: float | None = None  # It bounds the cost's error, where the cost is too near to 0 for a relative one.
    may_blame_too_many: bool = False  # The certificate of infeasibility has not been shrunk to one clash.
    radius: float | None = None  # Functions were shown to clash only out to this many times the problem's scale.
    nearest: float = inf  # In a stall, this is the least scaled error of an iterate that was not running away.
    is_feasible: bool = False  # In a stall, a point was verified at which all constraints hold.
    has_ray: bool = False  # In a stall, a direction was verified along which the objective improves for ever.


class Ending(Struct, frozen=True):
    """How one agent's rounds ended."""

    verdict: Verdict
    by: int  # the agent that reached the verdict
    round: RoundNumber
    worse: bool  # its own cost is far above where it began
    finding: Verdict | None = None  # at the root: how its task ended, which need not end the run
    blamed: list[int] = []  # the entries of x that this finding names
    error: float = 0.0  # its bound on the relative error
    tally: Tally | None = None  # of all agents' rows
    value: float | None = None  # the sum of the costs at x*
    standard_errors: list[float] = field(default=[], name="spreads")  # of the estimates there
    correlations: bytes = b""  # of those estimates: the upper triangle, as on the wire
    means: list[float] = []  # with those: what the columns were centred on
    own_fit: OwnFit | None = None
    binding: list[str] = []  # its own constraints that hold with equality; at the root the shared ones too
    violated: list[str] = []
    agent: int = 0  # whose ending it is
    private: NamedValues | None = None  # its own variables by name, for the caller of a local run alone
    duals: NamedValues | None = None  # These are the dual values of its own constraints, which are as private.
    is_tie: bool = False  # at the root: the minimiser is not unique
    shown: Shown = Shown()  # at the root
    flawed: list[Flawed] = []  # not under masks
    unheard: list[tuple[int, int]] = []  # links to it, as sender and receiver, that have long lost every message
    members: int = 0  # at the root: the agents whose costs are in the answer
    warnings: list[str] = []  # at the root: what the totals show about the data
    flags: list[Flag] = []
    differenced: str = ""  # "gradient" or "Hessian", if differences stood in for that of its cost
    differenced_constraints: list[str] = []  # those with no Jacobian
    row: list[float] = []  # its last logged row, without the round
    seconds: float = 0.0
    state: bytes = b""  # With run.log_state, it has those fields at the end, as JSON.
    sent: list[tuple[int, int]] = []  # It has each out-neighbour, with the bytes that went to it.


class TraceEntry(Struct, array_like=True, frozen=True):
    round: int
    sender: int | None  # None for a rejected message of unknown origin
    receiver: int
    kind: str
    size: int
    fate: str
    values: str  # as the trace shows them


class Peer(Struct, array_like=True, frozen=True):
    agent: int
    address: str
    incarnation: bytes
    round: int  # it needs the messages from this round on


class KeyedDigest(Struct, frozen=True):
    """Of an agent's data, under a key that the coordinator lacks. It shows a change, and lets nobody test a guess."""

    value: str
    key_id: str


class Ready(Struct, frozen=True, rename=_ON_THE_WIRE):
    incarnation: bytes  # tells this process from an earlier one of the same agent
    pid: int
    address: str
    scenario: str
    schema: Schema
    data: str  # the value of a KeyedDigest
    run: bytes  # with `round`: where its checkpoint stands
    round: RoundNumber
    rules: int = 1  # RULES, in its release
    key_id: str = ""  # of that digest
    ledger: str = ""  # the id of its record of the masks that it has used


class Status(Struct, frozen=True):
    round: Annotated[int, Meta(ge=-1)]  # -1 until it has been told to go, and 0 while it greets
    waiting: list[int]
    counts: dict[str, int]
    trouble: str
    end: Ending | None
    view: int  # that of the last Regroup that it has followed
    # Where agents do not wait for every message, these tell a dead link from a busy agent.
    beats: int  # how often it has sent over all its links
    heard: list[int]  # how many messages have come from each in-neighbour
    pieces: int  # This many pieces of long messages have come, which shows that a slow link is not dead.


class Report(Status, frozen=True, rename=_ON_THE_WIRE):
    incarnation: bytes
    halted: bool
    after: int  # the last round that was sent before these rows
    rows: bytes
    trace: list[TraceEntry]
    states: list[bytes] = []  # With run.log_state, it has those fields for each row, as JSON.


class Failure(Struct, frozen=True, rename=_ON_THE_WIRE):
    text: str
    input: bool  # whether bad input is the cause
    round: int
    incarnation: bytes = b""


class Wait(Struct, frozen=True):
    missing: list[str]


class Regroup(Struct, frozen=True):
    """The run goes on without dead agents or links. This is the receiver's place in the new tree."""

    dead: list[int]
    parent: int | None
    children: list[int]
    members: int  # of the tree. 0 if the receiver is not one, because it is to leave
    dead_links: list[tuple[int, int]] = []
    link_changes: int = 0  # how often that list has changed

    @property
    def view(self) -> int:
        """It grows with each new tree."""
        return len(self.dead) + self.link_changes


class Go(Struct, frozen=True):
    run: bytes
    schema: Schema
    peers: list[Peer]
    logged: RoundNumber
    rules_from: RoundNumber = 0  # the first round under these RULES, in a run that began under earlier ones
    regroup: Regroup | None = None
    seconds: float = 0.0  # on the run's clock, by which steps are timed
    front: Front | None = None  # It is set if the receiver holds only a part of x.


class Peers(Struct, frozen=True):
    peers: list[Peer]


class Logged(Struct, frozen=True):
    round: RoundNumber


class Again(Struct, frozen=True):
    """Send the rows that are not yet logged again."""


class Who(Struct, frozen=True):
    """Send Ready again."""


class Halt(Struct, frozen=True):
    """Report, and pause."""


class Exit(Struct, frozen=True):
    code: int
    text: str


FromAgent = Ready | Report | Failure
Order = Wait | Go | Regroup | Peers | Logged | Again | Who | Halt | Exit

_FROM_AGENT: dict[str, type[FromAgent]] = {"ready": Ready, "report": Report, "error": Failure}
_ORDERS: dict[str, type[Order]] = {
    "wait": Wait, "go": Go, "peers": Peers, "logged": Logged, "again": Again, "who": Who, "halt": Halt, "exit": Exit,
    "regroup": Regroup,
}  # fmt: skip
_KIND_OF = {record: kind for kind, record in [*_FROM_AGENT.items(), *_ORDERS.items()]}
_decode_envelope = msgspec.msgpack.Decoder(tuple[Literal[1], str, int, msgspec.Raw]).decode
Body = TypeVar("Body")


def encode_control(sender: int, body: FromAgent | Order) -> bytes:
    return msgspec.msgpack.encode((VERSION, _KIND_OF[type(body)], sender, body))


def _decode(data: bytes, records: dict[str, type[Body]]) -> tuple[int, Body]:
    check_size(data, CONTROL_LIMIT)
    try:
        _, kind, sender, body = _decode_envelope(data)
        if kind not in records:
            raise ProtocolError("malformed control message: unknown kind")
        return sender, msgspec.msgpack.decode(body, type=records[kind])
    except UNREADABLE as error:
        raise refusal(data, error) from None


def decode_from_agent(data: bytes) -> tuple[int, FromAgent]:
    return _decode(data, _FROM_AGENT)


def decode_order(data: bytes) -> Order:
    return _decode(data, _ORDERS)[1]
