"""The features and the target in one file, and how several sites' files come to share one model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nrc_agent import limits
from nrc_agent.arrays import Array
from nrc_agent.data.cell_table import CellTable
from nrc_agent.data.cells import Label, name_key, show_label, to_label
from nrc_agent.data.formats import open_table
from nrc_agent.data.table import Table
from nrc_agent.errors import InputError, listing, quoted, suggest

# "variables" names the entries of x. With data there are also "target" and, for a logistic cost, "classes".
Schema = dict[str, Any]

INTERCEPT = "intercept"


@dataclass
class Dataset:
    names: list[str]
    target_name: str | None  # None for an empty file, which fits any columns
    features: Array
    target: Array  # for a logistic cost, each row's place in `classes`
    classes: list[Label] | None
    groups: list[str] = field(default_factory=list)
    dropped: int = 0
    sparse: bool = False
    notes: list[str] = field(default_factory=list)

    def schema(self) -> Schema:
        return {
            "variables": [*self.names, INTERCEPT],
            "target": self.target_name,
            "classes": self.classes,
            "sparse": self.sparse,
            "dropped": self.dropped,
            "has_rows": len(self.target) > 0,
        }

    def arranged(self, agreed: Schema) -> tuple[Array, Array]:
        """The features in the agreed order, and the target with the agreed classes as -1 and +1."""
        names, features, target = agreed["variables"][:-1], self.features, self.target
        if names != self.names:
            own = {name_key(name): place for place, name in enumerate(self.names)}
            features = np.zeros((len(target), len(names)))
            for place, name in enumerate(names):
                if name_key(name) in own:
                    features[:, place] = self.features[:, own[name_key(name)]]
        if self.classes is not None:
            signs = np.array([1.0 if label == agreed["classes"][1] else -1.0 for label in self.classes])
            target = signs[target.astype(int)]
        return features, target


def _find(table: Table, column: str | int, key: str) -> int:
    names = table.names
    if isinstance(column, int):
        if not -len(names) <= column < len(names):
            raise InputError(
                f"{table.path}: {key} names column {column}, but there are {len(names)}. Count from 0, "
                "or check the delimiter."
            )
        return column % len(names)
    found = [at for at, name in enumerate(names) if name == column]
    found = found or [at for at, name in enumerate(names) if name_key(name) == name_key(column)]
    if len(found) > 1:
        raise InputError(
            f"{table.path}: columns {listing(found)} are all named {quoted(column)}. Rename or number them."
        )
    if not found:
        hint = (
            suggest(column, names) if table.named else "No header was found: use numbers from 0, or set header = true."
        )
        if any("\ufffd" in name or not name.isascii() for name in names) and any("cp1252" in n for n in table.notes):
            hint += ' The file is not UTF-8: set encoding, such as "cp1251".'
        raise InputError(f"{table.path}: {key} names {quoted(column)}, but there is no such column. {hint}")
    return found[0]


def _choose(table: Table, reading: Mapping[str, Any]) -> tuple[list[int], int, list[int]]:
    target = _find(table, reading.get("target", -1), "cost.target")
    groups = [] if reading.get("group") is None else [_find(table, reading["group"], "cost.split")]
    if reading.get("features") is None:
        features = [at for at in range(len(table.names)) if at != target and at not in groups]
    else:
        features = [_find(table, column, "cost.features") for column in reading["features"]]
    if target in features:
        raise InputError(
            f"{table.path}: {quoted(table.names[target])} is the target and a feature. Remove the feature."
        )
    if len(set(features)) < len(features):
        raise InputError(f"{table.path}: cost.features names a column twice. List each once.")
    if len(features) >= limits.DIMENSION:
        raise InputError(f"{table.path}: {len(features):,} features are over the limit of {limits.DIMENSION - 1:,}.")
    return features, target, groups


def load_dataset(path: Path, reading: Mapping[str, Any], classify: bool) -> Dataset:
    """`reading` holds the scenario's keys for the table, with "group" for a column to split by."""
    used = [reading.get("target"), reading.get("group"), *(reading.get("features") or ())]
    table = open_table(path, dict(reading), [column for column in used if isinstance(column, str)])
    if not table.names:
        return Dataset([], None, np.zeros((0, 0)), np.zeros(0), [] if classify else None)
    try:
        features, target, groups = _choose(table, reading)
    except InputError:
        table.take([], [], drop=False)  # damaged rows, if there are any, are the deeper cause
        raise
    worded = classify and isinstance(table, CellTable) and not table.layout.numeric[table.kept[target]]
    taken = table.take(
        features if worded else [*features, target],
        [target, *groups] if worded else groups,
        reading.get("missing") == "drop",
    )
    names = [table.names[at] for at in features]
    data = Dataset(names, table.names[target], taken.numbers[:, : len(features)], np.zeros(0), None)
    data.dropped, data.sparse, data.notes = taken.dropped, table.sparse, table.notes
    data.groups = taken.texts[-1] if groups else []
    if worded:
        labels = {text: to_label(text, table.decimal) for text in set(taken.texts[0])}
        data.classes = _two_at_most(str(path), table.names[target], set(labels.values()))
        places = {text: data.classes.index(label) for text, label in labels.items()}
        data.target = np.array([places[text] for text in taken.texts[0]], dtype=float)
    elif classify:
        values, places_ = np.unique(taken.numbers[:, -1], return_inverse=True)
        data.classes = _two_at_most(str(path), table.names[target], set(values.tolist()))
        data.target = places_.astype(float)
    else:
        data.target = taken.numbers[:, -1]
    if reading.get("features") is None and features and len(data.target) > 5:
        first = data.features[:, 0]
        if first[0] in (0, 1) and (np.diff(first) == 1).all():
            data.notes.append(
                f"warning: the feature {quoted(names[0])} counts the rows; if it is an index, set index = true"
            )
    return data


