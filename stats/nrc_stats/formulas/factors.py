"""The values of a model's factors, for the rows of one table."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from nrc_agent.common.arrays import Array, Mask
from nrc_agent.common.errors import DataError, quoted
from nrc_agent.common.sparse import Matrix, SparseMatrix
from nrc_agent.common.user_text import to_number
from nrc_protocol.control import Coding, Doubt, Label
from nrc_stats.formulas import doubts
from nrc_stats.formulas.bands import NO_BAND, Bands
from nrc_stats.formulas.coding import code
from nrc_stats.formulas.date_checks import checked_degree
from nrc_stats.formulas.evaluation import Evaluation
from nrc_stats.formulas.expressions import Expression
from nrc_stats.formulas.formula import Factor
from nrc_stats.formulas.inputs import ReadColumns, count_matches, evaluation_of, place_of
from nrc_stats.formulas.selection import columns_of, find
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.levels import Coded, Fold, Stored, is_identifier, too_many_levels
from nrc_stats.tables.loaded_table import LoadedTable
from nrc_stats.tables.table import Table, WholeColumn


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


def with_dates(table: Table, factors: Sequence[Factor]) -> Table:
    """Returns a table that can read any dates among those factors' columns."""
    if isinstance(table, LoadedTable):
        return table
    places = (column if isinstance(column, int) else place_of(table, column) for column in columns_of(factors))
    return LoadedTable(table) if any(table.is_date(at) for at in places) else table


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
        factors = (*features, *numbers, *texts)
        self._expressions = {one.name: Expression(one.expression) for one in factors if one.expression}
        declare_values(table, factors)
        self._table = table = with_dates(table, factors)
        self.dates = [one.name for one in factors if self._is_date(one)]
        guessed = categorical_columns(table, features) if guess_levels else set()
        self._features = [(one, one.categorical or one.column in guessed) for one in features]
        self._as_stored = all(one.column is not None and not categorical for one, categorical in self._features)
        own = [] if self._as_stored else self._features
        self._wanted = [*own, *((one, False) for one in numbers), *((one, True) for one in texts)]
        self._number_columns, self._text_columns = (self._columns(as_text) for as_text in (False, True))
        self._stored_columns = [_at(one) for one in features if self._as_stored]
        if narrow:
            self._table = table = narrow([*self._stored_columns, *self._number_columns], self._text_columns)

        self._whole_numbers, self._whole_texts = self._read_with_gaps()
        self._stored, self._taken = table.take_rows(
            self._stored_columns, self._number_columns, self._text_columns, drop
        )
        self.dropped = self._taken.dropped
        self.rows = np.delete(np.arange(len(self) + len(self.dropped)), self.dropped)  # These are still in use.
        self.levels: dict[str, list[Label]] = {}
        self.codings: dict[str, Coding] = {}
        self._comparisons: dict[str, Array] = {}
        # Which doubts are listed must not depend on the rows, because that list leaves the site.
        unexplained = {at: self._taken.unexplained[at] for at in self._all_number_columns()}
        for at in self._columns_with_gaps():
            whole = self._whole_numbers.get(at)
            unexplained[at] = int(np.count_nonzero(whole.is_unexplained)) if whole else 0
        self.doubts = {Doubt(doubts.TEXT, table.names[at]): count for at, count in unexplained.items()}
        for factor in (factor for factor in factors if factor.expression):
            self._drop_rows_without_a_value(factor, drop)

    def _is_date(self, factor: Factor) -> bool:
        table = self._table
        if not factor.expression:
            return bool(table.is_date(_at(factor)))
        return checked_degree(self._expressions[factor.name], lambda name: table.is_date(self._find(name))) == 1

    def _find(self, name: str) -> int:
        return place_of(self._table, name)

    def _columns(self, as_text: bool) -> list[int]:
        """Returns those without which a row cannot be used."""
        columns: list[int] = []
        for factor, is_text in self._wanted:
            if not factor.expression:
                columns += [_at(factor)] if is_text == as_text else []
            elif not (expression := self._expressions[factor.name]).handles_gaps:
                columns += map(self._find, expression.texts if as_text else expression.numbers)
        return list(dict.fromkeys(columns))

    def _columns_with_gaps(self) -> list[int]:
        """Returns those in which an expression may make up for a gap, and which may hold numbers."""
        handling = [expression for expression in self._expressions.values() if expression.handles_gaps]
        return list(dict.fromkeys(self._find(name) for one in handling for name in (*one.numbers, *one.tested)))

    def _read_with_gaps(self) -> tuple[dict[int, WholeColumn], dict[int, WholeColumn]]:
        handling = [expression for expression in self._expressions.values() if expression.handles_gaps]
        if not handling:
            return {}, {}
        numbers = {self._find(name) for expression in handling for name in expression.numbers}
        texts = {self._find(name) for expression in handling for name in expression.texts}
        tested = set(self._columns_with_gaps()) - numbers - texts
        worded = categorical_columns(self._table, [Factor("", at) for at in tested])
        as_numbers = sorted(numbers | (tested - worded))
        as_texts = sorted(texts | worded)
        read = self._table.whole_columns(as_numbers, as_texts)
        return dict(zip(as_numbers, read, strict=False)), dict(zip(as_texts, read[len(as_numbers) :], strict=True))

    def _drop_rows_without_a_value(self, factor: Factor, drop: bool) -> None:
        expression = self._expressions[factor.name]
        if expression.handles_gaps:
            if expression.gives_text:
                has_value = np.array([cell is not None for cell in self._evaluated_texts(expression)], dtype=bool)
            else:
                has_value = ~np.isnan(self.numbers(factor))
            self._drop_all_but(has_value, drop, f"have no value of {quoted(factor.name)}. Mend them")
        if expression.bands:
            has_band = self.numbers(factor) != NO_BAND
            doubt = Doubt(doubts.OUTSIDE, factor.name)
            self.doubts[doubt] = self.doubts.get(doubt, 0) + int(np.count_nonzero(~has_band))
            self._drop_all_but(has_band, drop, f"lie in no band of {quoted(factor.name)}. Widen its outer bands")

    def _drop_all_but(self, is_kept: Mask, drop: bool, problem: str) -> None:
        if is_kept.all():
            return
        if not drop:
            cause = f'rows {problem}, or set missing = "drop" to drop such rows.'
            raise DataError(f"{self._table.path}: {np.count_nonzero(~is_kept):,} of the {cause}", f"some {cause}")
        self.dropped = sorted([*self.dropped, *self.rows[~is_kept].tolist()])
        self.keep(is_kept)

    def __len__(self) -> int:
        return len(self._taken.numbers)

    def keep(self, rows: Array | Mask) -> None:
        """Goes on with only the rows at which `rows` is not zero."""
        kept = np.flatnonzero(rows)
        taken = self._taken
        self.rows = self.rows[kept]
        self._stored = self._stored[kept]
        self._comparisons = {text: result[kept] for text, result in self._comparisons.items()}
        taken.numbers = taken.numbers[kept]
        taken.texts = [[cells[row] for row in kept] for cells in taken.texts]

    def _numbers_with_gaps(self) -> dict[int, Array]:
        return {at: one.with_gaps(np.nan)[self.rows] for at, one in self._whole_numbers.items()}

    def _read(self, expression: Expression) -> ReadColumns:
        if expression.handles_gaps:
            texts = {at: one.with_gaps(None)[self.rows].tolist() for at, one in self._whole_texts.items()}
            return ReadColumns(len(self), self._numbers_with_gaps(), texts)
        numbers = dict(zip(self._number_columns, self._taken.numbers.T, strict=True))
        return ReadColumns(len(self), numbers, dict(zip(self._text_columns, self._taken.texts, strict=True)))

    @contextmanager
    def _evaluating(self, expression: Expression, exact_decimals: bool = False) -> Iterator[Evaluation]:
        try:
            evaluation = evaluation_of(expression, self._table, self._read(expression), exact_decimals)
            yield evaluation
        except DataError as error:
            raise DataError(f"{self._table.path}: {error}", error.summary) from None
        self.doubts |= count_matches(expression, evaluation)
        self._comparisons |= {text: result for text, result in evaluation.comparisons.items() if result.ndim}

    def numbers(self, factor: Factor, exact_decimals: bool = False) -> Array:
        """`exact_decimals` undoes single precision before any arithmetic, so that equal differences come out equal."""
        if not factor.expression:
            return self._taken.numbers[:, self._number_columns.index(_at(factor))]
        expression = self._expressions[factor.name]
        with self._evaluating(expression, exact_decimals) as evaluation:
            return evaluation.of_numbers(expression)

    def _evaluated_texts(self, expression: Expression) -> list[str | None]:
        with self._evaluating(expression) as evaluation:
            return evaluation.of_texts(expression)

    def texts(self, factor: Factor) -> list[str]:
        if not factor.expression:
            return self._taken.texts[self._text_columns.index(_at(factor))]
        expression = self._expressions[factor.name]
        if expression.gives_text:
            return [cell or "" for cell in self._evaluated_texts(expression)]
        values = self.numbers(factor).tolist()
        if expression.bands:
            return [expression.bands.labels[int(place)] for place in values]
        return [repr(value).replace(".", self._table.decimal) for value in values]

    def _bands(self, factor: Factor) -> Bands | None:
        return self._expressions[factor.name].bands if factor.expression else None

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
        return sorted(at for at, count in self._taken.gaps.items() if 0 < count == rows)

    def conditions(self) -> list[str]:
        """The factors that can only be 1 or 0."""
        return [name for name, expression in self._expressions.items() if expression.is_condition]

    def _all_number_columns(self) -> list[int]:
        """A sparse table's features have no gaps, and are too many to check."""
        stored = [] if isinstance(self._stored, SparseMatrix) else self._stored_columns
        return list(dict.fromkeys([*stored, *self._number_columns]))

    def number_columns(self) -> dict[int, Array]:
        """All that were read as numbers, by their places in the table. Those under isna or ifelse may have gaps."""
        stored = self._stored
        features = {} if isinstance(stored, SparseMatrix) else dict(zip(self._stored_columns, stored.T, strict=True))
        others = dict(zip(self._number_columns, self._taken.numbers.T, strict=True))
        return self._numbers_with_gaps() | features | others

    def checked_columns(self) -> dict[str, Array]:
        """What is compared with the other sites'. One that is only inside comparisons is judged by their results."""
        amounts = {*self._stored_columns, *(one.column for one, is_text in self._wanted if not is_text)}
        for expression in self._expressions.values():
            amounts.update(map(self._find, expression.amounts))
        numbers = {self._table.names[at]: column for at, column in self.number_columns().items() if at in amounts}
        return numbers | self._comparisons


def _padded_twins(cells: Sequence[str]) -> int:
    """The rows of words that also occur with other spaces at their ends."""
    counts = Counter(cells)
    forms = Counter(cell.strip() for cell in counts)
    is_twin = (cell for cell in counts if cell != cell.strip() and forms[cell.strip()] > 1 and to_number(cell) is None)
    return sum(counts[cell] for cell in is_twin)


def _at(factor: Factor) -> int:
    assert isinstance(factor.column, int)
    return factor.column
