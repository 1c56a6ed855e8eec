"""The keys of [cost] that say how a table is read.

Each of these overrides a guess:

- `format`: `text`, `xlsx`, `npy`, `npz`, `libsvm`, `parquet`, `stata`, `spss`, `sas`, `xport`, `r`, `xls`, `arff`,
  `matlab` or `matrix-market`.
- `encoding`: such as `cp1251`.
- `delimiter`: one character; `" "` is any run of blanks.
- `decimal`, `thousands`: `"."` or `","`.
- `header`: whether the first row names the columns. A first row of 0, 1, 2, … or 1, 2, 3, … is a header if it is long
  or the other rows have fractions, and otherwise needs this key.
- `index`: whether the first column is left out.
- `skip`, `skip_footer`: lines to leave out at each end. A last row labelled Total needs `skip_footer`, 1 or 0.
- `sheet`, `array`: a name within the file.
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
