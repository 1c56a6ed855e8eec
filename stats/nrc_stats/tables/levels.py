"""Categorical columns at one site. Their distinct values are their levels.

A level is a number where it can be, so that 1, 1.0 and TRUE are one. A number may also have a *label*, as in Stata, and
a *spelling*, such as 042. The sites agree on whether to match their levels by those (level_agreement.py).

- Levels have the order of a file's categories, or of its labelled numbers. Otherwise they are sorted.
- 1, 1.0 and TRUE are one level, and so is 0.1 in single precision. Codes such as 042 and 0042 stay apart. So do 250.0
  and 250.00 if one file has both, or if they are stored as text.
- Labelled numbers, as in Stata and SPSS, are the levels as long as all sites label them alike. Otherwise, or beside a
  file with the labels as text, they are matched by label. A label may also be a reference, a missing code, or compared.
- `NA` and the like are missing, unless they are a category, a declared level, a reference or compared.
- A column that mixes text and numbers is numeric, and its text counts as missing.
- Levels that differ only in case or spacing stay apart, with a warning. Spaces at the ends of a cell are ignored.
- Unless its levels are declared, a column is refused if it has over 50. A site also refuses one with 10 or more in
  which nine values in ten are different, as in an identifier. It does so before it has told anyone a value.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import isclose
from typing import NamedTuple

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import DataError, InputError, quoted
from nrc_agent.common.user_text import to_number
from nrc_protocol.control import Coding, Label
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.dates import Calendar

_IDENTIFIER_LEVELS, _IDENTIFIER_SHARE = 10, 0.9  # as many levels as this, and nearly one for each row
_FIFTEEN_DIGITS = 1e-14  # to which a number survives being written as text

Fold = Callable[[str], str]  # what makes two words one level


@dataclass(frozen=True)
class Stored:
    """What a file says about one of its columns, beside the cells."""

    categories: Sequence[str] | None = None  # in their order
    labels: Mapping[float, str] | None = None
    is_text: bool = False  # whether the file has types, and this column's is text
    is_ordered: bool = False  # whether one category is less than the next
    calendar: Calendar | None = None  # if its numbers stand for dates


class Coded(NamedTuple):
    places: Array  # each row's, among the levels
    levels: list[Label]
    coding: Coding


def as_written(number: float) -> float:
    """Single precision holds 0.1 as 0.10000000149. Such a number becomes the shortest one that it stands for."""
    if number.is_integer():
        return number + 0.0  # so that -0 is 0
    single = np.float32(number)
    return float(str(single)) if isclose(float(single), number, rel_tol=_FIFTEEN_DIGITS) else number


def to_level(cell: str, decimal: str = ".", fold: Fold = str.strip) -> Label:
    """By default Placebo and placebo are two levels."""
    number = to_number(cell, decimal)
    return fold(cell) if number is None else as_written(number)


def plain_spelling(cell: str) -> str:
    """Programs write one number as 1, +1, 1.0, 1e0 or TRUE. In a file with no types, those are no different codes."""
    text = cell.strip().casefold().removeprefix("+")
    number = to_number(text)
    if number is not None and (text == "-0" or not text.lstrip("-").replace(".", "").isdigit()):
        return show_label(number + 0.0)
    return text.removesuffix(".0").removesuffix(",0")


def has_text_codes(cells: Iterable[str], decimal: str, is_text: bool) -> bool:
    """Whether two cells are different codes for one number, as 042 and 0042 are."""
    spellings: dict[float, set[str]] = defaultdict(set)
    for cell in cells:
        if (number := to_number(cell, decimal)) is not None:
            spellings[number].add(cell.strip().casefold() if is_text else plain_spelling(cell))
    return any(len(found) > 1 for found in spellings.values())


def is_identifier(values: int, rows: int) -> bool:
    return values > limits.LEVELS or values >= max(_IDENTIFIER_LEVELS, _IDENTIFIER_SHARE * rows)


def too_many_levels(place: object, name: str, count: int) -> InputError:
    return DataError(
        f"{place}: {quoted(name)} has {count:,} different values, as an identifier or free text would. "
        f"A categorical column may have {limits.LEVELS}, and not one for each row. Leave it out of the formula, or "
        "list it in cost.exclude; "
        "save it as plain numbers; or declare its levels, with cost.levels.",
        f"{quoted(name)} has too many different values for a categorical column, as an identifier would. Leave it out.",
    )


def declared_levels(written: Sequence[Label], fold: Fold = str.strip) -> list[Label]:
    """Numbers in quotes count as numbers, unless that would make two of them one."""
    levels = [to_level(level, fold=fold) if isinstance(level, str) else float(level) for level in written]
    return levels if len(set(levels)) == len(levels) else [fold(show_label(level)) for level in written]


def coding_of(levels: Sequence[Label], level_of: Mapping[str, Label], stored: Stored, are_codes: bool) -> Coding:
    """It tells only of the levels that occur."""
    cell_of = {level: cell for cell, level in sorted(level_of.items())}
    cells = [cell_of[level] for level in levels]
    labels = [(stored.labels or {}).get(level, "") if isinstance(level, float) else "" for level in levels]
    spellings = [
        "" if isinstance(level, str) or cell.strip() == show_label(level) else cell.strip()
        for level, cell in zip(levels, cells, strict=True)
    ]
    ranks: list[float] = []
    if stored.categories is not None:
        rank_of = {category: float(rank) for rank, category in enumerate(stored.categories)}
        ranks = [rank_of[cell] for cell in cells]
    elif any(labels):
        ranks = [float(level) for level in levels]
    return Coding(ranks, labels if any(labels) else [], spellings if any(spellings) else [], stored.is_text, are_codes)


def names_of(levels: Sequence[Label], coding: Coding) -> list[tuple[str, str]]:
    """Each level's label and its spelling. In place of one that it lacks stands the level itself, as text."""
    none = [""] * len(levels)
    parts = zip(levels, coding.labels or none, coding.spellings or none, strict=True)
    return [(label or show_label(level), spelling or show_label(level)) for level, label, spelling in parts]


def agreed_places(levels: Sequence[Label], coding: Coding, agreed: Sequence[Label], fold: Fold) -> Array:
    """Where each of a site's levels is among the agreed ones, or -1. Those are text if they were matched by name."""
    place_of = {level: at for at, level in enumerate(agreed)}
    places = []
    for level, (label, spelling) in zip(levels, names_of(levels, coding), strict=True):
        first = [fold(label)] if label != show_label(level) else []
        names = (*first, fold(spelling), show_label(level), level, to_level(show_label(level)))
        places.append(next((place_of[name] for name in names if name in place_of), -1))
    return np.array(places, dtype=float)