def _two_at_most(place: str, target: str, labels: set[Label]) -> list[Label]:
    ordered = sorted(labels, key=lambda label: (isinstance(label, str), label))
    if len(ordered) > 2:
        raise InputError(
            f"{place}: a logistic cost needs two classes, but the target {quoted(target)} has {len(ordered)} values "
            f"({listing([show_label(label) for label in ordered], 5)}). "
            'Mend the labels, choose another target, or use kind = "huber" or "least-squares".'
        )
    return ordered


def agree(schemas: Mapping[str, Schema], positive: Any = None) -> Schema:
    """The one schema that all holders use, each named by its key: the first one's column order, and both classes."""
    if not any("target" in schema for schema in schemas.values()):
        return next(iter(schemas.values()))
    holders = {who: schema for who, schema in schemas.items() if schema["has_rows"]}
    if not holders:
        raise InputError(f"{listing(list(schemas))}: there are no rows of data. Check the file and how it is read.")
    (first, model), *others = holders.items()
    variables = model["variables"]
    if all(schema["sparse"] for schema in holders.values()):
        spans = sorted({name for schema in holders.values() for name in schema["variables"][:-1]}, key=int)
        variables = variables if all(s["variables"] == variables for _, s in others) else [*spans, INTERCEPT]
    else:
        for who, schema in others:
            _check_same_columns(first, model, who, schema)
    agreed = {"variables": variables, "target": model["target"], "classes": None}
    if model["classes"] is not None:
        labels = {label for schema in holders.values() for label in schema["classes"]}
        agreed["classes"] = _order_classes(listing(list(holders), 3), model["target"], labels, positive)
    return agreed | {"dropped": sum(schema["dropped"] for schema in schemas.values())}


def _check_same_columns(first: str, model: Schema, who: str, schema: Schema) -> None:
    remedy = "Give all files the same columns, or name the target and the features in the scenario."
    if name_key(schema["target"]) != name_key(model["target"]):
        raise InputError(
            f"the target column is {quoted(model['target'])} at {first}, but {quoted(schema['target'])} at {who}. "
            f"{remedy}"
        )
    ours, theirs = ([name_key(name) for name in s["variables"][:-1]] for s in (model, schema))
    if ours != theirs and (sorted(ours) != sorted(theirs) or len(set(ours)) < len(ours)):
        differing = sorted(set(ours) ^ set(theirs)) or ours
        raise InputError(f"the columns of {first} and {who} differ: {listing(differing)}. {remedy}")


def _order_classes(place: str, target: str, labels: set[Label], positive: Any) -> Sequence[Label]:
    classes = _two_at_most(place, target, labels)
    shown = [show_label(label) for label in classes]
    if len(classes) < 2:
        raise InputError(
            f"{place}: a logistic cost needs two classes, "
            f"but the target {quoted(target)} is {quoted(shown[0])} in every "
            "row. Choose another target, or add rows of the other class."
        )
    if positive is None:
        return classes
    chosen = to_label(str(positive))
    if chosen not in classes:
        raise InputError(f"cost.positive is {quoted(positive)}, but {quoted(target)} holds {listing(shown)}. Name one.")
    return classes if chosen == classes[1] else classes[::-1]
