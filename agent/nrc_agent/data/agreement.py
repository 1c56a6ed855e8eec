"""How several sites' files come to share one model."""

from collections.abc import Callable, Mapping, Sequence

from nrc_agent import limits
from nrc_agent.data.cells import name_key, show_label, sorted_labels
from nrc_agent.data.dataset import INTERCEPT
from nrc_agent.data.levels import too_many_levels, twins
from nrc_agent.errors import InputError, listing, quoted, suggest
from nrc_protocol.control import Label, Schema

OrderClasses = Callable[[str, str, Sequence[Label]], list[Label]]  # from the place, the response and its classes


def agree(schemas: Mapping[str, Schema], order_classes: OrderClasses, drop: bool) -> Schema:
    """The first site's order of the factors, and all sites' levels and classes. A site with no rows has no say."""
    holders = {who: schema for who, schema in schemas.items() if schema.has_rows}
    _check_some_rows(schemas, holders)
    (first, model), *others = holders.items()
    variables = model.variables
    if not all(schema.sparse for schema in holders.values()):
        for who, schema in others:
            _check_same_columns(first, model, who, schema)
    elif any(schema.variables != variables for _, schema in others):
        variables = [*sorted({name for one in holders.values() for name in one.variables[:-1]}, key=int), INTERCEPT]
    emptied = _with_text_for_numbers(holders, drop)
    holders = {who: schema for who, schema in holders.items() if who not in emptied}
    _check_some_rows(schemas, holders)
    classes, place = None, listing(list(holders), 3)
    if model.classes is not None:
        labels = sorted_labels({label for schema in holders.values() for label in schema.classes or ()})
        classes = order_classes(place, model.response or "", labels)
    levels, withheld = _agreed_levels(place, model, list(holders.values())), model.private_counts
    lost = sum(schemas[who].rows or 0 for who in emptied)
    return Schema(
        variables,
        model.response,
        classes,
        dropped=0 if withheld else sum(schema.dropped for schema in schemas.values()) + lost,
        rows=None if withheld else sum(schema.rows or 0 for schema in holders.values()),
        spellings={label: text for schema in reversed(holders.values()) for label, text in schema.spellings.items()},
        warnings=[
            *_warnings(schemas, emptied),
            *_level_warnings(levels),
            *[few_sites(len(holders))] * withheld * (len(holders) < 3),
        ],
        terms=model.terms,
        levels=levels,
        roles=model.roles,
    )


def few_sites(count: int) -> str:
    why = (
        "each can take its own sums from the totals, and so learn the other's"
        if count == 2
        else "the totals are its own"
    )
    return f"masks need three sites with rows, and there {'are two' if count == 2 else 'is one'}: {why}"


def _check_some_rows(schemas: Mapping[str, Schema], holders: Mapping[str, Schema]) -> None:
    if not holders:
        left = " left, once those with missing or unreadable values are dropped" * any(
            one.dropped or one.has_rows for one in schemas.values()
        )
        raise InputError(
            f"{listing(list(schemas))}: there are no rows of data{left}. Check the file and how it is read."
        )


def _with_text_for_numbers(holders: Mapping[str, Schema], drop: bool) -> dict[str, str]:
    """The sites, each with a column, that have only text where another site has numbers."""
    worded = {who: {name_key(name): name for name in schema.levels} for who, schema in holders.items()}
    emptied: dict[str, str] = {}
    for key in sorted({key for names in worded.values() for key in names}):
        numeric = [who for who in holders if key not in worded[who]]
        for who in (who for who in holders if numeric and key in worded[who]):
            if not drop:
                raise InputError(
                    f"the column {quoted(worded[who][key])} holds numbers at {numeric[0]}, but only text at {who}. "
                    f"Code it alike at all sites; or leave it out; or make it categorical, with C(...) or cost.levels."
                )
            emptied.setdefault(who, worded[who][key])
    return emptied


def _agreed_levels(place: str, model: Schema, holders: Sequence[Schema]) -> dict[str, list[Label]]:
    found: dict[str, list[list[Label]]] = {}
    for schema in holders:
        for name, own in schema.levels.items():
            found.setdefault(name_key(name), []).append(own)
    agreed = {}
    for name in (name for name in model.levels if name_key(name) in found):
        levels, *others = found[name_key(name)]
        if any(other != levels for other in others):  # declared levels are the same everywhere, and keep their order
            levels = sorted_labels({level for own in (levels, *others) for level in own})
            if len(levels) > limits.LEVELS:
                raise too_many_levels(place, name, len(levels))
        if (reference := model.references.get(name, levels[0])) not in levels:
            shown = show_label(reference)
            raise InputError(
                f"{place}: the reference {quoted(shown)} is no level of {quoted(name)}. "
                + suggest(shown, map(show_label, levels))
            )
        agreed[name] = sorted(levels, key=lambda level: level != reference)
    return agreed


def _level_warnings(levels: Mapping[str, Sequence[Label]]) -> list[str]:
    single = [
        f"{quoted(name)} is {quoted(show_label(own[0]))} in every row, so its effect cannot be estimated"
        for name, own in levels.items()
        if len(own) == 1
    ]
    return [*single, *(text for name, own in levels.items() for text in twins(quoted(name), own))]


def _warnings(schemas: Mapping[str, Schema], emptied: Mapping[str, str]) -> list[str]:
    """Each once, with the sites that it is about."""
    sites: dict[str, list[str]] = {}
    for who, schema in schemas.items():
        own, count = list(schema.warnings), "" if schema.private_counts else f"{schema.dropped:,} "
        if who in emptied:
            own.append(f"all rows were dropped, because {quoted(emptied[who])} holds no number, as it does elsewhere")
        elif not schema.has_rows:
            gone = f"all {count}rows were dropped, for missing or unreadable values"
            own.append(gone if schema.dropped else "there are no rows")
        elif schema.dropped:
            own.append(f"dropped {count}row{'s' * (count != '1 ')} with missing values")
        for text in own:
            sites.setdefault(text, []).append(who)
    return [f"{listing(who, 20)}: {text}" for text, who in sites.items()]


def _check_same_columns(first: str, model: Schema, who: str, schema: Schema) -> None:
    remedy = "Give all files the same columns, or name the target and the features in the scenario."
    if name_key(schema.response or "") != name_key(model.response or ""):
        raise InputError(
            f"the target column is {quoted(model.response)} at {first}, but {quoted(schema.response)} at {who}. "
            f"{remedy}"
        )
    ours, theirs = ([name_key(name) for name in one.variables[:-1]] for one in (model, schema))
    if ours != theirs and (sorted(ours) != sorted(theirs) or len(set(ours)) < len(ours)):
        differing = sorted(set(ours) ^ set(theirs)) or ours
        raise InputError(f"the columns of {first} and {who} differ: {listing(differing)}. {remedy}")
