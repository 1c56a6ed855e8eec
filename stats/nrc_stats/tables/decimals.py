"""Which mark parts a number's decimals, and which groups its thousands."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from nrc_agent.common.errors import InputError, quoted
from nrc_stats.tables.cells import EITHER_WAY, looks_numeric
from nrc_stats.tables.dialect import Row

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


@dataclass
class _Evidence:
    sure: Counter[str] = field(default_factory=Counter)  # cells that show which is the decimal mark
    grouped: str = ""  # a mark that surely groups thousands
    unsure: dict[tuple[str, int], tuple[int, str]] = field(default_factory=dict)  # by mark and column, the first
    padded: set[int] = field(default_factory=set)  # columns with a cell like 1.200
    whole: dict[int, float] = field(default_factory=dict)  # by column, its largest cell with no mark

    def add(self, line: int, column: int, cell: str) -> None:
        marks = re.findall("[.,]", cell)
        if not looks_numeric(cell):
            return
        if not marks:
            if cell.lstrip("+-").isdecimal():
                self.whole[column] = max(self.whole.get(column, 0), abs(float(cell)))
        elif EITHER_WAY.fullmatch(cell):
            self.unsure.setdefault((marks[0], column), (line, cell))
            self.padded |= {column} if cell.endswith("0") else set()
        elif len(set(marks)) == 1 < len(marks):
            self.grouped = marks[0]
            self.sure[_OTHER[self.grouped]] += 1
        else:
            self.sure[marks[-1]] += 1
            self.grouped = marks[0] if len(marks) > 1 else self.grouped

    def looks_grouped(self, column: int) -> bool:
        """As in 800 and 1.200: a writer that pads decimals to three places would have written 800.000."""
        largest = self.whole.get(column, 0)
        return 0 < largest < 1000 and (column in self.padded or largest >= 100)


def _gather(rows: Iterable[Row], columns: Iterable[int], until_sure: bool) -> _Evidence:
    evidence = _Evidence()
    for line, cells in rows:
        for column in (column for column in columns if column < len(cells)):
            evidence.add(line, column, cells[column].strip())
        if until_sure and evidence.sure:
            break
    return evidence


def guess_decimal(
    path: Path,
    head: Sequence[Row],
    all_rows: Callable[[], Iterable[Row]],
    columns: Mapping[int, str],
    delimiter: str,
    notes: list[str],
) -> tuple[str, str]:
    """The decimal mark, and the thousands mark where the cells leave no doubt about it. `columns` has their names."""
    evidence = _gather(head, columns, until_sure=False)
    if evidence.unsure and not evidence.sure:
        evidence = _gather(all_rows(), columns, until_sure=True)
    if evidence.sure:
        decimal = evidence.sure.most_common(1)[0][0]
        other = _OTHER[decimal]
        return decimal, other if evidence.grouped == other or (delimiter == "," and not evidence.sure[other]) else ""
    marks = {mark for mark, _ in evidence.unsure}
    for (mark, column), (line, cell) in evidence.unsure.items():
        if evidence.looks_grouped(column) or (mark == "," and (delimiter != ";" or "." in marks)):
            raise InputError(
                f"{path}, line {line}: the {_NAMES[mark]} in {quoted(cell)} may mark decimals or thousands. "
                f'Set decimal = "{mark}" or thousands = "{mark}".'
            )
    for mark, column in list(evidence.unsure)[: delimiter != ","]:
        notes.append(
            f"warning: each {_NAMES[mark]} in the column {quoted(columns[column])} has three digits after it, "
            f'and is read as the decimal mark. Set decimal = "{mark}" to confirm that, or thousands = "{mark}"'
        )
    return "," if "," in marks else ".", ""
