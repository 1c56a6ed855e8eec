"""From a file that only one site opens to its cost."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import msgspec

from nrc_agent.common.errors import InputError
from nrc_agent.common.storage import typed
from nrc_agent.costs.base import Cost
from nrc_agent.costs.digest import digest_of
from nrc_agent.costs.share import PrivateTable, Share
from nrc_agent.costs.source import CostSource
from nrc_protocol.control import Schema
from nrc_stats.datasets.data_checks import sums_of
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.datasets.loading import load_dataset
from nrc_stats.datasets.usage import ColumnCheck
from nrc_stats.formulas.formula import Formula
from nrc_stats.models.checks import COUNTS_FOR_A_COEFFICIENT, checks_of
from nrc_stats.models.columns import arranged_rows
from nrc_stats.models.family import DataFamily
from nrc_stats.models.source import cost_of_rows
from nrc_stats.tables.levels import is_identifier, too_many_levels
from nrc_stats.tables.reading import Column, Reading


def read_table(
    path: Path,
    reading: Reading,
    formula: Formula | None,
    family: DataFamily,
    group: Column | None = None,
    site: str | None = None,
    check: ColumnCheck | None = None,
) -> Dataset:
    roles = family.roles() | ({} if group is None else {"split": group})
    data = load_dataset(path, reading, family.labelled, roles, formula, site, check)
    if data.classes:
        family.check_classes(str(path), data.response_name or "", data.classes)
        is_declared = data.codings[data.response_name or ""].is_declared
        if not is_declared and is_identifier(len(data.classes), len(data.response)):
            raise too_many_levels(path, data.response_name or "", len(data.classes))
    if len(data.response):
        family.check_values(str(path), data)
        data.doubts |= family.doubts(data)
    return data


def cost_of_dataset(data: Dataset, agreed: Schema, family: DataFamily, is_masked: bool) -> Cost:
    rows = arranged_rows(data, agreed, family)
    return cost_of_rows(rows, agreed, family, checks_of(data, rows, agreed, family, is_masked))


class FileSource(CostSource):
    def __init__(self, share: Share, agent: str, family: DataFamily) -> None:
        table = share.holding
        assert isinstance(table, PrivateTable)
        try:
            reading = typed(table.reading, Reading)
            formula = None if table.formula is None else typed(table.formula, Formula)
        except msgspec.ValidationError as error:
            raise InputError(f"its bundle is damaged ({error}). Copy it again from `nrc deploy`.") from None
        if isinstance(table.reading, dict) and "dates" not in table.reading:  # An earlier release wrote this bundle.
            reading = replace(reading, dates="stored")
        self._family = family
        self._is_masked = share.masked
        self._data = read_table(Path(table.file), reading, formula, family, site=agent)
        self.is_conic = family.is_conic
        self.schema = self._data.masked_schema() if share.masked else self._data.schema()

    @property
    def size(self) -> int | None:
        own = self.schema
        has_block_for_each_class = self._family.block_names(["", "", ""]) != [""]
        if not own.has_rows or own.sparse or own.levels or has_block_for_each_class:
            return None
        return len(own.term_list) + self._family.has_intercept

    def further_sums(self, n: int) -> int:
        # Another site's reading of the columns may have more checks, so this allows for twice its own.
        of_rows_and_clusters = 1 if self._family.cluster is None else 2
        return 2 * sums_of(self.schema.checks) + of_rows_and_clusters * COUNTS_FOR_A_COEFFICIENT * n

    @cached_property
    def digest(self) -> str:
        data = self._data
        return digest_of([data.features, data.response, data.classes, *filter(None, (data.roles, data.levels))])

    def left_out(self) -> list[int]:
        return [self._data.dropped, self._data.excluded] if self._data.excluded else [self._data.dropped]

    def notices(self) -> list[str]:
        return self._data.schema().warnings

    def summary(self) -> list[str]:
        guesses = [note for note in self._data.notes if not note.startswith("warning: ")]
        hidden_by_masks = [f"notice: {text}" for text in self.notices() if text not in self.schema.warnings]
        return [f"{len(self._data.response):,} rows", *guesses, *hidden_by_masks]

    def build(self, agreed: Schema) -> Cost:
        return cost_of_dataset(self._data, agreed, self._family, self._is_masked)
