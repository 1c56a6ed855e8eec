"""These keys of [cost] say how a table is read. Without them the reader guesses, and `nrc check` shows its guesses.

- `format`: `text`, `xlsx`, `npy`, `npz`, `libsvm`, `parquet`, `stata`, `spss`, `sas`, `xport`, `r`, `xls`, `arff`,
  `matlab` or `matrix-market`.
- `encoding`: the encoding of the file's text, such as `cp1251`.
- `delimiter`: the character between cells. `" "` stands for any run of blanks.
- `decimal`, `thousands`: the marks inside a number. Each is `"."` or `","`.
- `header`: whether the first row names the columns. A first row of 0, 1, 2, … or 1, 2, 3, … is a header if it is long
  or if the other rows have fractions. Otherwise such a row needs this key.
- `index`: whether the first column is left out.
- `skip`, `skip_footer`: the lines to leave out at each end. A last row that is labelled Total needs `skip_footer`, as 1
  or as 0.
- `sheet`, `array`: the name of the table within a workbook, or within a file of several arrays.
- `dates`: `"stored"` reads a date as its file holds it, which is as text or as the program's own count. The default,
  `"days"`, reads it as the days since 1970-01-01.
"""

from dataclasses import dataclass
from typing import Literal

from nrc_agent.common.keys import Keyed

Column = int | str  # a name, or a number counted from 0
MissingCodes = list[float | str] | dict[str, list[float | str]]  # for all columns, or by column
ALL_COLUMNS = "*"
SITE = "site"  # as a column, the name of the site, unless the file has such a column


@dataclass(frozen=True)
class Reading(Keyed):
    """Each key that is None by default overrides a guess."""

    target: Column = -1
    features: list[Column] | None = None
    formula: str | None = None
    exclude: list[Column] | None = None
    levels: dict[str, list[bool | float | str]] | None = None
    reference: dict[str, bool | float | str] | None = None
    missing: Literal["refuse", "drop"] = "refuse"
    missing_codes: MissingCodes | None = None
    format: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | None = None
    index: bool | None = None
    skip: int | None = None
    skip_footer: int | None = None
    sheet: str | None = None
    array: str | None = None
    categorical: list[Column] | None = None
    where: str | None = None
    dates: Literal["days", "stored"] | None = None

    def check(self) -> None:
        usable = self.delimiter is None or (len(self.delimiter) == 1 and self.delimiter not in '"\r\n')
        self.require("delimiter", usable, "one character, other than a quote or a line break")
        for key in ("skip", "skip_footer"):
            self.require(key, 0 <= (getattr(self, key) or 0) <= 10**12, "a number of lines")
        if self.decimal and self.decimal == self.thousands:
            raise ValueError("decimal and cost.thousands are the same mark")
