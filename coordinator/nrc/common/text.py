"""Keeps users' text as text, and words numbers for people."""

import csv
import io
import json
import math
import re
import shlex
import sys
import textwrap
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import printable, quoted
from nrc_agent.common.user_text import to_number

WIDTH = 80  # of what is printed
_FEW_ENTRIES = 3  # A vector with no more entries than this is shown in full.
_NEGLIGIBLE = 1e-9  # An entry below this share of the largest is shown as 0.
_AFTER_A_SEMICOLON = re.compile(r';(?=[\s"]*[=+@-])')


def spreadsheet_safe(cell: object) -> object:
    """A spreadsheet would run text that starts with = + - or @ as a formula.

    One that parts cells at semicolons heeds no quotes in the middle of a line, so the same holds after each of those.
    """
    return _AFTER_A_SEMICOLON.sub(r"\g<0>'", _without_a_formula_first(cell)) if isinstance(cell, str) else cell


def _without_a_formula_first(text: str) -> str:
    risky = text.lstrip()[:1] in ("=", "+", "-", "@") and to_number(text) is None
    return ("'" if risky else "") + printable(text)


def logged_forms(name: str) -> list[str]:
    """How a log may hold an agent's id. Earlier releases left what follows a semicolon as it was."""
    return [str(spreadsheet_safe(name)), _without_a_formula_first(name)]


def csv_line(cells: Iterable[object]) -> str:
    row = [spreadsheet_safe(cell) for cell in cells]
    line = io.StringIO()
    quoting: Any = csv.QUOTE_ALL if any(";" in str(cell) for cell in row) else csv.QUOTE_MINIMAL
    csv.writer(line, lineterminator="\n", quoting=quoting).writerow(row)
    return line.getvalue()


def id_cell(name: str) -> str:
    """An agent's id as the logs write it."""
    return csv_line([name, "0"]).rpartition(",")[0]


def write_csv(path: Path, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    path.write_text("".join(map(csv_line, [header, *rows])), encoding="utf-8", newline="")


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def strict_json(value: Any) -> str:
    """One line, with null for what is not finite."""
    try:
        return json.dumps(value, allow_nan=False, default=str)
    except ValueError:
        return json.dumps(_strict(value), allow_nan=False, default=str)


def aligned(rows: Sequence[Sequence[str]], left: int = 1, most: int | None = None) -> list[str]:
    """The first `left` columns are aligned left, and the others right.

    To fit `most` characters, the widest of those on the left is wrapped at spaces, so no number is ever broken.
    """
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if most and left and (excess := sum(widths) + 2 * len(widths) - 2 - most) > 0:
        widest = widths.index(max(widths[:left]))
        widths[widest] = max(widths[widest] - excess, min(widths[widest], 12))
        cells = [line for row in cells for line in _wrapped(row, widest, widths[widest])]
    return [
        "  ".join(
            cell.ljust(width) if at < left else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


def _wrapped(row: list[str], column: int, width: int) -> list[list[str]]:
    parts = textwrap.wrap(row[column], width, break_long_words=False, break_on_hyphens=False) or [""]
    lines = [[*[""] * column, part, *[""] * (len(row) - column - 1)] for part in parts]
    if len(parts[0]) > width and column < len(row) - 1:  # one long word, after which the other cells would not line up
        lines[0][:column] = row[:column]
        return [*lines, [*[""] * (column + 1), *row[column + 1 :]]]
    return [[*row[:column], parts[0], *row[column + 1 :]], *lines[1:]]


def html_table(rows: Sequence[Sequence[object]], caption: str = "") -> str:
    """For a notebook. The first row is the header."""

    def line(row: Sequence[object], tag: str) -> str:
        first, *others = (escape(printable(str(cell))) for cell in row)
        return (
            f'<tr><th style="text-align:left">{first}</th>{"".join(f"<{tag}>{cell}</{tag}>" for cell in others)}</tr>'
        )

    body = "".join(line(row, "td") for row in rows[1:])
    table = f"<table><thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>" if rows else ""
    below = "<br>".join(escape(printable(text)) for text in caption.splitlines())
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}<p>{below}</p></div>'


def show_p_value(p: float) -> str:
    return "" if math.isnan(p) else f"{p:.3f}" if p >= 0.001 else "<0.001"


def show_bytes(count: float) -> str:
    power = min(4, int(math.log10(max(count, 1))) // 3)
    return f"{count / 1000**power:.{1 if power else 0}f} {['B', 'kB', 'MB', 'GB', 'TB'][power]}"


def shell_word(text: object) -> str:
    """For a command that the user is to paste into this platform's shell."""
    if sys.platform != "win32":
        return shlex.quote(str(text))
    return str(text) if re.fullmatch(r"[\w:./\\-]+", str(text)) else f'"{text}"'  # a name there cannot hold a quote


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def entry_name(name: str, index: Sequence[int]) -> str:
    """Returns a name such as z[0,1] for an entry of an array. A number has no index."""
    return f"{name}[{','.join(map(str, index))}]" if index else name


def ends_of(link: Sequence[int], names: Sequence[str]) -> str:
    return " and ".join(quoted(names[end]) for end in sorted(link))


def briefly(value: Array | float) -> str:
    """Returns a number or a short vector in full, and the range of a longer one."""
    entries = np.ravel(value)
    if len(entries) <= _FEW_ENTRIES:
        return ", ".join(f"{entry:.7g}" for entry in entries)
    rounded = np.where(np.abs(entries) < _NEGLIGIBLE * np.abs(entries).max(), 0.0, entries)
    return f"{len(entries):,} entries, from {rounded.min():.4g} to {rounded.max():.4g}"
