"""Splits text into rows of cells, and guesses how."""

import csv
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_stats.tables.cells import looks_numeric
from nrc_stats.tables.dates import to_days

Row = tuple[int, list[str]]  # a line number and its cells

SPACES = " "
DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", SPACES: "spaces"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_SAMPLE = 300


def split_lines(path: Path, text: str) -> list[str]:
    lines = text.split("\n")
    if len(text) > limits.LINE_CHARACTERS and max(map(len, lines)) > limits.LINE_CHARACTERS:
        raise InputError(f"{path}: a line is over the limit of {limits.LINE_CHARACTERS:,} characters. Is it a table?")
    return lines


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line.lstrip())


def split_line(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == SPACES else line.split(delimiter)
    try:
        if delimiter != SPACES:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        words = shlex.shlex(line, posix=True)
        words.whitespace_split = True
        words.commenters = ""
        words.quotes = '"'
        return list(words)
    except (ValueError, csv.Error):
        return line.split(None if delimiter == SPACES else delimiter)


def split_rows(path: Path, lines: Sequence[str], delimiter: str, start: int = 0) -> Iterator[Row]:
    """Every row from line index `start`, blank ones too. A quoted cell may run over several lines."""
    at = start
    while at < len(lines):
        line = lines[at]
        at = at + 1
        if '"' not in line or delimiter == SPACES or (is_comment(line) and line.lstrip()[1:2].isspace()):
            yield at, split_line(line, delimiter)
            continue
        rest = (lines[k] + "\n" for k in range(at - 1, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            cells = None
        # A stray quote swallows whole rows; a real line break inside a cell leaves no such rows behind.
        swallowed = lines[at : at + reader.line_num - 1]
        if cells is None or any(
            other.count(delimiter) == line.count(delimiter) >= len(cells) - 1 for other in swallowed
        ):
            raise InputError(f"{path}, line {at}: a quote is opened and not closed. Close it or remove it.")
        yield at, cells
        at += reader.line_num - 1


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or to_days(cell) is not None


def guess_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that cuts most lines alike, and into numbers or dates."""
    sample = [line[:100_000] for line in lines[: 10 * _SAMPLE] if line.strip() and not is_comment(line)][:_SAMPLE]
    scores = {SPACES: 0.0}
    for delimiter, prior in (("\t", 1.6), (";", 1.5), (",", 1.2), ("|", 1.1), (SPACES, 1.0)):
        rows = [split_line(line, delimiter) for line in sample]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths:
            width, count = widths.most_common(1)[0]
            cells = Counter(cell for row in rows if len(row) == width for cell in row[:50] if cell.strip())
            numeric = sum(times for cell, times in cells.items() if _is_value(cell)) / max(cells.total(), 1)
            scores[delimiter] = prior * count / len(rows) * (numeric + 0.1)
    return max(scores, key=scores.__getitem__)
