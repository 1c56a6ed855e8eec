"""R's .rds and .rda files. rdata parses them into a tree, from which a data frame's columns are taken. Nothing is run.

A factor is categorical, in the order of its levels. A column from haven keeps its labels and its missing values.
"""

import contextlib
from collections.abc import Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, listing, quoted, suggest
from nrc_agent.common.files import parsing
from nrc_stats.tables.column_table import ColumnTable, ColumnValues
from nrc_stats.tables.dates import SECONDS_A_DAY, Calendar, counted_from
from nrc_stats.tables.formats.extra import check_installed
from nrc_stats.tables.formats.packing import unpacked
from nrc_stats.tables.levels import Stored
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table, check_cells

RObject = Any  # a node of rdata's tree

_LATIN_1, _UTF_8 = 4, 8  # among the flags of a string
_FIRST_DAY = date(1970, 1, 1)
_MISSING_INTEGER_64 = np.iinfo(np.int64).min


def read_r(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    check_installed("rdata", path)
    from nrc_stats.tables.formats.r_parsing import parse

    data = unpacked(path)
    with parsing(path, "R"):
        parsed = parse(path, data)
        tree = _Tree(path, reading.encoding, parsed.extra.encoding)
        frame = _chosen_frame(path, tree, parsed.object, reading.array)
        names = tree.strings(tree.attributes(frame)["names"])
        vectors = [_resolved(vector) for vector in frame.value]
        rows = _count_rows(tree.attributes(frame)["row.names"].value)
    check_cells(path, rows, len(names))

    @cache
    def read(at: int) -> tuple[ColumnValues, Stored]:
        if vectors[at].info.type.name not in ("LGL", "INT", "REAL", "STR") or len(vectors[at].value) != rows:
            raise InputError(f"{path}: the column {quoted(names[at])} is no plain vector. Save it as numbers or text.")
        with parsing(path, "R"):
            return tree.column(vectors[at])

    shape = (rows, len(names))
    return ColumnTable(
        path, [name or "" for name in names], shape, lambda at: read(at)[0], reading, lambda at: read(at)[1]
    )


def _count_rows(row_names: Any) -> int:
    """Rows with no names are stored as NA and their number."""
    is_counted = np.ma.is_masked(row_names) and len(row_names) == 2
    return abs(int(row_names[1])) if is_counted else len(row_names)


def _chosen_frame(path: Path, tree: "_Tree", top: RObject, name: str | None) -> RObject:
    """An .rds file holds one object, and an .rda file a list of named ones."""
    objects = tree.pairs(top) if top.info.type.name == "LIST" else {"": top}
    if name is None and tree.is_frame(top):
        return top
    frames = {key: one for key, one in objects.items() if tree.is_frame(one)}
    if not frames:
        raise InputError(f"{path} holds no data frame. In R, save one, as with saveRDS(as.data.frame(x), file).")
    if name is not None and name not in frames:
        raise InputError(f"{path}: there is no table {quoted(name)}. {suggest(name, filter(None, frames))}")
    if name is None and len(frames) > 1:
        raise InputError(
            f"{path} holds several tables: {listing(list(frames))}. Name one with cost.array, or save it alone."
        )
    return frames[name] if name is not None else next(iter(frames.values()))


def _resolved(node: RObject) -> RObject:
    return node.referenced_object or node


class _Tree:
    """A string may name its own encoding. The others are in the one that the user has `chosen`, or in the file's.

    In the C locale R says that a file is ASCII, whatever it holds. Such text is read as a text file is.
    """

    def __init__(self, path: Path, chosen: str | None, of_file: str | None) -> None:
        self._path = path
        self._encodings = [chosen] if chosen else [of_file or "utf-8", "utf-8", "cp1252"]

    def _string(self, node: RObject) -> str | None:
        if node.value is None:
            return None
        encodings = self._encodings
        if node.info.gp & _UTF_8:
            encodings = ["utf-8"]
        elif node.info.gp & _LATIN_1:
            encodings = ["cp1252", "latin-1"]
        for encoding in encodings:
            with contextlib.suppress(UnicodeError, LookupError):
                return str(node.value.decode(encoding))
        # Replacing the bytes that do not fit would make different words one.
        raise InputError(
            f"{self._path}: some of its text is not valid {encodings[0]}. "
            'Set encoding to the right one, such as "utf-8" or "cp1251".'
        )

    def strings(self, node: RObject) -> list[str | None]:
        return [self._string(item) for item in node.value]

    def pairs(self, node: RObject | None) -> dict[str, RObject]:
        """A linked list of named objects."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            found[self._string(_resolved(node.tag).value) or ""] = _resolved(node.value[0])
            node = node.value[1]
        return found

    def attributes(self, node: RObject) -> dict[str, RObject]:
        return self.pairs(node.attributes)

    def _classes(self, node: RObject) -> list[str | None]:
        classes = self.attributes(node).get("class")
        return self.strings(classes) if classes else []

    def is_frame(self, node: RObject) -> bool:
        return "data.frame" in self._classes(node)

    def column(self, vector: RObject) -> tuple[ColumnValues, Stored]:
        attributes = self.attributes(vector)
        if vector.info.type.name == "STR":
            gaps = self.strings(attributes["na_values"]) if "na_values" in attributes else []
            cells = [None if cell in gaps else cell for cell in self.strings(vector)]
            return np.array(cells, dtype=object), Stored(is_text=True)
        if "integer64" in self._classes(vector):  # bit64 keeps these in the bits of doubles
            whole = np.asarray(vector.value).view(np.int64).tolist()
            return np.array([None if one == _MISSING_INTEGER_64 else one for one in whole], dtype=object), Stored()
        numbers = _numbers(vector)
        if "factor" in self._classes(vector):
            levels = self.strings(attributes["levels"])
            by_code = np.array([None, *levels], dtype=object)
            categories = [level for level in levels if level is not None]
            stored = Stored(categories=categories, is_text=True, is_ordered="ordered" in self._classes(vector))
            return by_code[np.nan_to_num(numbers).astype(int)], stored
        if "Date" in self._classes(vector):
            return numbers, Stored(calendar=counted_from(_FIRST_DAY))
        if "POSIXct" in self._classes(vector):
            zones = self.strings(attributes["tzone"]) if "tzone" in attributes else []
            return numbers, Stored(calendar=_on_the_clock_of(zones[0] if zones else None))
        if "na_values" in attributes:
            numbers[np.isin(numbers, _numbers(attributes["na_values"]))] = np.nan
        if "na_range" in attributes:
            low, high = _numbers(attributes["na_range"])
            numbers[(low <= numbers) & (numbers <= high)] = np.nan
        return numbers, Stored(labels=self._labels(attributes.get("labels")))

    def _labels(self, codes: RObject | None) -> dict[float, str]:
        if codes is None or codes.info.type.name == "STR" or "names" not in self.attributes(codes):
            return {}
        names = self.strings(self.attributes(codes)["names"])
        return {code: name.strip() for code, name in zip(_numbers(codes).tolist(), names, strict=True) if name}


def _numbers(vector: RObject) -> ColumnValues:
    return np.array(np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan))


def _on_the_clock_of(zone: str | None) -> Calendar:
    """R counts seconds in UTC, and may name the time zone in which it shows them."""

    def days(seconds: Array) -> Array:
        import pandas

        moments = pandas.to_datetime(seconds, unit="s", utc=True, errors="coerce")
        try:
            shift = moments.tz_convert(zone or "UTC").tz_localize(None) - moments.tz_localize(None)
        except (KeyError, ValueError):  # This machine does not know the zone.
            return seconds / SECONDS_A_DAY
        return np.asarray((seconds + np.nan_to_num(shift.total_seconds())) / SECONDS_A_DAY)

    return days
