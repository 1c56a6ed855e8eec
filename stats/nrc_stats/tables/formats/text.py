"""Tables that are saved as text."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nrc_agent.common import limits
from nrc_agent.common.files import chunks, decode_text, read_text
from nrc_stats.tables.cell_table import TextTable
from nrc_stats.tables.dialect import split_lines
from nrc_stats.tables.formats.libsvm import is_libsvm, parse_libsvm
from nrc_stats.tables.large_text import LARGE_BYTES, LargeText
from nrc_stats.tables.lazy_lines import LazyLines
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table, check_cells


def read_lines(path: Path, reading: Reading, notes: list[str]) -> list[str]:
    return split_lines(path, read_text(path, limits.DATA_BYTES, reading.encoding, notes))


def read_libsvm(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    notes: list[str] = []
    return parse_libsvm(path, read_lines(path, reading, notes), notes)


def _refuse_a_vast_table(path: Path, reading: Reading, wanted: Sequence[str]) -> None:
    """Count its lines without keeping them. A cell takes at least two bytes, so only a large file can have too many."""
    if path.stat().st_size * (limits.PACKING_RATIO if path.suffix == ".gz" else 1) < 2 * limits.TABLE_CELLS:
        return
    blocks = chunks(path)
    head = next(blocks, b"")
    end = b"\n" if b"\n" in head else b"\r"
    size = len(head)
    lines = head.count(end)
    for block in blocks:
        size = size + len(block)
        lines = lines + block.count(end)
    if size >= 2 * limits.TABLE_CELLS:
        whole = head[: head.rfind(end) + 1]
        whole += head[len(whole) :][: b"\0" in head[:100] and len(whole) % 2]  # the rest of UTF-16's line break
        first = decode_text(path, whole, reading.encoding).split("\n")
        if not is_libsvm(first):
            table = TextTable(path, first, replace(reading, skip_footer=0), wanted, [])
            used = len(table.names) if reading.features is None else len(reading.features) + 1
            used = len(wanted) if reading.formula else used
            check_cells(path, lines - table.layout.first_line + 1, used)


def read_delimited(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    """LIBSVM files often have no suffix of their own, so they are recognised here too."""
    _refuse_a_vast_table(path, reading, wanted)
    notes: list[str] = []
    large = path.stat().st_size >= LARGE_BYTES and not (reading.encoding or reading.skip_footer)
    if large and (lazy := LazyLines.scan(path)) and (reading.format or not is_libsvm(lazy)):
        return LargeText(path, lazy, reading, wanted, lazy.notes)
    lines = read_lines(path, reading, notes)
    if not reading.format and is_libsvm(lines):
        return parse_libsvm(path, lines, notes)
    return TextTable(path, lines, reading, wanted, notes)
