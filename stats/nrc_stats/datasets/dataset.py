"""The features and the response in one file."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.sparse import Matrix, SparseMatrix
from nrc_agent.common.user_text import name_key, to_number
from nrc_protocol.control import Checks, Coding, Doubt, Label, Schema
from nrc_stats.datasets.checked import CheckedColumns
from nrc_stats.datasets.usage import Usage
from nrc_stats.formulas import doubts, terms
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.levels import agreed_places
from nrc_stats.tables.table import check_cells

INTERCEPT = "intercept"
OF_A_CONDITION: list[Label] = [0.0, 1.0]


@dataclass
class Dataset:
    names: list[str]  # of the factors
    response_name: str | None  # None for an empty file, which fits any columns
    features: Matrix  # a column for each factor; where it has levels, each row's place among them
    response: Array  # where there are classes, each row's place among them
    classes: list[Label] | None
    groups: list[str] = field(default_factory=list)
    dropped: int = 0  # for missing values
    excluded: int = 0  # by where, or by a weight of 0
    sparse: bool = False
    notes: list[str] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)  # of the classes that are words, as the file has them
    terms: list[list[str]] | None = None
    levels: dict[str, list[Label]] = field(default_factory=dict)
    references: dict[str, Label] = field(default_factory=dict)
    roles: dict[str, Array] = field(default_factory=dict)  # the offset, the weights and the event, by their keys
    role_names: dict[str, str] = field(default_factory=dict)
    codings: dict[str, Coding] = field(default_factory=dict)
    value_labels: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    conditions: list[str] = field(default_factory=list)  # the factors, or the response, that can only be 1 or 0
    checked: CheckedColumns = field(default_factory=CheckedColumns)
    usage: Usage | None = None  # It is kept only for a standing site, since it holds on to the file.
    dates: list[str] | None = field(default_factory=list)  # as `Schema` has them
    doubts: dict[Doubt, int] = field(default_factory=dict)  # each with its number of rows

    @classmethod
    def empty(cls, classify: bool) -> "Dataset":
        """It fits any columns."""
        return cls([], None, np.zeros((0, 0)), np.zeros(0), [] if classify else None)

    def schema(self) -> Schema:
        return replace(
            self._schema_of_columns(),
            dropped=self.dropped,
            excluded=self.excluded,
            rows=len(self.response),
            warnings=[*self._warnings(), *doubts.of_some_rows(self.doubts)],
        )

    def masked_schema(self) -> Schema:
        """With no count and no doubt about rows. Nor does it say whether any row meets a condition."""
        schema = self._schema_of_columns()
        hidden = [name for name in self.conditions if name in self.codings and not self.codings[name].is_declared]
        return replace(
            schema,
            classes=OF_A_CONDITION if self.response_name in hidden else self.classes,
            levels={name: OF_A_CONDITION if name in hidden else own for name, own in self.levels.items()},
            codings={name: Coding() if name in hidden else own for name, own in self.codings.items()},
            dropped=int(self.dropped > 0 and not schema.has_rows),
            private_counts=True,
        )

    def _warnings(self) -> list[str]:
        warnings = (note.removeprefix("warning: ") for note in self.notes if note.startswith("warning: "))
        return list(dict.fromkeys(warnings))

    def _schema_of_columns(self) -> Schema:
        return Schema(
            variables=[*self.names, INTERCEPT],
            response=self.response_name,
            classes=self.classes,
            sparse=self.sparse,
            has_rows=len(self.response) > 0,
            spellings=self.spellings,
            warnings=self._warnings(),
            terms=self.terms,
            levels=self.levels,
            references=self.references,
            roles=self.role_names,
            codings=self.codings,
            value_labels=self.value_labels,
            dates=self.dates,
            checks=Checks(self.checked.names, list(self.doubts)),
        )

    def fits(self, agreed: Schema) -> bool:
        """False if a column holds only text here, but numbers at another site. All its rows are then dropped."""
        categorical = {name_key(name) for name in agreed.levels}
        return all(name_key(name) in categorical or as_numbers(own) is not None for name, own in self.levels.items())

    def design(self, agreed: Schema, constant: bool) -> Matrix:
        """The features as the agreed columns, without the intercept's."""
        names = agreed.factor_names
        features = self.features
        own = {name_key(name): place for place, name in enumerate(self.names)}
        if names != self.names:
            sources = np.array([own.get(name_key(name), -1) for name in names], dtype=np.intp)
            if isinstance(features, SparseMatrix):
                features = features.with_columns(sources)
            else:
                features = np.column_stack((features, np.zeros(len(features))))[:, sources]
        if not (agreed.levels or self.levels) and all(len(term) == 1 for term in agreed.term_list):
            return features
        factors = dict(
            zip(names, (features.dense() if isinstance(features, SparseMatrix) else features).T, strict=True)
        )
        for name in names if len(features) else ():
            if name in agreed.levels:
                factors[name] = self.places(name, agreed)
            elif levels := self.levels.get(self.names[own[name_key(name)]]):  # categories here, and numbers elsewhere
                factors[name] = np.array(as_numbers(levels))[factors[name].astype(int)]
        columns = list(terms.recipes(agreed.term_list, agreed.levels, constant))
        check_cells(Path("the model"), len(features), len(columns))
        return terms.build(columns, factors, len(features))

    def places(self, factor: str, agreed: Schema) -> Array:
        """Each row's place among the agreed levels."""
        at = next(at for at, name in enumerate(self.names) if name_key(name) == name_key(factor))
        own = self.names[at]
        assert not isinstance(self.features, SparseMatrix)
        places = agreed_places(self.levels[own], self.codings[own], agreed.levels[factor], str.strip)
        return places.take(self.features[:, at].astype(int))

    def agreed_response(self, agreed: Schema) -> Array:
        """With a class as its place among the agreed classes."""
        if self.classes is None or agreed.classes is None:
            return self.response
        places = agreed_places(self.classes, self.codings[self.response_name or ""], agreed.classes, name_key)
        return places.take(self.response.astype(int))


def as_numbers(levels: list[Label]) -> list[float] | None:
    """None unless each of the levels is one."""
    numbers = [to_number(show_label(level)) for level in levels]
    return None if None in numbers else [number for number in numbers if number is not None]
