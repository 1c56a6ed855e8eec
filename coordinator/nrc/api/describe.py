"""Table 1 of a paper, from several sites' tables."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from nrc.api.analyse import analyse
from nrc.api.notices import warn
from nrc.api.runs import EngineName
from nrc.api.tables import engine_for
from nrc.common.wording import in_pythons_words
from nrc.core.spawning.launcher import Launcher
from nrc.sites.dialogue import Answered
from nrc_agent.common.keys import Tables
from nrc_scenarios.scenario import plain
from nrc_stats.analyses.description import Describing
from nrc_stats.analyses.description.request import as_formula, as_term
from nrc_stats.analyses.description.task import Description
from nrc_stats.tables.reading import Column


def keys_of(columns: str | Sequence[str], by: str | None, keys: Tables) -> Tables:
    given = {**keys, "formula": as_formula(columns), "by": None if by is None else as_term(by)}
    return {key: plain(value) for key, value in given.items() if value is not None}


def description_in(answered: Answered[Description]) -> Description:
    return answered.result._replace(warnings=[*answered.result.warnings, *answered.warnings])


@in_pythons_words
def describe(
    columns: str | Sequence[str],
    data: Any,
    by: str | None = None,
    where: str | None = None,
    *,
    site: Column | None = None,
    engine: EngineName = "processes",
    **reading: Any,
) -> Any:
    """Describe the rows of several sites, as Table 1 of a paper does. Only masked counts and sums leave a site.

    Its columns, beside `variable`, `level` and `group`:

    - `n`, `missing`: the rows that have a value, or that level; those that have none. Each variable keeps all its
      values.
    - `mean`, `sd`, `q1`, `median`, `q3`: for a number. The quartiles are NumPy's, to 0.2 % of the distance between
      `q1` and `q3`. A group of fewer than three values has none, and at standing sites nor has one of fewer than ten. A
      date is in days since 1970-01-01.
    - `percent`: for a level, of the group's rows that have a value.
    - `p_value`: in the group `all`, which is everyone, even a row with no group. It is from Welch's t test, from
      Welch's analysis of variance for more than two groups, or from Pearson's χ² with no correction.

    Its `attrs` has the `warnings`, and the four counts of rows.

    Args:
        columns: A list of names, or text such as "age + C(sex)". An entry may be a term, as in a formula.
        data: As for `fit`.
        by: The column, or the term, that gives the groups. It may be "site".
        where: Only these rows, as in "age >= 18".
        site, engine: As for `fit`.
        **reading: Keys of [cost] that say how a table is read, such as `missing_codes` and `levels`.

    Returns:
        A DataFrame with a row for each variable, level and group. The group "all" is everyone, and has the p-value.

    >>> import nrc, pandas
    >>> sites = {name: pandas.DataFrame({"age": [50, 60, 70, age]}) for name, age in (("a", 20), ("b", 40), ("c", 60))}
    >>> nrc.describe(["age"], sites, by="site")[["group", "n", "mean", "median"]].values.tolist()[:2]
    [['all', 12, 55.0, 60.0], ['a', 4, 50.0, 55.0]]
    """
    keys = keys_of(columns, by, {**reading, "where": where})
    with Launcher() if engine_for(data, engine) == "processes" else nullcontext() as launcher:
        description = description_in(analyse(Describing(keys), data, site, launcher))
    for text in description.warnings:
        warn(text)
    from nrc.sites.description_frame import DescriptionFrame

    return DescriptionFrame.of(description)
