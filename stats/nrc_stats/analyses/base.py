"""An *analysis* is something that an analyst can ask of the sites, and that is computed from sums over their rows.

To add one, write one file in this folder with:

- an `Analysis`, which checks the request's keys, reads a site's rows, and has the task that the analyst runs;
- its `SiteRows`, which hold what was read, and declare what the sums could disclose;
- the queries that its task asks.

It then runs on local files and at standing sites alike, and it checks no rule itself. Every analysis reads through a
`SiteTable`, in which a site applies its rules on columns, on identifiers, and on the rows that are used and left out.
It applies its other rules to the `disclosures` of the rows, which have no default and so cannot be forgotten. Under the
rule `approved`, each key of a request must be on the site's list, unless the analysis declares that it is a setting.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicInputError
from nrc_agent.common.keys import Tables
from nrc_agent.costs.base import Cost
from nrc_agent.tasks.task import Result, Task
from nrc_protocol.control import Schema
from nrc_protocol.study import Findings
from nrc_stats.analyses.checks import OwnChecks, findings_of_checks
from nrc_stats.analyses.site_table import SiteTable
from nrc_stats.datasets.data_checks import DataChecks
from nrc_stats.datasets.dataset import Dataset
from nrc_stats.datasets.variable_agreement import agree_on_variables

ANALYSES: "dict[str, type[Analysis[Any]]]" = {}
ROW_KEYS = ("formula", "where", "levels", "reference", "categorical", "missing_codes")  # Any request may have these.


class Levels(NamedTuple):
    """Each row's place among the levels that this site's schema has for a factor, or -1 if the row has none."""

    factor: str
    places: Array


class Cells(NamedTuple):
    """The sums tell rows apart by these columns. A *cell* has the rows that agree in all of them.

    A column has an entry for each row that was read. A row with NaN in any of them is in no cell.
    """

    name: str  # A refusal names this, and never a value.
    columns: Sequence[Array | Levels]
    cause: str = ""  # A refusal says this, if it is to say more than that some value has too few rows.
    largest: int = 2  # Numbers can be counted over all sites if they are whole, and lie from -1 to this.


class Products(NamedTuple):
    """The sums include products of these columns, which would give away a row that stands alone among them."""

    names: Sequence[str]
    columns: Array  # It has one column in each of its rows.


class SiteRows(ABC):
    """One site's rows for one request."""

    schema: Schema  # This is all that the site tells of its columns.
    count: int  # This many rows are in use.
    notices: Sequence[str] = ()  # These go to the site's own log.

    @abstractmethod
    def disclosures(self) -> Iterator[Cells | Products]:
        """Yields all that the task's sums could show about few rows. The site checks each, in this order."""

    @abstractmethod
    def oracle(self, agreed: Schema) -> LocalOracle:
        """Returns what the queries see, once the sites have agreed on their columns."""

    def contributions(self, oracle: LocalOracle) -> Array:
        """Returns 1 for each of the analysis's `parts` to which this site adds anything, and otherwise 0.

        Where there are parts, the schema must show the same, because a refusal under min_sites will.
        """
        return np.array([float(self.count > 0)])

    def findings(self, oracle: LocalOracle) -> Findings:
        """Returns what the site tells at the end, without masks."""
        return findings_of_checks(oracle)


class Analysis(ABC, Generic[Result]):
    """A request that makes sense. No file has been opened for it yet."""

    kind: ClassVar[str]  # This is its name in a request and in the audit file.
    own_keys: ClassVar[tuple[str, ...]] = ()  # A request may have these beside ROW_KEYS.
    settings: ClassVar[tuple[str, ...]] = ()  # These are those of them that bring in no column.

    columns: list[str]  # It names these. A "." or a number may stand for others, which show once the file is open.
    terms: int = 1  # A standing site limits their number, before it reads anything.
    parts: Sequence[str] = ()  # These results may each come from other sites. With none, there is one result.
    means: Array | None = None  # If the task sets these, they go with each query, and the sites centre on them.
    is_at_standing_sites = False
    is_masked = True  # A site refuses a request that is not.

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            ANALYSES[cls.kind] = cls

    def __init__(self, keys: Tables) -> None:
        self.keys = keys

    @classmethod
    def check_request(cls, keys: Tables) -> None:
        """Refuses what only a standing site must not be asked for."""

    def needing_approval(self) -> Tables:
        """Returns the keys of the request that can bring in a column."""
        keys = ("formula", "where", *(key for key in self.own_keys if key not in self.settings))
        return {key: self.keys[key] for key in keys if self.keys.get(key) is not None}

    @abstractmethod
    def read(self, table: SiteTable) -> SiteRows:
        """Runs at each site."""

    def coefficients(self, agreed: Schema) -> int:
        """Returns how many numbers it fits to the rows, which a site limits too."""
        return 0

    def agree(self, schemas: Mapping[str, Schema], is_one_table: bool) -> Schema:
        """Runs at the analyst, and returns one schema for all sites. By default theirs are those of `Variables`."""
        return agree_on_variables(schemas, is_one_table)

    @abstractmethod
    def task(self, agreed: Schema) -> Task[Result]:
        """Runs at the analyst. Each query that it yields is summed over the sites, under masks."""


class _NoCost(Cost):
    def value(self, x: Array) -> float:
        return 0.0

    def newton(self, x: Array) -> tuple[Array, Array]:
        return np.zeros(0), np.zeros((0, 0))


def oracle_with(record: Struct, checks: DataChecks | None = None) -> LocalOracle:
    """Returns the oracle of an analysis that minimises nothing. Its queries `recall` the record.

    With `checks`, its task can run `check_data`.
    """
    oracle = LocalOracle(_NoCost(), 0)
    oracle.keep(record)
    if checks:
        oracle.keep(OwnChecks(checks))
    return oracle


def grouping(data: Dataset, name: str, column: Array) -> Array | Levels:
    """Returns a factor or the response as `Cells` takes it. A schema does not tell a condition's levels."""
    levels = data.classes if name == data.response_name else data.levels.get(name)
    if levels is None:
        return column
    if name in data.conditions and not data.codings[name].is_declared:
        return np.array(levels, dtype=float)[column.astype(np.intp)]
    return Levels(name, column)


def has_two_values(column: Array) -> bool:
    if not len(column):
        return False
    low = column.min()
    high = column.max()
    return bool(low < high and ((column == low) | (column == high)).all())


def check_size(coefficients: int) -> None:
    """A request should not be able to take all of a site's memory, or hours of its time."""
    if coefficients > limits.FULL_HESSIAN_DIMENSION:
        raise PublicInputError(
            f"the model is over the limit of {limits.FULL_HESSIAN_DIMENSION:,} coefficients for a standing site. "
            "Use fewer."
        )
