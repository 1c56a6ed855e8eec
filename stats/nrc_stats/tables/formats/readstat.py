"""SPSS's .sav, and SAS's .sas7bdat and .xpt files, through pyreadstat.

A labelled value counts as its number. The values that a file declares as missing, and SAS's special ones from .A to .Z,
are missing. Both programs know a date only by the format in which they display it.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.files import parsing, read_bytes
from nrc_stats.tables.column_table import ColumnTable
from nrc_stats.tables.dates import SECONDS_A_DAY, Calendar, counted_from
from nrc_stats.tables.formats.extra import check_installed
from nrc_stats.tables.levels import Stored
from nrc_stats.tables.reading import Reading
from nrc_stats.tables.table import Table, check_cells

_BYTES_A_NUMBER = 8
_TRANSPORT_RECORD = 80  # A transport file is padded to a multiple of this many bytes.
_SPSS_DATES = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR")
_SAS_TIMES = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|[EB]8601(D[TNXZ]|LX)|IS8601D[TNZ]|EURDFDT")
_SAS_DATES = re.compile(
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|NLDATE[A-Z]*|([EB]|IS)8601DA|EURDF[A-Z]+"
)
_SAS_FIRST_DAY = date(1960, 1, 1)
_SPSS_FIRST_DAY = date(1582, 10, 14)
_PROGRAMS_NAMES = {
    "unicode": "utf-8",
    "65001": "utf-8",
    "wlatin1": "cp1252",
    "wlatin2": "cp1250",
    "wcyrillic": "cp1251",
}
# Python's names that iconv, which pyreadstat uses, spells in another way than with hyphens.
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "shift_jis": "shift_jis"}


def _spss_calendar(display_format: str) -> Calendar | None:
    return counted_from(_SPSS_FIRST_DAY, SECONDS_A_DAY) if _SPSS_DATES.fullmatch(display_format) else None


def _sas_calendar(display_format: str) -> Calendar | None:
    if _SAS_TIMES.fullmatch(display_format):
        return counted_from(_SAS_FIRST_DAY, SECONDS_A_DAY)
    return counted_from(_SAS_FIRST_DAY) if _SAS_DATES.fullmatch(display_format) else None


def _iconv_name(encoding: str) -> str:
    """The key `encoding` takes Python's names, as for any other format, and also those of SPSS and SAS."""
    try:
        name = codecs.lookup(_PROGRAMS_NAMES.get(encoding.casefold(), encoding)).name
    except LookupError:
        return encoding
    return _ICONV_NAMES.get(name, name.replace("_", "-"))


def read_spss(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    return _read(path, reading, "SPSS", "read_sav", _spss_calendar)


def read_sas(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    return _read(path, reading, "SAS", "read_sas7bdat", _sas_calendar)


def read_xport(path: Path, reading: Reading, _wanted: Sequence[str]) -> Table:
    table = _read(path, reading, "SAS transport", "read_xport", _sas_calendar)
    _check_transport_file(path, read_bytes(path, limits.DATA_BYTES))
    return table


def _check_transport_file(path: Path, data: bytes) -> None:
    """The format has no count of rows, so a file that is cut short shows only by a part of a row at its end."""
    import pyreadstat

    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{path} holds several tables. Save the one that you need alone.")
    about = pyreadstat.read_xport(io.BytesIO(data), metadataonly=True, encoding="latin1")[1]
    rows_start = data.find(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
    left_over = (len(data) - rows_start) % max(sum(about.variable_storage_width.values()), 1)
    if len(data) % _TRANSPORT_RECORD or data[len(data) - left_over :].strip(b" \0"):
        raise InputError(f"{path}: this file is damaged or cut short. Copy or save it again.")


def _read(
    path: Path, reading: Reading, program: str, function: str, calendar_of: Callable[[str], Calendar | None]
) -> Table:
    check_installed("pyreadstat", path)
    import pyreadstat

    read = getattr(pyreadstat, function)
    data = read_bytes(path, limits.DATA_BYTES)
    encoding = reading.encoding and _iconv_name(reading.encoding)
    with parsing(path, program), _advice_on_encodings(path, reading.encoding):
        about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)[1]
        # These files are packed inside, so long text counts as the numbers that would fill its place.
        width = sum(max(size // _BYTES_A_NUMBER, 1) for size in about.variable_storage_width.values())
        check_cells(path, about.number_rows or 0, width)
        too_many = limits.TABLE_CELLS // max(width, 1) + 1  # for a file that does not say how many rows it has
        frame, about = read(
            io.BytesIO(data),
            encoding=encoding,
            disable_datetime_conversion=True,
            row_limit=0 if about.number_rows else too_many,
        )
        check_cells(path, len(frame), width)
        names = list(frame.columns)
        is_text = [about.readstat_variable_types[name] == "string" for name in names]
        columns = [
            column.to_numpy(object, na_value=None) if text else column.to_numpy(float, na_value=np.nan)
            for (_, column), text in zip(frame.items(), is_text, strict=True)
        ]

    def stored(at: int) -> Stored:
        labels = {} if is_text[at] else about.variable_value_labels.get(names[at], {})
        display_format = (about.original_variable_types.get(names[at]) or "").upper().rstrip("0123456789.")
        return Stored(
            labels={float(code): label.strip() for code, label in labels.items()},
            is_text=is_text[at],
            calendar=None if is_text[at] else calendar_of(display_format),
        )

    return ColumnTable(path, names, frame.shape, columns.__getitem__, reading, stored)


@contextmanager
def _advice_on_encodings(path: Path, encoding: str | None) -> Iterator[None]:
    """Such a file is not damaged, so saving it again would not help."""
    try:
        yield
    except Exception as error:
        if "unsupported character set" in str(error):
            cause = f"there is no encoding {quoted(encoding)}" if encoding else "its encoding is not known"
        elif isinstance(error, UnicodeError) or "requested encoding" in str(error):
            cause = f"its text is not valid {encoding or 'in the encoding that the file implies'}"
        else:
            raise
        raise InputError(f'{path}: {cause}. Set encoding to the right one, such as "utf-8" or "cp1252".') from None
