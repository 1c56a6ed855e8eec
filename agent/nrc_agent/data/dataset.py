"""The features and the response in one file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.data import doubts, terms
from nrc_agent.data.cells import name_key, sorted_labels, to_label
from nrc_agent.data.factors import FactorValues
from nrc_agent.data.formats import open_table
from nrc_agent.data.formula import Formula
from nrc_agent.data.reading import Column, Reading
from nrc_agent.data.selection import Selection, names_in_use, select
from nrc_agent.data.sparse import Matrix, SparseMatrix
from nrc_agent.data.table import Table, check_cells
from nrc_agent.errors import InputError, quoted
from nrc_protocol.control import Label, Schema

INTERCEPT = "intercept"


@dataclass
class Dataset:
    names: list[str]  # of the factors
    response_name: str | None  # None for an empty file, which fits any columns
    features: Matrix  # a column for each factor; where it has levels, each row's place among them
    response: Array  # where there are classes, each row's place among them
    classes: list[Label] | None
    groups: list[str] = field(default_factory=list)
    dropped: int = 0
    sparse: bool = False
    notes: list[str] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)  # of the classes that are words, as the file has them
    terms: list[list[str]] | None = None
    levels: dict[str, list[Label]] = field(default_factory=dict)
    references: dict[str, Label] = field(default_factory=dict)
    roles: dict[str, Array] = field(default_factory=dict)  # the offset, the weights and the event, by their keys
    role_names: dict[str, str] = field(default_factory=dict)

    def schema(self) -> Schema:
        warnings = [note.removeprefix("warning: ") for note in self.notes if note.startswith("warning: ")]
        return Schema(
            variables=[*self.names, INTERCEPT],
            response=self.response_name,
            classes=self.classes,
            sparse=self.sparse,
            dropped=self.dropped,
            has_rows=len(self.response) > 0,
            rows=len(self.response),
            spellings=self.spellings,
            warnings=warnings,
            terms=self.terms,
            levels=self.levels,
            references=self.references,
            roles=self.role_names,
        )

    def fits(self, agreed: Schema) -> bool:
        """False if a column holds only text here, but numbers at another site. All its rows are then dropped."""
        return {name_key(name) for name in self.levels} <= {name_key(name) for name in agreed.levels}

    def design(self, agreed: Schema, constant: bool) -> Matrix:
        """The features as the agreed columns, without the intercept's."""
        names, features = agreed.factor_names, self.features
        own = {name_key(name): place for place, name in enumerate(self.names)}
        if names != self.names:
            sources = np.array([own.get(name_key(name), -1) for name in names], dtype=np.intp)
            if isinstance(features, SparseMatrix):
                features = features.with_columns(sources)
            else:
                features = np.column_stack((features, np.zeros(len(features))))[:, sources]
        if not agreed.levels and all(len(term) == 1 for term in agreed.term_list):
            return features
        factors = dict(
            zip(names, (features.dense() if isinstance(features, SparseMatrix) else features).T, strict=True)
        )
        for name, levels in agreed.levels.items() if len(features) else ():
            here = self.levels[self.names[own[name_key(name)]]]
            factors[name] = np.array([levels.index(level) for level in here])[factors[name].astype(int)]
        columns = list(terms.recipes(agreed.term_list, agreed.levels, constant))
        check_cells(Path("the model"), len(features), len(columns))
        return terms.build(columns, factors, len(features))

    def agreed_response(self, agreed: Schema) -> Array:
        """With a class as its place among the agreed classes."""
        if self.classes is None or agreed.classes is None:
            return self.response
        places = np.array([agreed.classes.index(label) for label in self.classes], dtype=float)
        return places.take(self.response.astype(int))


def load_dataset(
    path: Path,
    reading: Reading,
    classify: bool,
    roles: Mapping[str, Column] | None = None,
    formula: Formula | None = None,
) -> Dataset:
    """With `classify` the response holds classes. `roles` has further columns, by the keys that name them."""
    table = open_table(path, reading, names_in_use(reading, formula, roles or {}))
    if not table.names:
        return Dataset([], None, np.zeros((0, 0)), np.zeros(0), [] if classify else None)
    try:
        chosen = select(table, reading, formula, roles or {})
    except InputError:
        table.take([], [], drop=False)  # damaged rows, if there are any, are the deeper cause
        raise
    data = _take(table, chosen, classify, reading.missing == "drop")
    doubted = list(doubts.repeated_names([*data.names, *([] if formula else [chosen.response.name])]))
    by_default = formula.rest_at is not None if formula else reading.features is None
    if data.names and by_default and not isinstance(data.features, SparseMatrix) and data.names[0] not in data.levels:
        doubted += doubts.row_counter(data.names[0], data.features[:, 0])
    data.notes += [f"warning: {doubt}" for doubt in doubted]
    return data


def _take(table: Table, chosen: Selection, classify: bool, drop: bool) -> Dataset:
    response, roles = chosen.response, dict(chosen.roles)
    worded = classify and isinstance(response.column, int) and table.is_worded(response.column)
    groups = [roles.pop("split")] if "split" in roles else []
    values = FactorValues(
        table, chosen.features, [*[response] * (not worded), *roles.values()], [*[response] * worded, *groups], drop
    )
    if "weights" in roles:
        weights = values.numbers(roles["weights"])
        if (weights < 0).any():
            raise InputError(
                f"{table.path}: the weights {quoted(roles['weights'].name)} hold {weights.min():g}. "
                "Each says how often its row counts, so use numbers of at least 0."
            )
        values.keep(weights)
    data = Dataset([factor.name for factor in chosen.features], response.name, values.features(), np.zeros(0), None)
    data.dropped, data.notes, data.terms, data.levels = len(values.dropped), table.notes, chosen.terms, values.levels
    if len(set(map(name_key, data.names))) < len(data.names) and data.levels:
        raise InputError(f"{table.path}: {next(doubts.repeated_names(data.names))}.")
    data.sparse = table.sparse and chosen.terms is None and not data.levels
    data.references = {one.name: one.reference for one in chosen.features if one.reference is not None}
    data.roles = {key: values.numbers(factor) for key, factor in roles.items()}
    data.role_names = {key: factor.name for key, factor in roles.items()}
    data.groups = values.texts(groups[0]) if groups else []
    if worded:
        _take_classes(data, values.texts(response), table.decimal)
    elif classify:
        classes = np.unique(labels := values.numbers(response))
        data.classes, data.response = classes.tolist(), np.searchsorted(classes, labels).astype(float)
    else:
        data.response = values.numbers(response)
    data.notes += [f"warning: {doubt}" for doubt in values.coded_gaps()]
    return data


def _take_classes(data: Dataset, cells: list[str], decimal: str) -> None:
    labels = {text: to_label(text, decimal) for text in sorted(set(cells))}
    data.spellings = {label: text.strip() for text, label in labels.items() if isinstance(label, str)}
    data.classes = sorted_labels(set(labels.values()))
    place_of = {label: place for place, label in enumerate(data.classes)}
    places = {text: place_of[label] for text, label in labels.items()}
    data.response = np.array([places[text] for text in cells], dtype=float)
