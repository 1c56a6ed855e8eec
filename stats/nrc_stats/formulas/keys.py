"""Checks the keys that say how a table is read, and which of its rows are used."""

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import Tables
from nrc_stats.formulas.where import checked_condition
from nrc_stats.tables.formats import FORMATS
from nrc_stats.tables.reading import Reading


def checked_reading(given: Tables) -> Reading:
    from nrc_agent.common.checking import checked_keys  # A site on this machine is handed keys that are checked.

    reading = checked_keys(Reading, given)
    if reading.format not in (None, *FORMATS):
        raise InputError(f"cost.format cannot be {quoted(reading.format)}. {suggest(str(reading.format), FORMATS)}")
    if reading.where is not None:
        checked_condition(reading.where)
    return reading
