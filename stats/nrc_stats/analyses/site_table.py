"""A site's file, as an analysis may read it. It is read for each request, so it is never out of date."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from nrc_agent.common.errors import PublicInputError
from nrc_agent.common.user_text import name_key
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.datasets.loading import ColumnCheck
from nrc_stats.datasets.variables import Described, Variables, load_variables
from nrc_stats.formulas.formula import Factor
from nrc_stats.models.keys import ModelKeys
from nrc_stats.models.own_file import read_table
from nrc_stats.tables.reading import Column

T = TypeVar("T")

_MOST_READS = 3  # A file that has changed during each of this many reads is still being written.


@dataclass(frozen=True)
class SiteTable:
    """An analysis reads through the two methods, which put every column in use before the site's rules."""

    site: str
    path: Path
    check_columns: ColumnCheck | None = None
    least_labelled: int = 0  # A value label that fewer rows have is not told.
    split: Column | None = None  # In one file for all sites, this column has each row's site.
    categories: frozenset[str] = frozenset()  # These columns are categorical, whatever they hold.

    def variables(self, described: Described) -> Variables:
        """Reads each variable on its own, with all its values."""
        factors = [self._with_kind(factor) for factor in described.variables]
        described = described._replace(variables=factors)
        return self._whole(lambda: load_variables(self.path, described, self.site, self.split, self.check_columns))

    def dataset(self, model: ModelKeys) -> Dataset:
        """Reads the rows that have all of a model's columns."""
        family, reading, formula = model
        data = self._whole(lambda: read_table(self.path, reading, formula, family, None, self.site, self.check_columns))
        # Sites compare the labels that occur in a column of numbers. One that few rows have would tell of those rows.
        for name, labels in data.value_labels.items():
            column = data.checked_columns.get(name, np.zeros(0))
            data.value_labels[name] = [
                (code, label) for code, label in labels if np.count_nonzero(column == code) >= self.least_labelled
            ]
        return data

    def _with_kind(self, factor: Factor) -> Factor:
        is_category = factor.column is not None and name_key(str(factor.column)) in self.categories
        return replace(factor, categorical=True) if is_category else factor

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
