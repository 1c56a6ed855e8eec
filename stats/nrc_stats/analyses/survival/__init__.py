"""The analysis that gives Kaplan-Meier curves, on a grid of times that the analyst chooses.

Each site rounds its times up to the grid, and counts the events and the censored rows of each interval and group. A row
beyond the grid's end is censored there. So no patient's own time leaves a site, and one pass has all that curves.py
needs. The rows are read as those of a Cox model are, with the same refusals and checks.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from math import isfinite, prod

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, PublicInputError, quoted, suggest
from nrc_agent.common.keys import Tables, key_names
from nrc_agent.tasks.task import Task
from nrc_protocol.control import Coding, Schema
from nrc_protocol.errors import ProtocolError
from nrc_stats.analyses.base import Analysis, Cells, SiteRows, grouping, oracle_with
from nrc_stats.analyses.checks import check_data
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.analyses.survival.curves import Curves, curves_of
from nrc_stats.datasets.agreement import agree, few_sites
from nrc_stats.datasets.checked import CheckedColumns
from nrc_stats.datasets.data_checks import DataChecks
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.formulas.formula import Formula
from nrc_stats.formulas.keys import checked_reading
from nrc_stats.formulas.parsing import parse_formula
from nrc_stats.formulas.selection import names_in_use
from nrc_stats.models.families.cox import Cox
from nrc_stats.models.keys import ModelKeys
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.reading import Reading

_KEYS = ("times", *(key for key in key_names(Reading) if key not in ("target", "features", "exclude")))
_EXAMPLE = 'Write it as in "Surv(days, died) ~ arm", or with "~ 1" for one curve.'
_EVERYONE = "all"
_MOST_COUNTS = 100_000  # This many pairs of a group and a time are 8 MB under masks.
_ON_THE_GRID = 1e-9  # A time that is this share above one of the grid is only rounded, as 0.1 + 0.2 is.


class Survival(Analysis[Curves]):
    kind = "survival"
    own_keys = ("times", "missing")
    settings = own_keys

    def __init__(self, keys: Tables) -> None:
        super().__init__(keys)
        for key in (key for key in keys if key not in _KEYS):
            raise InputError(f"survival curves have no key {quoted(key)}. {suggest(key, _KEYS)}")
        self._times = _checked_times(keys.get("times"))
        reading = checked_reading({"missing": "drop", **keys})
        formula = _with_groups(parse_formula(reading.formula or ""))
        self._model = ModelKeys(Cox(gamma=0.0), reading, formula)
        self.columns = names_in_use(reading, formula, {})
        self.terms = len(formula.terms)

    def read(self, table: SiteTable) -> "SurvivalRows":
        return SurvivalRows(table.dataset(self._model), self._times)

    def agree(self, schemas: Mapping[str, Schema], is_one_table: bool) -> Schema:
        agreed = agree(schemas, self._model.family.order_classes, drop=True)
        _shape_of(agreed, self._times)
        return replace(agreed, warnings=[text for text in agreed.warnings if not is_one_table or text != few_sites(1)])

    def task(self, agreed: Schema) -> Task[Curves]:
        doubts = yield from check_data(agreed.checks)
        excluded, dropped, *counts = (yield CountIntervals()).tolist()
        censored, events = np.moveaxis(np.reshape(counts, (-1, len(self._times), 2)), -1, 0)
        curves = curves_of(_group_names(agreed), self._times, events, censored)
        warnings = [*agreed.warnings, *doubts, *curves.warnings]
        return curves._replace(
            time=agreed.response or "",
            by=agreed.factor_names[0] if len(agreed.factor_names) == 1 else "",
            excluded=round(excluded),
            dropped=round(dropped),
            warnings=warnings,
        )


def _checked_times(given: object) -> Array:
    times = given if isinstance(given, list | tuple) else []
    are_numbers = all(type(time) in (int, float) and isfinite(time) and time >= 0 for time in times)
    if not (times and are_numbers and (np.diff(times) > 0).all()):
        raise InputError(
            f"the times are {quoted(given)}. Give rising numbers that are not negative, such as 7, 14, 30."
        )
    return np.array(times, dtype=float)


def _with_groups(formula: Formula) -> Formula:
    """Each factor on the right side is categorical, and each combination of their levels is a group."""
    if formula.roles.keys() != {"event"} or formula.rest_at is not None:
        raise InputError(f'the formula needs Surv(time, event) on its left, and takes no offset and no ".". {_EXAMPLE}')
    factors = {factor.name: factor for term in formula.terms for factor in term}
    return replace(formula, terms=[[replace(factor, categorical=True)] for factor in factors.values()])


def _shape_of(agreed: Schema, times: Array) -> list[int]:
    """The counts have an axis for each factor, then one for the interval, and one for the event."""
    groups = [len(agreed.levels[name]) for name in agreed.factor_names]
    if prod(groups) * len(times) > _MOST_COUNTS:
        raise PublicInputError(f"the groups times the times are over the limit of {_MOST_COUNTS:,}. Use fewer.")
    return [*groups, len(times), 2]


def _group_names(agreed: Schema) -> list[str]:
    names = agreed.factor_names
    labels = []
    for name in names:
        given = agreed.codings.get(name, Coding()).labels or [""] * len(agreed.levels[name])
        own = [label or show_label(level) for level, label in zip(agreed.levels[name], given, strict=True)]
        labels.append([f"{name} = {label}" for label in own] if len(names) > 1 else own)
    return [", ".join(combination) or _EVERYONE for combination in product(*labels)]


class IntervalCounts(Struct):
    counts: Array  # The rows that are excluded and those that are dropped come first.


class CountIntervals(Query, frozen=True):
    kind = "intervals"

    def is_valid(self, oracle: LocalOracle) -> bool:
        return oracle.recall(IntervalCounts) is not None

    def term(self, oracle: LocalOracle) -> Array:
        own = oracle.recall(IntervalCounts)
        assert own
        return own.counts


class SurvivalRows(SiteRows):
    def __init__(self, data: Dataset, times: Array) -> None:
        self._data = data
        self._times = times
        self.schema = data.masked_schema()
        self.count = len(data.response)
        self.notices = data.schema().warnings
        intervals = np.searchsorted(times * (1 + _ON_THE_GRID), data.response)
        self._events = (data.roles.get("event", np.zeros(0)) == 1) & (intervals < len(times))
        self._intervals = np.minimum(intervals, len(times) - 1)

    def disclosures(self) -> Iterator[Cells]:
        data = self._data
        if not self.count:
            return
        groups = [grouping(data, name, np.asarray(data.features)[:, at]) for at, name in enumerate(data.names)]
        for name, group in zip(data.names, groups, strict=True):
            yield Cells(name, [group])
        name = data.response_name or ""
        cause = (
            f"some interval of {quoted(name)} has too few events or censored rows. Use fewer times, or fewer groups."
        )
        yield Cells(name, [2.0 * self._intervals + self._events, *groups], cause, largest=2 * len(self._times))

    def oracle(self, agreed: Schema) -> LocalOracle:
        data = self._data
        counts = np.zeros(_shape_of(agreed, self._times))
        if self.count:
            places = [data.places(name, agreed).astype(np.intp) for name in agreed.factor_names]
            if any((place < 0).any() for place in places):
                raise ProtocolError("the agreed levels lack one of this site's")
            np.add.at(counts, (*places, self._intervals, self._events.astype(np.intp)), 1)
        checks = DataChecks(
            agreed.checks, data.checked if self.count else CheckedColumns(), data.doubts, is_masked=True
        )
        return oracle_with(IntervalCounts(np.append([data.excluded, data.dropped], counts)), checks)
