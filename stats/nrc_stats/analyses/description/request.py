"""From what a user asks to have described, to records."""

import keyword
import re
from collections.abc import Sequence

from msgspec.structs import replace

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import Tables, key_names
from nrc_stats.datasets.variables import Described
from nrc_stats.formulas.formula import Factor
from nrc_stats.formulas.keys import checked_reading
from nrc_stats.formulas.parsing import parse_variables
from nrc_stats.formulas.syntax import CHOICES, EXTREMES, FUNCTIONS, GAP_TESTS
from nrc_stats.tables.reading import Reading

_OF_MODELS = ("target", "features", "exclude", "missing")
DESCRIPTION_KEYS = ("by", *(key for key in key_names(Reading) if key not in _OF_MODELS))
_CALLED = ("C", "factor", "cut", "Q", r"!?is\.na", *FUNCTIONS, *EXTREMES, *CHOICES, *GAP_TESTS)
_CALL = re.compile(rf"(np\.|pd\.)?({'|'.join(_CALLED)})\(.*\)|`.*`", re.DOTALL)


def as_term(name: object) -> str:
    """A column's name as a formula has it. What is already written as a term, such as C(sex), stays as it is."""
    if not isinstance(name, str):
        raise InputError(f'a variable is given as a {type(name).__name__}. Pass its name, such as "age".')
    is_plain = name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain or _CALL.fullmatch(name) else f"`{name}`"


def as_formula(columns: str | Sequence[str]) -> str:
    if isinstance(columns, str):
        return columns
    try:
        return " + ".join(map(as_term, columns))
    except TypeError:
        raise InputError(
            f'the columns are a {type(columns).__name__}. Pass a list, such as ["age", "C(sex)"].'
        ) from None


def description_of(keys: Tables) -> Described:
    """`formula` has the variables, and `by` the term that gives the groups. The others are keys of [cost]."""
    for key in (key for key in keys if key not in DESCRIPTION_KEYS):
        raise InputError(f"a description has no key {quoted(key)}. {suggest(key, DESCRIPTION_KEYS)}")
    reading = checked_reading(dict(keys))
    if not (reading.formula or "").strip():
        raise InputError('there is nothing to describe. Name the variables, as in "age + C(sex)".')
    variables = parse_variables(reading.formula or "")
    groups = [_groups(keys["by"])] if "by" in keys else []
    return Described([*variables, *groups], bool(groups), reading)


def _groups(by: object) -> Factor:
    factors = parse_variables(by) if isinstance(by, str) else []
    if len(factors) != 1:
        raise InputError(f"by is {quoted(by)}. Name the one column that gives the groups.")
    return replace(factors[0], categorical=True)
