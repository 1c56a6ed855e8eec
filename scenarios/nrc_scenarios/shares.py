"""From a scenario's [cost] to each agent's own part of it."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.costs import ROW_KINDS
from nrc_agent.data.cells import name_key, show_label, to_label
from nrc_agent.data.dataset import Dataset, Schema, agree, load_dataset
from nrc_agent.errors import InputError, listing, quoted, suggest
from nrc_scenarios.scenario import Scenario
from nrc_scenarios.schema import ByColumn, Cost, Reading, Settings

_SPLITS = ("random", "round-robin", "blocks", "sorted")
_ROW_KEYS = {*Reading.model_fields, "data", "split", "gamma"}
KEYS_OF = {
    "logistic": _ROW_KEYS | {"positive"},
    "huber": _ROW_KEYS | {"beta"},
    "least-squares": _ROW_KEYS,
    "exponential": {"a", "b", "c", "d"},
    "quadratic": {"a", "b", "dimension"},
    "python": {"function", "dimension"},
}


@dataclass
class Shares:
    costs: list[dict[str, Any]]  # one for each agent
    schema: Schema | None  # None until agents have opened their private files
    notes: list[str] = field(default_factory=list)


def numbered(n: int) -> Schema:
    return {"variables": [f"x{k}" for k in range(n)]}


def is_private(cost: Cost) -> bool:
    return "{agent}" in (cost.data or "")


def share_out(scenario: Scenario, settings: Settings, names: list[str]) -> Shares:
    cost, notes = settings.cost, []
    for key in sorted(cost.model_fields_set - KEYS_OF[cost.kind] - {"kind"}):
        notes.append(f"warning: cost.{key} has no effect on a {cost.kind} cost")
    x0 = settings.algorithm.x0
    dimension = cost.dimension or (len(x0) if isinstance(x0, list) else None)
    random = np.random.default_rng([settings.seed, 2])
    if cost.kind in ROW_KINDS:
        shares = _share_rows(scenario, cost, names, random)
    elif cost.kind == "exponential":
        shares = Shares(_exponentials(cost, len(names), random), numbered(1))
    elif cost.kind == "quadratic":
        shares = _quadratics(cost, len(names), dimension, random)
    elif cost.function is None or dimension is None:
        raise InputError(
            'a python cost needs cost.function = "module:name", and cost.dimension or a vector x0. Add them.'
        )
    else:
        shares = Shares(
            [{"function": cost.function, "folder": str(scenario.folder)} for _ in names], numbered(dimension)
        )
    for own in shares.costs:
        own.update(kind=cost.kind, schema=shares.schema)
    shares.notes += notes
    return shares


def _share_rows(scenario: Scenario, cost: Cost, names: list[str], random: np.random.Generator) -> Shares:
    if cost.data is None:
        raise InputError(f'cost.data is missing, and a {cost.kind} cost needs it. Add it, as in data = "table.csv".')
    if cost.decimal and cost.decimal == cost.thousands:
        raise InputError("cost.decimal and cost.thousands are the same mark. Change one.")
    reading = {key: getattr(cost, key) for key in Reading.model_fields}
    common = {"gamma": cost.gamma, "beta": cost.beta}
    if is_private(cost):
        files = [_private_file(scenario, cost.data, name) for name in names]
        return Shares([{**common, "file": file, "reading": reading} for file in files], None)
    if isinstance(cost.split, ByColumn):
        reading["group"] = cost.split.column
    elif cost.split not in _SPLITS:
        if (hint := suggest(cost.split, _SPLITS)).startswith("Did"):
            raise InputError(
                f'cost.split cannot be {quoted(cost.split)}. {hint} For a column, write {{ column = "name" }}.'
            )
        reading["group"] = cost.split
    path = scenario.locate(cost.data)
    data = load_dataset(path, reading, cost.kind == "logistic")
    schema = agree({str(path): data.schema()}, cost.positive)
    features, target = data.arranged(schema)
    notes = [
        f"{len(target):,} rows, {len(data.names)} features ({listing(data.names)}), target {quoted(data.target_name)}"
    ]
    if classes := schema["classes"]:
        notes.append(f"classes: {quoted(show_label(classes[1]))} is +1, {quoted(show_label(classes[0]))} is -1")
    if data.dropped:
        notes.append(f"warning: dropped {data.dropped:,} rows with missing values")
    parts = _by_group(data, names, notes) if "group" in reading else _split(str(cost.split), target, len(names), random)
    return Shares(
        [{**common, "features": features[rows], "target": target[rows]} for rows in parts], schema, notes + data.notes
    )


def _private_file(scenario: Scenario, pattern: str, name: str) -> str:
    if name in ("", ".", "..") or "/" in name or "\\" in name:
        raise InputError(f"cost.data: the agent's name {quoted(name)} cannot be part of a file name. Rename the agent.")
    return os.fspath(scenario.locate(pattern.replace("{agent}", name)))


def _split(rule: str, target: Array, count: int, random: np.random.Generator) -> list[Any]:
    rows = np.arange(len(target))
    if rule == "round-robin":
        return [rows[agent::count] for agent in range(count)]
    if rule != "blocks":
        rows = random.permutation(rows) if rule == "random" else np.argsort(target, kind="stable")
    return np.array_split(rows, count)


def _by_group(data: Dataset, names: list[str], notes: list[str]) -> list[Any]:
    """Rows go to the agent that their value names; if no value names one, the values take the agents in order."""
    labels = {text: to_label(text) for text in dict.fromkeys(data.groups)}
    values = list(dict.fromkeys(labels.values()))
    agents = {to_label(name): place for place, name in enumerate(names)}
    if not all(value in agents for value in values) or len(agents) < len(names):
        numeric = not any(isinstance(value, str) for value in values)
        if len(values) != len(names) or (not numeric and any(name_key(str(value)) in agents for value in values)):
            strangers = [show_label(value) for value in values if value not in agents]
            raise InputError(
                f"cost.split: the column has {len(values)} values and the graph {len(names)} agents; no agent is named "
                f"{listing(strangers)}. Name the agents as the column does, or give the graph {len(values)} agents."
            )
        agents = {value: place for place, value in enumerate(sorted(values) if numeric else values)}
        notes.append("sites: " + listing([f"{show_label(value)} is agent {names[at]}" for value, at in agents.items()]))
    owner = np.array([agents[labels[text]] for text in data.groups])
    return np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=len(names)))[:-1])


def _per_agent(key: str, values: list[Any], count: int, ranks: tuple[int, ...]) -> Array:
    try:
        array = np.array(values)
    except ValueError:
        array = np.zeros(0, dtype=object)
    if array.dtype.kind not in "if" or array.ndim not in ranks or not np.isfinite(array).all():
        raise InputError(f"cost.{key} must hold finite numbers, in the same shape for every agent. Mend it.")
    if len(array) != count:
        raise InputError(f"cost.{key} has {len(array)} entries, but there are {count} agents. Give one for each.")
    return array.astype(float)


def _exponentials(cost: Cost, count: int, random: np.random.Generator) -> list[dict[str, Any]]:
    columns = {}
    for key, top in zip("abcd", (0.2, 0.2, 1.0, 1.0), strict=True):
        drawn, given = random.uniform(0, top, count), getattr(cost, key)
        columns[key] = drawn if given is None else _per_agent(key, given, count, (1,))
        if key in "cd" and columns[key].min() < 0:
            raise InputError(f"cost.{key} has a negative entry, so that cost is not convex. Use values of at least 0.")
    return [{key: float(column[agent]) for key, column in columns.items()} for agent in range(count)]


def _quadratics(cost: Cost, count: int, dimension: int | None, random: np.random.Generator) -> Shares:
    a = None if cost.a is None else _per_agent("a", cost.a, count, (1, 2, 3))
    b = None if cost.b is None else _per_agent("b", cost.b, count, (1, 2)).reshape(count, -1)
    n = b.shape[1] if b is not None else a.shape[1] if a is not None and a.ndim > 1 else dimension or 1
    a = random.uniform(0.5, 2, (count, n)) if a is None else np.outer(a, np.ones(n)) if a.ndim == 1 else a
    b = random.normal(1, 1, (count, n)) if b is None else b
    if not n or set(a.shape[1:]) != {n} or (a.ndim == 3 and not np.allclose(a, a.transpose(0, 2, 1), 1e-12, 0)):
        raise InputError(
            f"cost.a must give each agent a number, {n} numbers, or a symmetric {n} x {n} matrix. Mend it."
        )
    return Shares([{"a": a[agent], "b": b[agent]} for agent in range(count)], numbered(n))
