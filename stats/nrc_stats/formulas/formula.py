"""What a model takes from each row of a table: a formula as records, so that an agent needs no parser for it."""

from msgspec import Struct, field

from nrc_protocol.control import Label
from nrc_stats.tables.reading import Column


class Factor(Struct, frozen=True):
    """One value of each row: a column as it stands, or arithmetic on columns."""

    name: str
    column: Column | None = None
    expression: str = ""
    categorical: bool = False  # even if it holds numbers
    levels: list[Label] | None = None  # where the user has declared them, as written
    reference: Label | None = None
    labels: list[str] = []  # of those levels, where they are a fit's


class Formula(Struct, frozen=True):
    response: Factor = field(name="target")
    terms: list[list[Factor]]  # each is the product of its factors
    roles: dict[str, Factor] = {}  # an offset or an event, by its key
    intercept: bool = True
    rest_at: int | None = None  # where among the terms a "." stood, for all columns that are not `named`
    named: list[str] = []
