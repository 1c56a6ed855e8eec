"""What `nrc check` says about a plan."""

from collections.abc import Sequence
from functools import partial

from nrc.common.text import counted, show_bytes
from nrc.core.log.estimates import logs_only_held
from nrc.simulation.engine import open_source
from nrc.simulation.workers import spread
from nrc_agent.aggregation.queries.evaluation import evaluation_size
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.common.errors import listing, quoted
from nrc_agent.conic.records import Reduced
from nrc_agent.methods.base import is_masked
from nrc_agent.methods.choice import settled
from nrc_agent.methods.suitability import check_problem
from nrc_agent.rounds.passes import sums_full_hessian
from nrc_agent.spec import Spec
from nrc_protocol.control import Schema
from nrc_protocol.fronts import Front
from nrc_protocol.messages import RUN_ID_BYTES, encode, round_message
from nrc_scenarios.constraints import check_fit
from nrc_scenarios.fronts import plan_fronts
from nrc_scenarios.kinds import is_model
from nrc_scenarios.plan import Plan
from nrc_scenarios.sharing import known_schema
from nrc_scenarios.table_shares import describe_levels

_NUMBER_BYTES = 21  # in states.csv, at full precision
_LINE_BYTES = 32  # A line for one held entry has its round, its agent and its place too.
_LARGE_LOG_BYTES = 10**8  # A report takes many seconds to read more.


def _read_private(spec: Spec) -> tuple[Schema, list[str]]:
    source = open_source(spec)
    return source.schema, source.summary()


def _private_schemas(plan: Plan, rows: list[list[str]]) -> tuple[Schema, list[Schema]]:
    """Returns the agreed one, and each agent's. Worker processes open the private files, and hand back no row."""
    found = spread([partial(_read_private, spec) for spec in plan.specs])
    family = plan.cost.family
    rows += [[f"agent {spec.name}", "; ".join(notes)] for spec, (_, notes) in zip(plan.specs[:20], found, strict=False)]
    schemas = {f"agent {quoted(spec.name)}": schema for spec, (schema, _) in zip(plan.specs, found, strict=True)}
    schema = family.agreed_schema(schemas, plan.cost.drops)
    if schema.border:
        rows.append(["border", listing(schema.variables)])
    else:
        rows.append(["data", f"features {listing(schema.factor_names)}; target {quoted(schema.response)}"])
    rows += [["data", text] for text in describe_levels(schema)]
    if schema.classes and is_model(family):
        rows.append(["data", f"classes: {family.describe_classes(schema.class_names)}"])
    check_problem(plan.method_for(len(schema.variables)), plan.specs[0], len(schema.variables), family.is_conic)
    check_fit([spec.constraints for spec in plan.specs], schema)
    return schema, list(schemas.values())


def _widest_link(plan: Plan, fronts: Sequence[Front]) -> list[list[str]]:
    links = [(len(front.separator), spec) for front, spec in zip(fronts, plan.specs, strict=False)]
    widest = max((link for link in links if link[1].tree.parent is not None), key=lambda link: link[0], default=None)
    if not widest:
        return []
    entries, spec = widest
    ends = f"{quoted(spec.name)} and {quoted(spec.name_of(spec.tree.parent or 0))}"
    return [["widest link", f"{entries:,} {'entry' if entries == 1 else 'entries'}, between agents {ends}"]]


def _bytes_a_round(plan: Plan, n: int, fronts: Sequence[Front]) -> str:
    method = plan.method_for(n)
    links = sum(len(spec.out_neighbours) for spec in plan.specs)
    if (size := method.size(n)) is None:
        return "they vary: the method sizes each message"
    if fronts and size:
        sent = 8 * sum(len(entries) for front in fronts for entries in front.beside.values())
        sent += links * len(encode(round_message(bytes(RUN_ID_BYTES), 0, 1, b"")))
        return f"{sent} ({show_bytes(sent)})"
    message = len(encode(round_message(bytes(RUN_ID_BYTES), 0, 1, bytes(8 * size))))
    if size:
        return f"{message * links} ({show_bytes(message * links)}, {message} in each message)"
    width = fixed_point.BYTES if is_masked(method) else 8
    crossing = [len(entries) for front in fronts for entries in front.below.values()]
    one_pass = 0
    for entries in crossing if fronts else [n] * (len(plan.specs) - 1):
        has_hessian = bool(fronts) or sums_full_hessian(method, entries)
        numbers = Reduced.size(entries) if plan.cost.family.is_conic else evaluation_size(entries, has_hessian)
        one_pass += 16 * entries + width * numbers
    rounds = max(2 * plan.facts.depth, 1)
    # On a timetable a link carries one message each way in a pass, and otherwise one in every round.
    mean = (message * links * (1 if fronts else rounds) + one_pass) // rounds
    return f"{mean} on average ({show_bytes(one_pass)} in a pass of {counted(rounds, 'round')})"


def _log_size(plan: Plan, schema: Schema, fronts: Sequence[Front]) -> str:
    n = len(schema.variables)
    if fronts and logs_only_held(plan.resolved, schema):
        logged = _LINE_BYTES * sum(len(front.held) for front in fronts)
        return f"about {show_bytes(logged)} each time that all estimates change"
    logged = _NUMBER_BYTES * n * len(plan.specs)
    spec = plan.specs[0]
    most = logged * (spec.rounds // spec.options.log_every + 1)
    text = f"about {show_bytes(logged)} for each logged round, and {show_bytes(most)} at most"
    if fields := spec.options.log_state:
        text += f"; and {_NUMBER_BYTES} B for each number in {listing(fields)}, at each agent"
    if most > _LARGE_LOG_BYTES:
        text += "; run.log_held = true logs far less" if fronts else "; run.log_every thins it"
    return text


def describe(plan: Plan) -> list[list[str]]:
    """Rows of a label and a value."""
    rows = [[source, note.replace("warning: ", "notice: ")] for source, notes in plan.notes.items() for note in notes]
    if plan.schema:
        schema = plan.schema
        own_schemas = [known_schema(spec.cost) for spec in plan.specs]
    else:
        schema, own_schemas = _private_schemas(plan, rows)
    fronts = [front for front in plan_fronts(own_schemas, schema, plan.routes) if front]
    rows += [["data", f"notice: {warning}"] for warning in schema.warnings]
    n = len(schema.variables)
    facts = plan.facts
    graph = plan.graph
    algorithm = plan.resolved["algorithm"]
    parameters = [f"{key} = {value}" for key, value in algorithm.items() if key not in ("name", "x0", "x0_spread")]
    return [
        ["agents", f"{facts.agents}"],
        ["links", f"{len(graph.links)}" + (", directed" if graph.directed else "")],
        ["diameter", f"{graph.diameter}"],
        ["ρ (rho)", f"{facts.rho:.4f}" if facts.rho < 0.9999 else f"{facts.rho:.9f}"],
        ["variables", f"{n}"],
        ["method", ", ".join([settled(plan.specs[0].method, n).name, *parameters])],
        *_widest_link(plan, fronts),
        ["bytes a round", _bytes_a_round(plan, n, fronts)],
        ["most rounds", f"{plan.specs[0].rounds}"],
        ["log", _log_size(plan, schema, fronts)],
        *rows,
    ]
