"""What one cell of a table says."""

import re

from nrc_agent.common.user_text import name_key, to_number
from nrc_protocol.control import Label

_MISSING = frozenset(
    ["", "na", "n/a", "nan", "null", "none", "?", "-", "--", ".", "<na>", "#n/a", "#na", "missing", "–", "—"]
)
COMMON_VALUES = (-1.0, 0.0, 1.0, 2.0)  # Two-valued columns are coded in these, and so are gaps.
EXACT_INTEGERS = 2**53  # beyond it, two identifiers could become one float
_ANY_STYLE = re.compile(r"[+−-]?(?:\d[\d.,'’\xa0\u202f]*|[.,]\d+|\d{1,3}(?: \d{3})+(?:[.,]\d+)?)(?:[eEdD][+-]?\d+)?")
# "1,234" and "1.234" may each be a thousand or a little over one.
EITHER_WAY = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number in any locale's style."""
    return _ANY_STYLE.fullmatch(cell.strip()) is not None


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value)
    return "" if value is None else value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def to_label(cell: str, decimal: str = ".") -> Label:
    """A class label: 1, 1.0 and TRUE are one class, and so are Spam and spam."""
    number = to_number(cell, decimal)
    return name_key(cell) if number is None else number


def sorted_labels(labels: set[Label]) -> list[Label]:
    """Numbers first, then text."""
    return sorted(labels, key=lambda label: (isinstance(label, str), label))


def show_label(label: Label) -> str:
    return label if isinstance(label, str) else f"{label:.15g}"
