"""A site's file, as an analysis may read it. It is read for each request, so it is never out of date."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicInputError
from nrc_agent.common.user_text import name_key
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.datasets.usage import ColumnCheck, ColumnsInUse, Usage
from nrc_stats.datasets.variables import Described, Variables, load_variables
from nrc_stats.formulas.formula import Factor
from nrc_stats.models.keys import ModelKeys
from nrc_stats.models.own_file import read_table
from nrc_stats.tables.reading import Column

T = TypeVar("T")

_MOST_READS = 3  # A file that has changed during each of this many reads is still being written.


class Inspector(ABC):
    """A standing site's view of what is read. It refuses by raising an error."""

    @abstractmethod
    def check_columns(self, columns: ColumnsInUse) -> None:
        """Is called before any value is read."""

    @abstractmethod
    def check_usage(self, usage: Usage) -> None: ...

    @abstractmethod
    def common_values(self, name: str, column: Array, usage: Usage) -> Container[float]:
        """Returns those values of a column in use whose labels may be told."""


@dataclass(frozen=True)
class SiteTable:
    """An analysis reads through the two methods, which put all that it uses before the site's rules."""

    site: str
    path: Path
    inspector: Inspector | None = None
    split: Column | None = None  # In one file for all sites, this column has each row's site.
    categories: frozenset[str] = frozenset()  # These columns are categorical, whatever they hold.

    def variables(self, described: Described) -> Variables:
        """Reads each variable on its own, with all its values."""
        described = described._replace(variables=[self._with_kind(factor) for factor in described.variables])
        return self._whole(lambda: self._read_variables(described))

    def dataset(self, model: ModelKeys) -> Dataset:
        """Reads the rows that have all of a model's columns."""
        return self._whole(lambda: self._read_dataset(model))

    @property
    def _check(self) -> ColumnCheck | None:
        return self.inspector.check_columns if self.inspector else None

    def _read_variables(self, described: Described) -> Variables:
        data = load_variables(self.path, described, self.site, self.split, self._check)
        if self.inspector and data.usage:
            self.inspector.check_usage(data.usage)
        data.usage = None
        return data

    def _read_dataset(self, model: ModelKeys) -> Dataset:
        family, reading, formula = model
        data = read_table(self.path, reading, formula, family, self.split, self.site, self._check)
        if not (self.inspector and data.usage):
            return data
        self.inspector.check_usage(data.usage)
        # Sites compare the labels that occur in a column of numbers. One that few rows have would tell of those rows.
        for name, labels in data.value_labels.items():
            column = data.checked.in_use.get(name)
            common = () if column is None else self.inspector.common_values(name, column, data.usage)
            data.value_labels[name] = [(code, label) for code, label in labels if code in common]
        data.usage = None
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
