"""The values of a model's factors, for the rows of one table."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.errors import DataError, quoted
from nrc_agent.common.sparse import Matrix, SparseMatrix
from nrc_agent.common.user_text import name_key, to_number
from nrc_protocol.control import Coding, Doubt, Label
from nrc_stats.formulas import doubts
from nrc_stats.formulas.bands import NO_BAND, Bands
from nrc_stats.formulas.coding import code
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.formula import Factor
from nrc_stats.formulas.selection import find
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.levels import Coded, Fold, Stored, as_written, is_identifier, too_many_levels
from nrc_stats.tables.table import Table


def declare_values(table: Table, factors: Sequence[Factor]) -> None:
    """What the model names as a value of a column is no gap, even if it is NA."""
    for factor in factors:
        if factor.expression:
            for name, value in Expression(factor.expression).compared:
                table.declare(find(table, name, "cost.formula"), words=[show_label(value)])
        elif factor.levels or factor.reference is not None:
            reference = [] if factor.reference is None else [show_label(factor.reference)]
            table.declare(_at(factor), factor.levels or (), [*reference, *factor.labels])


def categorical_columns(table: Table, features: Sequence[Factor]) -> set[int]:
    """Those that the file makes so."""
    undeclared = [_at(one) for one in features if one.column is not None and not one.categorical]
    categories = {at for at in undeclared if table.stored(at).categories is not None}
    others = [at for at in undeclared if at not in categories]
    return categories | (table.without_numbers(others) if others else set())


class FactorValues:
    """Reads, in one go, all that the `features` and the other factors need. A row with a gap is refused or dropped.

    `features` has a column for each. A categorical one holds each row's place among its `levels`.
    `narrow` is told the columns that are needed as numbers and as text, and returns the table's rows that count.
    """

    def __init__(
        self,
        table: Table,
        features: Sequence[Factor],
        numbers: Sequence[Factor],
        texts: Sequence[Factor],
        drop: bool,
        guess_levels: bool = True,
        narrow: Callable[[Sequence[int], Sequence[int]], Table] | None = None,
    ) -> None:
        self._table = table
        factors = (*features, *numbers, *texts)
        self._expressions = {one.name: Expression(one.expression) for one in factors if one.expression}
        declare_values(table, factors)
        guessed = categorical_columns(table, features) if guess_levels else set()
        self._features = [(one, one.categorical or one.column in guessed) for one in features]
        as_stored = all(one.column is not None and not categorical for one, categorical in self._features)
        own = [] if as_stored else self._features
        self._wanted = [*own, *((one, False) for one in numbers), *((one, True) for one in texts)]
        self._number_columns, self._text_columns = (self._columns(as_text) for as_text in (False, True))
        self._stored_columns = [_at(one) for one in features if as_stored]
        if narrow:
            self._table = table = narrow([*self._stored_columns, *self._number_columns], self._text_columns)
        self._stored, self._taken = table.take_rows(
            self._stored_columns, self._number_columns, self._text_columns, drop
        )
        self._as_stored = as_stored
        self.dropped = self._taken.dropped
        self.levels: dict[str, list[Label]] = {}
        self.codings: dict[str, Coding] = {}
        # Which doubts are listed must not depend on the rows, because that list leaves the site.
        self.doubts = {
            Doubt(doubts.TEXT, table.names[at]): self._taken.unexplained[at] for at in self._all_number_columns()
        }
        for factor in factors:
            if self._bands(factor):
                self._drop_rows_in_no_band(factor, drop)

    def _bands(self, factor: Factor) -> Bands | None:
        return self._expressions[factor.name].bands if factor.expression else None

    def _drop_rows_in_no_band(self, factor: Factor, drop: bool) -> None:
        has_band = self.numbers(factor) != NO_BAND
        outside = int(np.count_nonzero(~has_band))
        doubt = Doubt(doubts.OUTSIDE, factor.name)
        self.doubts[doubt] = self.doubts.get(doubt, 0) + outside
        if not outside:
            return
        if not drop:
            cause = (
                f"rows lie in no band of {quoted(factor.name)}. "
                'Widen its outer bands, or set missing = "drop" to drop such rows.'
            )
            raise DataError(f"{self._table.path}: {outside:,} of the {cause}", f"some {cause}")
        places = np.delete(np.arange(len(self) + len(self.dropped)), self.dropped)
        self.dropped = sorted([*self.dropped, *places[~has_band].tolist()])
        self.keep(has_band)

    def _columns(self, as_text: bool) -> list[int]:
        columns: list[int] = []
        for factor, is_text in self._wanted:
            if expression := self._expressions.get(factor.name) if factor.expression else None:
                columns += [self._find(name) for name in (expression.texts if as_text else expression.numbers)]
            elif is_text == as_text:
                columns.append(_at(factor))
        return list(dict.fromkeys(columns))

    def _find(self, name: str) -> int:
        return find(self._table, name, "cost.formula")

    def __len__(self) -> int:
        return len(self._taken.numbers)

    def keep(self, rows: Array | Mask) -> None:
        """Go on with only the rows at which `rows` is not zero."""
        kept = np.flatnonzero(rows)
        taken = self._taken
        self._stored = self._stored[kept]
        taken.numbers = taken.numbers[kept]
        taken.texts = [[cells[row] for row in kept] for cells in taken.texts]

    def _number_column(self, at: int) -> Array:
        return self._taken.numbers[:, self._number_columns.index(at)]

    def _text_column(self, at: int) -> list[str]:
        return self._taken.texts[self._text_columns.index(at)]

    def numbers(self, factor: Factor, exact_decimals: bool = False) -> Array:
        """`exact_decimals` undoes single precision before any arithmetic, so that equal differences come out equal."""
        if not factor.expression:
            return self._number_column(_at(factor))
        expression = self._expressions[factor.name]
        numbers = {name: self._number_column(self._find(name)) for name in expression.numbers}
        if exact_decimals:
            numbers = {name: _as_written(column) for name, column in numbers.items()}
        texts = {name: self._compared_cells(name, expression) for name in expression.texts}
        for name, value in expression.compared:
            self._count_matches(name, value, texts[name] if isinstance(value, str) else numbers[name])
        try:
            return expression.evaluate(numbers, texts, len(self))
        except DataError as error:
            raise DataError(f"{self._table.path}: {error}", error.summary) from None

    def _compared_cells(self, name: str, expression: Expression) -> list[str]:
        """A labelled number stands for its label, unless the formula names the number itself."""
        at = self._find(name)
        cells = self._text_column(at)
        words = [value for column, value in expression.compared if column == name and isinstance(value, str)]
        labels = {show_label(number): label for number, label in (self._table.stored(at).labels or {}).items()}
        cells = [cell if cell in words else labels.get(cell, cell) for cell in cells] if labels else cells
        has_only_numbers = bool(cells) and all(map(self._table.gaps(at).is_number, set(cells)))
        if has_only_numbers and all(to_number(word) is None for word in words):
            self._table.notes.append(f"warning: {doubts.compared_with_text(name)}")
        return cells

    def _count_matches(self, name: str, value: Label, column: list[str] | Array) -> None:
        found = Doubt(doubts.FOUND, name, show_label(value))
        if not isinstance(value, str):
            self.doubts[found] = int(np.isin(column, [value, float(np.float32(value))]).sum())
            return
        counts = Counter(cell.strip() for cell in column)
        self.doubts[found] = counts.pop(value, 0)
        alike = (count for cell, count in counts.items() if name_key(cell) == name_key(value))
        self.doubts[Doubt(doubts.CASE, name, value)] = sum(alike)

    def texts(self, factor: Factor) -> list[str]:
        if bands := self._bands(factor):
            return [bands.labels[place] for place in self.numbers(factor).astype(int).tolist()]
        if factor.expression:
            return [repr(value).replace(".", self._table.decimal) for value in self.numbers(factor).tolist()]
        return self._text_column(_at(factor))

    def coded(self, factor: Factor, fold: Fold = str.strip) -> Coded:
        if bands := self._bands(factor):
            stored = Stored(categories=bands.labels, is_text=True)
        else:
            stored = Stored() if factor.expression else self._table.stored(_at(factor))
        return code(self._table.path, factor, self.texts(factor), self._table.decimal, stored, fold)

    def features(self) -> Matrix:
        if self._as_stored:
            return self._stored
        matrix = np.empty((len(self), len(self._features)))
        for column, (factor, categorical) in zip(matrix.T, self._features, strict=True):
            column[:] = self._places(factor) if categorical else self.numbers(factor)
        return matrix

    def _places(self, factor: Factor) -> Array:
        places, levels, coding = self.coded(factor)
        if factor.levels is None and not self._bands(factor) and is_identifier(len(levels), len(places)):
            raise too_many_levels(self._table.path, factor.name, len(levels))
        self.levels[factor.name] = levels
        self.codings[factor.name] = coding
        if not factor.expression:
            self.doubts[Doubt(doubts.PADDING, factor.name)] = _padded_twins(self.texts(factor))
        return places

    def empty_columns(self) -> list[int]:
        """Those that have a gap in every row, so that no row is left."""
        rows = len(self) + len(self.dropped)
        return sorted(at for at, count in self._taken.gaps.items() if count == rows)

    def conditions(self) -> list[str]:
        """The factors that can only be 1 or 0."""
        return [name for name, expression in self._expressions.items() if expression.is_condition]

    def _all_number_columns(self) -> list[int]:
        """A sparse table's features have no gaps, and are too many to check."""
        stored = [] if isinstance(self._stored, SparseMatrix) else self._stored_columns
        return list(dict.fromkeys([*stored, *self._number_columns]))

    def number_columns(self) -> dict[int, Array]:
        """All that were read as numbers, by their places in the table."""
        stored = self._stored
        features = {} if isinstance(stored, SparseMatrix) else dict(zip(self._stored_columns, stored.T, strict=True))
        return features | dict(zip(self._number_columns, self._taken.numbers.T, strict=True))

    def checked_columns(self) -> dict[str, Array]:
        """What is compared with the other sites'. One that is only inside comparisons is judged by their results."""
        amounts = {*self._stored_columns, *(one.column for one, is_text in self._wanted if not is_text)}
        results: dict[str, Array] = {}
        for expression in self._expressions.values():
            amounts.update(map(self._find, expression.amounts))
            results |= {text: result for text, result in expression.comparisons.items() if result.ndim}
        return {
            self._table.names[at]: column for at, column in self.number_columns().items() if at in amounts
        } | results


def _padded_twins(cells: Sequence[str]) -> int:
    """The rows of words that also occur with other spaces at their ends."""
    counts = Counter(cells)
    forms = Counter(cell.strip() for cell in counts)
    is_twin = (cell for cell in counts if cell != cell.strip() and forms[cell.strip()] > 1 and to_number(cell) is None)
    return sum(counts[cell] for cell in is_twin)


def _as_written(column: Array) -> Array:
    if not np.array_equal(column, column.astype(np.float32)):
        return column
    values, places = np.unique(column, return_inverse=True)
    return np.array([as_written(value) for value in values.tolist()])[places]


def _at(factor: Factor) -> int:
    assert isinstance(factor.column, int)
    return factor.column
