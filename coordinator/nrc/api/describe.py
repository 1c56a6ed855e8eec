"""Table 1 of a paper, from several sites' tables."""

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from nrc.analyst.description import describe_at
from nrc.analyst.local_sites import local_sites
from nrc.analyst.study import Study, sites_of
from nrc.api.notices import warn
from nrc.api.runs import EngineName
from nrc.api.study_fit import check_no_site_column
from nrc.api.tables import by_site, check_one_table, engine_for, frame_file, without_scratch
from nrc.cluster.launcher import Launcher
from nrc.runfolder.frames import as_frame, is_category, is_path, save_frame
from nrc.wording import in_pythons_words
from nrc_agent.analyses.local_host import LocalHost
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.common.names import name_key
from nrc_agent.data.reading import Column
from nrc_agent.data.selection import columns_of, columns_of_where
from nrc_agent.data.variables import Described
from nrc_agent.tasks.description.describe import Description
from nrc_scenarios.descriptions import as_formula, as_term, description_of
from nrc_scenarios.requests import check_request
from nrc_scenarios.scenario import plain


def keys_of(columns: str | Sequence[str], by: str | None, keys: Mapping[str, Any]) -> dict[str, Any]:
    given = {**keys, "formula": as_formula(columns), "by": None if by is None else as_term(by)}
    return {key: plain(value) for key, value in given.items() if value is not None}


def describe_tables(
    keys: Mapping[str, Any],
    data: Any,
    site: Column | None,
    launcher: Launcher | None,
    waiting: Callable[[str], None] = lambda _: None,
) -> Description:
    """`waiting` is told for which standing sites."""
    described = description_of(keys)
    if isinstance(data, Study):
        check_no_site_column(site)
        check_request("describe", keys)
        with sites_of(data, waiting) as sites:
            return describe_at(sites, keys)
    tables = by_site(data)
    check_one_table(site, len(tables))
    with tempfile.TemporaryDirectory(prefix="nrc-") as scratch:
        files = {}
        for place, (name, table) in enumerate(tables.items()):
            if is_path(table):
                files[name] = Path(os.path.abspath(os.path.expanduser(table)))
            else:
                files[name] = Path(scratch, frame_file(place, name))
                described = _saved(as_frame(table, f"the data of {quoted(name)}"), files[name], described, site)
        hosts = [LocalHost(name, file, described, site) for name, file in files.items()]
        try:
            with local_sites(hosts, launcher) as sites:
                return describe_at(sites, keys, is_one_table=len(hosts) == 1)
        except InputError as error:
            raise without_scratch(error, scratch) from None


def _saved(frame: Any, path: Path, described: Described, site: Column | None) -> Described:
    """Only the values in use are copied. A pandas category is categorical, and so it then is at every other site."""
    columns = [*columns_of(described.variables), *columns_of_where(described.reading), site]
    is_by_number = isinstance(site, int) or described.reading.index
    save_frame(frame, path, None if is_by_number else {name_key(str(name)) for name in columns})
    categories = {name_key(str(name)) for name, column in frame.items() if is_category(column)}
    variables = [
        replace(one, categorical=True) if one.column is not None and name_key(str(one.column)) in categories else one
        for one in described.variables
    ]
    return described._replace(variables=variables)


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
    - `mean`, `sd`, `q1`, `median`, `q3`: for a number. The quartiles are NumPy's to 2 % of `sd`. With three or four
      values they leave out the extremes, and with fewer there are none.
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
        description = describe_tables(keys, data, site, launcher)
    for text in description.warnings:
        warn(text)
    from nrc.analyst.description_frame import DescriptionFrame

    return DescriptionFrame.of(description)
