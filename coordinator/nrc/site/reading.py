"""From a request to a site's own rows for it. The file is read for each request, so it is never out of date."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nrc.site.description_rules import check_description
from nrc.site.model_rules import check_model, check_size
from nrc.site.rules import Rules
from nrc_agent.analyses.description import DescriptionAnalysis
from nrc_agent.analyses.model import ModelAnalysis
from nrc_agent.analyses.responder import Analysis
from nrc_agent.common.errors import InputError, PublicInputError
from nrc_agent.costs.family import DataFamily
from nrc_agent.costs.source import read_table
from nrc_agent.data.dataset import Dataset
from nrc_agent.data.loading import ColumnCheck
from nrc_agent.data.selection import columns_of, columns_of_where, names_in_use
from nrc_agent.data.variables import load_variables
from nrc_scenarios.cost_settings import cost_settings
from nrc_scenarios.descriptions import description_of
from nrc_scenarios.schema import Cost, validate

T = TypeVar("T")

_MOST_READS = 3  # of a file that changes while it is read


class Rows(NamedTuple):
    analysis: Analysis
    in_use: int
    notices: list[str]  # for the site's own log
    check: Callable[[Rules], None]


class Parsed(NamedTuple):
    """A request that makes sense. No file has been opened for it yet."""

    named_columns: list[str]  # a "." or a number may stand for others
    variables: list[str]  # of a description
    read: Callable[[ColumnCheck, Rules], Rows]


@dataclass(frozen=True)
class OwnTable:
    site: str
    path: Path
    layout: Mapping[str, Any]  # keys of [cost] that say how the file is read

    def parse(self, kind: str, keys: Mapping[str, Any]) -> Parsed:
        keys = {**keys, **self.layout}
        try:
            return self._fit(keys) if kind == "fit" else self._description(keys)
        except InputError as error:  # it is made of the request alone
            raise PublicInputError(str(error)) from None

    def _fit(self, keys: Mapping[str, Any]) -> Parsed:
        cost = cost_settings(validate(Cost, {**keys, "data": {self.site: str(self.path)}}, "cost"))
        family, table = cost.family, cost.table
        assert isinstance(family, DataFamily) and table and table.formula
        check_size(len(table.formula.terms))

        def read(check: ColumnCheck, rules: Rules) -> Rows:
            data = self._whole(
                lambda: read_table(self.path, table.reading, table.formula, family, None, self.site, check)
            )
            _forget_rare_labels(data, rules.min_cell)
            analysis = ModelAnalysis(data, family)
            return Rows(analysis, len(data.response), data.schema().warnings, lambda rules: check_model(data, rules))

        return Parsed(names_in_use(table.reading, table.formula, family.roles()), [], read)

    def _description(self, keys: Mapping[str, Any]) -> Parsed:
        described = description_of(keys)
        check_size(len(described.variables))

        def read(check: ColumnCheck, rules: Rules) -> Rows:
            data = self._whole(lambda: load_variables(self.path, described, self.site, check=check))
            return Rows(
                DescriptionAnalysis(data), data.rows, data.warnings, lambda rules: check_description(data, rules)
            )

        columns = [*map(str, columns_of(described.variables)), *columns_of_where(described.reading)]
        return Parsed(columns, [factor.name for factor in described.variables], read)

    def _whole(self, read: Callable[[], T]) -> T:
        """Half of a file that is being written could pass for all of it."""
        for _ in range(_MOST_READS):
            before = self._version()
            found = read()
            if self._version() == before:
                return found
        raise PublicInputError("its file is being written. Try again.")

    def _version(self) -> tuple[int, int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns


def _forget_rare_labels(data: Dataset, least: int) -> None:
    """Sites compare the labels that occur in a column of numbers. One that few rows have would tell of those rows."""
    for name, labels in data.value_labels.items():
        column = data.checked_columns.get(name, np.zeros(0))
        data.value_labels[name] = [(code, label) for code, label in labels if np.count_nonzero(column == code) >= least]
