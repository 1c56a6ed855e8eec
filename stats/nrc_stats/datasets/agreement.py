"""How several sites' files come to share one model."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TypeVar

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, listing, quoted
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Coding, Label, Schema
from nrc_stats.datasets.dataset import INTERCEPT, as_numbers
from nrc_stats.formulas.level_agreement import (
    Agreed,
    SiteLevels,
    agree_on_levels,
    with_other_labels,
    with_reference_first,
)
from nrc_stats.tables.cells import show_label
from nrc_stats.tables.levels import too_many_levels

T = TypeVar("T")
OrderClasses = Callable[[str, str, Sequence[Label]], list[Label]]  # from the place, the response and its classes


def agree(schemas: Mapping[str, Schema], order_classes: OrderClasses, drop: bool) -> Schema:
    """The first site's order of the factors, and all sites' levels and classes. A site with no rows has no say."""
    holders = {who: schema for who, schema in schemas.items() if schema.has_rows}
    check_some_rows(schemas, holders)
    (first, model), *others = holders.items()
    variables = model.variables
    response = model.response
    terms = model.terms
    if not all(schema.sparse for schema in holders.values()):
        for who, schema in others:
            _check_same_columns(first, model, who, schema)
    elif any(schema.variables != variables for _, schema in others):
        variables = [*sorted({name for one in holders.values() for name in one.variables[:-1]}, key=int), INTERCEPT]
    emptied = _with_text_for_numbers(holders, drop)
    holders = {who: schema for who, schema in holders.items() if who not in emptied}
    check_some_rows(schemas, holders)
    place = listing(list(holders), 3)
    model = next(iter(holders.values()))
    factors = {name: agreed_factor(place, name, holders) for name in variables[:-1] if _is_categorical(name, holders)}
    levels = {name: agreed.levels for name, agreed in factors.items()}
    classes = _agreed_classes(place, holders, order_classes) if model.classes is not None else None
    withheld = model.private_counts
    lost = sum(schemas[who].rows or 0 for who in emptied)
    warnings = [
        *warnings_by_site(schemas, emptied),
        *(text for agreed in (*factors.values(), classes) if agreed for text in agreed.warnings),
        *_single_levels(levels),
        *_about_numbers(holders, levels),
        *about_dates(holders),
        *([few_sites(len(holders))] if withheld and len(holders) < 3 else []),
    ]
    return Schema(
        variables,
        response,
        classes.levels if classes else None,
        sparse=all(schema.sparse for schema in holders.values()),
        dropped=0 if withheld else sum(schema.dropped for schema in schemas.values()) + lost,
        excluded=sum(schema.excluded for schema in schemas.values()),
        rows=None if withheld else sum(schema.rows or 0 for schema in holders.values()),
        spellings=_spellings(holders) if classes else {},
        warnings=warnings,
        terms=terms,
        levels=levels,
        roles=model.roles,
        codings={
            name: Coding(labels=[agreed.labels.get(level, "") for level in agreed.levels])
            for name, agreed in factors.items()
            if agreed.labels
        },
        checks=model.checks,
        dates=model.dates,
    )


def few_sites(count: int) -> str:
    why = (
        "each can take its own sums from the totals, and so learn the other's"
        if count == 2
        else "the totals are its own"
    )
    return f"masks need three sites with rows, and there {'are two' if count == 2 else 'is one'}: {why}"


def check_some_rows(schemas: Mapping[str, Schema], holders: Mapping[str, Schema]) -> None:
    if not holders:
        left = (
            " left, once those with missing or unreadable values are dropped"
            if (any(one.dropped or one.has_rows for one in schemas.values()))
            else ""
        )
        causes = dict.fromkeys(text for one in schemas.values() for text in one.warnings)
        remedy = ". ".join(text[0].upper() + text[1:] for text in causes) or "Check the file and how it is read"
        raise InputError(f"{listing(list(schemas))}: there are no rows of data{left}. {remedy}.")


def _with_text_for_numbers(holders: Mapping[str, Schema], drop: bool) -> dict[str, str]:
    """The sites, each with a column, that have only text where another site has numbers."""
    categorical = {who: set(map(name_key, schema.levels)) for who, schema in holders.items()}
    worded = {
        who: {name_key(name): name for name, levels in schema.levels.items() if as_numbers(levels) is None}
        for who, schema in holders.items()
    }
    emptied: dict[str, str] = {}
    for key in sorted({key for names in worded.values() for key in names}):
        numeric = [who for who in holders if key not in categorical[who]]
        for who in (who for who in holders if numeric and key in worded[who]):
            if not drop:
                raise InputError(
                    f"the column {quoted(worded[who][key])} holds numbers at {numeric[0]}, but only text at {who}. "
                    f"Code it alike at all sites; or leave it out; or make it categorical, with C(...) or cost.levels."
                )
            emptied.setdefault(who, worded[who][key])
    return emptied


def _entry(by_name: Mapping[str, T], name: str) -> T | None:
    """Sites may write a column's name in different cases."""
    return next((value for own, value in by_name.items() if name_key(own) == name_key(name)), None)


