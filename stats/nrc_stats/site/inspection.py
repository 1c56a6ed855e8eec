"""Applies a site's rules to one request, whatever its analysis: to what it reads, and then to what it discloses."""

from collections.abc import Callable, Container

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import listing, quoted
from nrc_agent.common.sparse import Indices
from nrc_agent.common.user_text import name_key
from nrc_stats.analyses.base import Cells, SiteRows
from nrc_stats.analyses.site_table import Inspector
from nrc_stats.datasets.usage import ColumnsInUse, Usage
from nrc_stats.formulas.inputs import place_of
from nrc_stats.site.cells import CellRule, count_by_cell
from nrc_stats.site.identifiers import check_identifiers, is_identifier, numbered
from nrc_stats.site.leverage import check_leverage
from nrc_stats.site.rules import Asked, RuleBroken, Rules

_WHERE = "where"
_LEAVES_OUT = "where leaves out too few rows, and they would show in a comparison with all rows. Keep them in."
_IS_FALSE = "where is false in too few rows, and their count would show. Keep them in."


class Inspection(Inspector):
    """`say` writes to the site's own log."""

    def __init__(self, rules: Rules, request: Asked, say: Callable[[str], None]) -> None:
        self._rules = rules
        self._request = request
        self._say = say
        self.columns = list(dict.fromkeys(request.named))  # The audit file lists these.
        self.rows: int | None = None
        self.cells = self._new_cell_rule()
        self._people_in_file: Indices | None = None
        self._people: Indices | None = None  # It has the person of each row in use.

    def _new_cell_rule(self) -> CellRule:
        rules = self._rules
        return CellRule(rules.min_cell, rules.count_cells == "pooled", not self._request.is_by_site(self.columns))

    def check_request(self) -> None:
        """Is called before the file is opened."""
        self._rules.check_request(self._request, self.columns)

    def check_columns(self, columns: ColumnsInUse) -> None:
        rules = self._rules
        self.columns = columns.names
        self.check_request()
        self.cells = self._new_cell_rule()  # The file may be read more than once.
        known = set(map(name_key, columns.in_file))
        if unknown := [quoted(name) for name in rules.deny_columns if name_key(name) not in known]:
            self._say(f"notice: deny_columns has {listing(unknown)}, which the data do not. Check how that is spelt")
        if rules.person is None:
            return
        if name_key(rules.person) not in known:
            self._say(f"error: person is {quoted(rules.person)}, but the data have no such column. Mend the rules.")
            raise RuleBroken("person", "it names a column that the site's table lacks. Ask it to mend its rules.")
        for column in columns.names:
            if name_key(column) == name_key(rules.person) and column not in columns.only_clusters:
                raise self._request.refusal_of(column, "person")

    def check_usage(self, usage: Usage) -> None:
        self.rows = len(usage.used)
        people = self._people_in_file = self._read_people(usage)
        self._people = None if people is None else people[usage.used]
        self._rules.check_rows(self.rows if self._people is None else len(np.unique(self._people)))
        check_identifiers(usage, people)
        if usage.where:
            left_out = usage.where.left_out(only_complete=usage.needs_whole_rows)
            for rows, cause in ((left_out, _LEAVES_OUT), (usage.where.excluded, _IS_FALSE)):
                self.cells.check(Cells(_WHERE, [np.zeros(len(rows))], cause), None if people is None else people[rows])

    def _read_people(self, usage: Usage) -> Indices | None:
        """Rows that name no person may all be one person's, and so count as one."""
        if self._rules.person is None:
            return None
        people = numbered(usage.cells_of(place_of(usage.table, self._rules.person)))
        return np.nan_to_num(people + 1).astype(np.intp)

    def common_values(self, name: str, column: Array, usage: Usage) -> Container[float]:
        in_file = numbered(usage.cells_of(place_of(usage.table, name)))
        if is_identifier(column, self._people) or is_identifier(in_file, self._people_in_file):
            return ()
        values, places = np.unique(column, return_inverse=True)
        return set(values[count_by_cell(places, self._people) >= self._rules.min_cell].tolist())

    def check_disclosures(self, rows: SiteRows) -> None:
        self.rows = rows.count
        self._rules.check_rows(rows.count)
        for disclosure in rows.disclosures():
            if isinstance(disclosure, Cells):
                self.cells.check(disclosure, self._people)
            else:
                check_leverage(disclosure.names, disclosure.columns, self._rules.max_leverage)
