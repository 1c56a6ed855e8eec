"""How the sites agree on the variables of a description. One is categorical if it is so wherever it has values."""

from collections.abc import Mapping

from nrc_agent.common.errors import listing, quoted
from nrc_protocol.control import Coding, Schema
from nrc_stats.datasets.agreement import agreed_factor, check_some_rows, few_sites, warnings_by_site
from nrc_stats.datasets.dataset import as_numbers
from nrc_stats.datasets.variables import GROUPS


def agree_on_variables(schemas: Mapping[str, Schema], is_one_table: bool) -> Schema:
    """`schemas` has each site's own, under the name that messages call it by."""
    holders = {who: schema for who, schema in schemas.items() if schema.has_rows}
    check_some_rows(schemas, holders)
    first = next(iter(holders.values()))
    agreed = Schema(first.variables, checks=first.checks, warnings=warnings_by_site(schemas, {}), levels={}, codings={})
    for name in first.variables:
        title = name.removeprefix(f"{GROUPS}: ")
        with_values = {who: schema for who, schema in holders.items() if schema.levels.get(name) != []}
        with_levels = {who: schema for who, schema in with_values.items() if name in schema.levels}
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