def _is_categorical(name: str, holders: Mapping[str, Schema]) -> bool:
    return all(_entry(schema.levels, name) is not None for schema in holders.values())


def agreed_factor(place: str, name: str, holders: Mapping[str, Schema]) -> Agreed:
    sites = {
        who: SiteLevels(_entry(schema.levels, name) or [], _entry(schema.codings, name) or Coding())
        for who, schema in holders.items()
    }
    agreed = agree_on_levels(name, sites)
    if len(agreed.levels) > limits.LEVELS and not next(iter(sites.values())).coding.is_declared:
        raise too_many_levels(place, name, len(agreed.levels))
    reference = _entry(next(iter(holders.values())).references, name)
    return agreed if reference is None else with_reference_first(place, name, agreed, reference, str.strip)


def _agreed_classes(place: str, holders: Mapping[str, Schema], order_classes: OrderClasses) -> Agreed:
    model = next(iter(holders.values()))
    name = model.response or ""
    sites = {
        who: SiteLevels(schema.classes or [], _entry(schema.codings, name) or Coding())
        for who, schema in holders.items()
    }
    agreed = agree_on_levels(name, sites, name_key)
    reference = model.references.get(name)
    if reference is not None:
        agreed = with_reference_first(place, name, agreed, reference, name_key)
    try:
        ordered = order_classes(place, name, agreed.levels)
    except InputError as error:  # a site with other words would be its cause
        raise InputError(" ".join([str(error), *(f"Note {text}." for text in agreed.warnings)])) from None
    if reference is not None and ordered[0] != agreed.levels[0]:
        raise InputError(f"{place}: cost.positive and the reference name the same class of {quoted(name)}. Remove one.")
    return agreed._replace(levels=ordered)


def _spellings(holders: Mapping[str, Schema]) -> dict[str, str]:
    """Of the classes, as the first site that has each writes it."""
    spellings: dict[str, str] = {}
    for schema in reversed(list(holders.values())):
        labels = schema.codings.get(schema.response or "", Coding()).labels
        spellings |= {name_key(label): label for label in labels if label} | schema.spellings
    return spellings


def _single_levels(levels: Mapping[str, Sequence[Label]]) -> list[str]:
    return [
        f"{quoted(name)} is {quoted(show_label(own[0]))} in every row, so its effect cannot be estimated"
        for name, own in levels.items()
        if len(own) == 1
    ]


def _about_numbers(holders: Mapping[str, Schema], levels: Mapping[str, Sequence[Label]]) -> Iterator[str]:
    """Warnings about columns that count as numbers, though some site's file says that they are codes."""
    agreed = set(map(name_key, levels))
    for who, schema in holders.items():
        for name in (name for name in schema.levels if name_key(name) not in agreed):
            yield (
                f"{who}: {quoted(name)} is a category, but counts as a number, as it is one at other sites. "
                "To make it categorical everywhere, write C(...)"
            )
    for name in {name_key(name): name for schema in holders.values() for name in schema.value_labels}.values():
        labels = {who: dict[Label, str](_entry(schema.value_labels, name) or ()) for who, schema in holders.items()}
        if odd := with_other_labels(labels):
            yield (
                f"{listing(odd, 20)}: the numbers of {quoted(name)} have other labels than at the other sites, and "
                "it is used as a number. Recode it; or write C(...), or compare it with a label, to match by label"
            )


def about_dates(holders: Mapping[str, Schema], among: Collection[str] | None = None) -> Iterator[str]:
    """Yields a warning for each factor that is a date at some sites only. `among` may limit the factors."""
    names = {name_key(name): name for schema in holders.values() for name in schema.dates or ()}
    for key, name in names.items():
        others = [who for who, schema in holders.items() if key not in map(name_key, schema.dates or ())]
        if others and (among is None or name in among):
            yield (
                f"{listing(others, 20)}: {quoted(name)} is no date, as it is at the other sites, where it counts the "
                "days since 1970-01-01. Save it as a date"
            )


def warnings_by_site(schemas: Mapping[str, Schema], emptied: Mapping[str, str]) -> list[str]:
    """Each once, with the sites that it is about."""
    sites: dict[str, list[str]] = {}
    for who, schema in schemas.items():
        own = list(schema.warnings)
        count = "" if schema.private_counts else f"{schema.dropped:,} "
        if who in emptied:
            own.append(f"all rows were dropped, because {quoted(emptied[who])} holds no number, as it does elsewhere")
        elif not schema.has_rows:
            gone = f"all {count}rows were dropped, for missing or unreadable values"
            own.append(gone if schema.dropped else "there are no rows")
        elif schema.dropped:
            own.append(f"dropped {count}row{'' if count == '1 ' else 's'} with missing values")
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
