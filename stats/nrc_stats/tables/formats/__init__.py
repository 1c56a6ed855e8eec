"""The formats of tables, by the name that cost.format gives them.

- Delimited text: comma, semicolon, tab, bar or aligned spaces; decimal points or commas; quoted cells.
- `.xlsx`: the first sheet with a table, with a warning if there is another; the values of formulas.
- `.npy`, `.npz`: a 2-D or structured array; or a matrix and a vector of responses; or a vector for each column. Never
  pickles.
- Parquet: pandas' index is left out, and its categories are kept.
- Stata's `.dta`: as in Stata's own models, a labelled value counts as its number, unless it is categorical.
- SPSS's `.sav`, SAS's `.sas7bdat` and its transport files, `.xpt`: likewise. What the file declares as missing is
  missing. Labels of text are not read, nor are SAS's, which are in a catalogue beside the file.
- R's `.rds`, `.rda`: a data frame. Factors keep their order, and haven's columns their labels and missing values. Of
  several tables, `array` names one.
- `.xls`: as `.xlsx`.
- ARFF: numeric and nominal attributes, in dense rows.
- MATLAB's `.mat`, Matrix Market's `.mtx`: as `.npz` and `.npy`. MATLAB up to `-v7`.
- LIBSVM: features are named by their index, and the label is the last column. It stays sparse, so the limit on cells
  does not apply.

Titles, comments (`#`, `%`, `//`), empty rows and footers around the table are skipped. The index columns of pandas and
R are left out, and do not count when columns are numbered. Names match whatever their case and spacing. TRUE and FALSE
are 1 and 0. Columns that are not in use may hold anything.

A text file of 12 MB or more is parsed by pyarrow, with the same guesses. At any irregular cell or row, the ordinary
reader starts again, so the values and the messages are the same.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_agent.common.files import check_file, suffix_of
from nrc_agent.common.user_text import name_key
from nrc_stats.tables.cell_table import CellTable
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.formats.arff import read_arff
from nrc_stats.tables.formats.matrices import read_market, read_matlab
from nrc_stats.tables.formats.numpy_files import read_npy, read_npz
from nrc_stats.tables.formats.parquet import read_parquet
from nrc_stats.tables.formats.r_files import read_r
from nrc_stats.tables.formats.readstat import read_sas, read_spss, read_xport
from nrc_stats.tables.formats.stata import read_stata
from nrc_stats.tables.formats.text import read_delimited, read_libsvm
from nrc_stats.tables.formats.xls import read_xls
from nrc_stats.tables.formats.xlsx import read_xlsx
from nrc_stats.tables.reading import SITE, Reading
from nrc_stats.tables.table import Table


class Format(NamedTuple):
    read: Callable[[Path, Reading, Sequence[str]], Table]  # the last are the names of the columns in use
    suffixes: tuple[str, ...]
    keys: tuple[str, ...]  # those of STEERING that it heeds
    packages: tuple[str, ...] = ()  # Its reader may import these.


_CELLS = ("decimal", "thousands", "header", "index", "skip", "skip_footer")
STEERING = (*_CELLS, "delimiter", "encoding", "sheet", "array")
FORMATS = {
    # A file with a suffix that no other format has is text.
    "text": Format(read_delimited, (), (*_CELLS, "delimiter", "encoding"), ("pyarrow",)),
    "xlsx": Format(read_xlsx, (".xlsx", ".xlsm"), (*_CELLS, "sheet"), ("openpyxl",)),
    "npy": Format(read_npy, (".npy",), ("index",)),
    "npz": Format(read_npz, (".npz",), ("index", "array")),
    "libsvm": Format(read_libsvm, (".libsvm", ".svm"), ("encoding",)),
    "parquet": Format(read_parquet, (".parquet", ".pq"), ("index",), ("pandas", "pyarrow")),
    "stata": Format(read_stata, (".dta",), ("index",), ("pandas",)),
    "arff": Format(read_arff, (".arff",), ("index", "encoding"), ("scipy",)),
    "matlab": Format(read_matlab, (".mat",), ("index", "array"), ("scipy",)),
    "matrix-market": Format(read_market, (".mtx",), ("index", "encoding"), ("scipy",)),
    "spss": Format(read_spss, (".sav", ".zsav"), ("index", "encoding"), ("pandas", "pyreadstat")),
    "sas": Format(read_sas, (".sas7bdat",), ("index", "encoding"), ("pandas", "pyreadstat")),
    "xport": Format(read_xport, (".xpt", ".xport"), ("index", "encoding"), ("pandas", "pyreadstat")),
    "r": Format(read_r, (".rds", ".rda", ".rdata"), ("index", "encoding", "array"), ("pandas", "rdata")),
    "xls": Format(read_xls, (".xls",), (*_CELLS, "sheet"), ("xlrd",)),
}
_UNREAD = (".ods", ".feather", ".pkl", ".h5", ".zip", ".json")


def format_of(path: Path, reading: Reading) -> str:
    suffix = suffix_of(path)
    if not reading.format and suffix in _UNREAD:
        raise InputError(f"{path}: {suffix} files are not read. Save the table as CSV, .xlsx or Parquet.")
    return reading.format or next((name for name, known in FORMATS.items() if suffix in known.suffixes), "text")


def open_table(path: Path, reading: Reading, wanted: Sequence[str] = ()) -> Table:
    """A row that holds all the `wanted` names is the header. It need not have `site`."""
    check_file(path, limits.DATA_BYTES)
    name = format_of(path, reading)
    table = FORMATS[name].read(path, reading, [column for column in wanted if column != SITE] or wanted)
    table.reads_dates = reading.dates != "stored"
    table.orders = {name_key(column): [*map(_as_text, own)] for column, own in (reading.levels or {}).items()}
    name = "libsvm" if table.sparse else name
    heeded = (*FORMATS[name].keys, *(_CELLS if isinstance(table, CellTable) else ()))
    idle = [key for key in STEERING if getattr(reading, key) is not None and key not in heeded]
    if table.sparse and reading.missing_codes:
        idle.append("missing_codes")
    table.notes += [f"warning: cost.{key} has no effect on a file in the format {name}" for key in idle]
    return table


def _as_text(level: bool | float | str) -> str:
    return show_label(level if isinstance(level, str) else float(level))
