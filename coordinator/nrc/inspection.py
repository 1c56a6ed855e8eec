"""What `nrc check` says about a plan."""

from functools import partial
from pathlib import Path
from typing import Any

from nrc.studies.pool import spread
from nrc.text import show_bytes
from nrc_agent.data.cells import show_label
from nrc_agent.data.dataset import Schema, agree, load_dataset
from nrc_agent.errors import listing, quoted
from nrc_agent.solver import check_dimension
from nrc_protocol.messages import ROUND, RUN_ID_BYTES, Message, encode
from nrc_scenarios.plan import Plan


def _read_private(cost: dict[str, Any]) -> tuple[Schema, list[str]]:
    data = load_dataset(Path(cost["file"]), cost["reading"], cost["kind"] == "logistic")
    dropped = [f"dropped {data.dropped:,}"] * bool(data.dropped)
    return data.schema(), [f"{len(data.target):,} rows", *dropped, *data.notes]


def _private_schema(plan: Plan, rows: list[list[str]]) -> Schema:
    """Private files are opened by worker processes, which hand back no row."""
    found = spread([partial(_read_private, spec.cost) for spec in plan.specs])
    rows += [[f"agent {spec.name}", "; ".join(notes)] for spec, (_, notes) in zip(plan.specs[:20], found, strict=False)]
    schemas = {f"agent {quoted(spec.name)}": schema for spec, (schema, _) in zip(plan.specs, found, strict=True)}
    schema = agree(schemas, plan.settings.cost.positive)
    rows.append(["data", f"features {listing(schema['variables'][:-1])}; target {quoted(schema['target'])}"])
    if schema["classes"]:
        rows.append(["data", f"classes: {quoted(show_label(schema['classes'][1]))} is +1"])
    check_dimension(plan.method, plan.specs[0], len(schema["variables"]))
    return schema


def describe(plan: Plan) -> list[list[str]]:
    """Rows of a label and a value."""
    rows = [[source, note.replace("warning: ", "notice: ")] for source, notes in plan.notes.items() for note in notes]
    n = len((plan.schema or _private_schema(plan, rows))["variables"])
    facts, graph, algorithm = plan.facts, plan.graph, plan.resolved["algorithm"]
    message = len(encode(Message(bytes(RUN_ID_BYTES), ROUND, 0, 1, bytes(8 * plan.method.size(n)))))
    total = message * sum(map(len, graph.targets))
    parameters = [f"{key} = {value}" for key, value in algorithm.items() if key not in ("name", "x0", "x0_spread")]
    return [
        ["agents", f"{facts.agents}"],
        ["links", f"{len(graph.links)}" + ", directed" * graph.directed],
        ["diameter", f"{facts.diameter}"],
        ["ρ (rho)", f"{facts.rho:.4f}" if facts.rho < 0.9999 else f"{facts.rho:.9f}"],
        ["variables", f"{n}"],
        ["method", ", ".join([algorithm["name"], *parameters])],
        ["bytes a round", f"{total} ({show_bytes(total)}, {message} in each message)"],
        ["most rounds", f"{plan.specs[0].rounds}"],
        *rows,
    ]
