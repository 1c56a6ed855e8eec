"""Gives each cell of a categorical factor its place among the levels, which the user may have declared."""

from collections.abc import Collection, Sequence

import numpy as np

from nrc_agent.common.errors import DataError, listing, quoted
from nrc_protocol.control import Coding, Label
from nrc_stats.formulas.formula import Factor
from nrc_stats.tables.cells import show_label, sorted_labels
from nrc_stats.tables.levels import Coded, Fold, Stored, coding_of, declared_levels, has_text_codes, to_level


def code(place: object, factor: Factor, cells: Sequence[str], decimal: str, stored: Stored, fold: Fold) -> Coded:
    """Declared levels are taken as they are, so nothing about this site's own is told to anyone."""
    distinct = set(cells)
    are_codes = has_text_codes(distinct, decimal, stored.is_text)
    if factor.levels is not None:
        levels = declared_levels(factor.levels, fold)
        coding = Coding(is_declared=True)
        places = _among_declared(place, factor, distinct, decimal, stored, fold, are_codes)
    else:
        level_of = {cell: fold(cell) if are_codes else to_level(cell, decimal, fold) for cell in distinct}
        levels = sorted_labels(set(level_of.values()))
        coding = coding_of(levels, level_of, stored, are_codes)
        place_of = {level: at for at, level in enumerate(levels)}
        places = {cell: place_of[level] for cell, level in level_of.items()}
    return Coded(np.array([places[cell] for cell in cells], dtype=float), levels, coding)


def _among_declared(
    place: object, factor: Factor, cells: Collection[str], decimal: str, stored: Stored, fold: Fold, are_codes: bool
) -> dict[str, int]:
    """A cell is matched by its label, or else as text, or else as a number."""
    assert factor.levels is not None
    place_of: dict[Label, int] = {fold(label): at for at, label in enumerate(factor.labels) if label}
    for at, level in enumerate(factor.levels):
        if isinstance(level, str):
            place_of[fold(level)] = at
    by_number = not (are_codes or has_text_codes(map(show_label, factor.levels), ".", is_text=True))
    for at, level in enumerate(factor.levels):
        if by_number or not isinstance(level, str):
            place_of.setdefault(to_level(show_label(level), fold=fold), at)

    places = {}
    strangers = set()
    for cell in cells:
        level = to_level(cell, decimal, fold)
        label = (stored.labels or {}).get(level) if isinstance(level, float) else None
        found = [place_of[name] for name in (fold(label or cell), level) if name in place_of]
        if found:
            places[cell] = found[0]
        else:
            strangers.add(label or cell.strip())
    if strangers:
        raise DataError(
            f"{place}: {quoted(factor.name)} has the level {listing([*map(quoted, sorted(strangers))], 3)}, which the "
            f"model does not. Its levels are {listing([*map(show_label, factor.levels)], 12)}. "
            "Mend or remove those rows.",
            f"{quoted(factor.name)} has a level that is not among those declared. Declare all, or none.",
        )
    return places
