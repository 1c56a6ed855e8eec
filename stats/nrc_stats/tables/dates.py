"""Dates. Whatever file a date comes from, its number is the days since 1970-01-01, and its text is as in 2020-01-31.

A time of day is a fraction of a day. It is taken as the local clock showed it, so a time zone moves no date to another
day. As text, only a date that starts with its year is read, because 01/02/2020 is two different days in two countries.

Stata, SPSS, SAS and R each store a count from a day of their own. A *calendar* turns such counts into days.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta
from math import isfinite

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.user_text import to_number

Calendar = Callable[[Array], Array]

SECONDS_A_DAY = 86_400
_FIRST_DAY = date(1970, 1, 1)
_TIME = r"(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)?)?"
_DATE = re.compile(rf"(\d{{4}})[-/](\d\d)[-/](\d\d){_TIME}", re.ASCII)


def to_days(cell: str) -> float | None:
    """Returns None unless the cell holds a date."""
    found = _DATE.fullmatch(cell.strip())
    if not found:
        return None
    year, month, day, hours, minutes, seconds = found.groups("0")
    try:
        whole_days = (date(int(year), int(month), int(day)) - _FIRST_DAY).days
    except ValueError:
        return None
    return whole_days + (3600 * int(hours) + 60 * int(minutes) + float(seconds)) / SECONDS_A_DAY


def show_date(days: float) -> str:
    """Returns the date, with its time to the millisecond if it has one. What lies in no year up to 9999 is empty."""
    if not isfinite(days):
        return ""
    try:
        moment = datetime(1970, 1, 1) + timedelta(milliseconds=round(days * SECONDS_A_DAY * 1000))
    except OverflowError:
        return ""
    return moment.isoformat(" ", "milliseconds").removesuffix(".000").removesuffix(" 00:00:00")


def in_one_form(cell: str) -> str:
    """Makes 2020/01/31 and 2020-01-31 00:00:00 the same text. A cell that holds no date stays as it is."""
    days = to_days(cell)
    return cell if days is None else show_date(days)


def are_dates(cells: Iterable[str]) -> bool:
    """Whether these values make a column of dates.

    Such a column may have a word such as "alive" in most rows. A column of words or numbers may have a date or two,
    which a spreadsheet has made of "5-10". So the different values are counted, and not the rows.
    """
    distinct = set(cells)
    dates = sum(to_days(cell) is not None for cell in distinct)
    numbers = sum(to_number(cell) is not None for cell in distinct)
    return dates > max(numbers, len(distinct) - dates - numbers)


def counted_from(first_day: date, per_day: float = 1) -> Calendar:
    """Returns the calendar of a program that counts days, or parts of a day, from its `first_day`."""
    start = (first_day - _FIRST_DAY).days
    return lambda counts: start + counts / per_day


def in_months(first_year: int, months: int) -> Calendar:
    """Returns the calendar of one that counts periods of so many months. A period stands for its first day."""

    def days(counts: Array) -> Array:
        since_1970 = np.nan_to_num(counts) * months + 12 * (first_year - _FIRST_DAY.year)
        starts = since_1970.astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
        return np.where(np.isnan(counts), np.nan, starts.astype(float))

    return days
