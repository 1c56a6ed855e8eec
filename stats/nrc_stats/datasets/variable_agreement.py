"""How the sites agree on the variables of a description. One is categorical if it is so wherever it has values."""

from collections.abc import Mapping

from nrc_agent.common.errors import listing, quoted
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Checks, Coding, Schema
from nrc_stats.datasets.agreement import about_dates, agreed_factor, check_some_rows, few_sites, warnings_by_site
from nrc_stats.datasets.dataset import as_numbers
from nrc_stats.datasets.variables import GROUPS


def agree_on_variables(schemas: Mapping[str, Schema], is_one_table: bool) -> Schema:
    """`schemas` has each site's own, under the name that messages call it by."""
    holders = {who: schema for who, schema in schemas.items() if schema.has_rows}
    check_some_rows(schemas, holders)
    first = next(iter(holders.values()))
    # A column that is empty at the first site is still compared among the others.
    columns = {name_key(name): name for schema in holders.values() for name in schema.checks.columns}
    agreed = Schema(
        first.variables,
        checks=Checks(list(columns.values()), first.checks.doubts),
        warnings=warnings_by_site(schemas, {}),
        dates=[name for name in first.variables if any(name in (one.dates or ()) for one in holders.values())],
    )
    for name in first.variables:
        title = name.removeprefix(f"{GROUPS}: ")
        with_values = {who: schema for who, schema in holders.items() if schema.levels.get(name) != []}
        with_levels = {who: schema for who, schema in with_values.items() if name in schema.levels}
        agreed.warnings.extend(about_dates(with_values, among=[name]))
        if not with_values:
            agreed.warnings.append(f"{quoted(title)} is missing in every row")
        elif len(with_levels) == len(with_values):
            factor = agreed_factor(listing(list(with_levels), 3), name, with_levels)
            agreed.levels[name] = factor.levels
            agreed.codings[name] = Coding(labels=[factor.labels.get(level, "") for level in factor.levels])
            agreed.warnings.extend(factor.warnings)
        elif worded := [who for who, schema in with_levels.items() if as_numbers(schema.levels[name]) is None]:
            agreed.warnings.append(
                f"{listing(worded, 20)}: {quoted(title)} holds only text, and counts as missing, since it holds "
                "numbers at other sites. Code it alike, or write C(...)"
            )
    if len(holders) < 3 and not is_one_table:
        agreed.warnings.append(few_sites(len(holders)))
    return agreed
