"""How a user's text is read as a name or as a number."""

import re
import unicodedata
from math import isfinite

_TRUTH = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_SPACES = " '’\xa0\u202f"


def name_key(name: str) -> str:
    """Names match whatever their case, their spacing, and the way in which an accent is stored."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def to_number(cell: str, decimal: str = ".", thousands: str = "") -> float | None:
    """The finite number in the cell, or None. Marks in `thousands` may group the digits in threes."""
    text = cell.strip()
    if decimal != "." or not _PLAIN.fullmatch(text):
        if text.casefold() in _TRUTH:
            return _TRUTH[text.casefold()]
        text = text.replace("−", "-")
        whole, mark, fraction = text.partition(decimal)
        for grouping in thousands + _SPACES:
            if grouping in whole and re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(grouping)}\d{{3}})+", whole):
                whole = whole.replace(grouping, "")
        text = whole + ("." if mark else "") + fraction
        if "." in whole or not _PLAIN.fullmatch(text):
            return None
    number = float(text.replace("d", "e").replace("D", "e"))
    return number if isfinite(number) else None
