"""How the sites' levels of one column become one list, in one order."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from nrc_agent.common.errors import InputError, listing, quoted, suggest
from nrc_agent.common.user_text import name_key, to_number
from nrc_protocol.control import Coding, Label
from nrc_stats.tables.cells import show_label, sorted_labels
from nrc_stats.tables.levels import Fold, names_of, plain_spelling, to_level

_FEW_LEVELS = 4  # with more, a site often lacks one level and has a rare one, by chance alone


class SiteLevels(NamedTuple):
    levels: list[Label]
    coding: Coding

    @property
    def labels(self) -> dict[Label, str]:
        return {level: label for level, label in zip(self.levels, self.coding.labels, strict=False) if label}


class Agreed(NamedTuple):
    levels: list[Label]
    labels: dict[Label, str]  # of those that are numbers
    warnings: list[str]


def agree_on_levels(name: str, sites: Mapping[str, SiteLevels], fold: Fold = str.strip) -> Agreed:
    """Levels are matched as numbers, unless the sites' labels or spellings show that equal numbers differ."""
    everyone = list(sites.values())
    if everyone[0].coding.is_declared:
        return Agreed(everyone[0].levels, {}, [])
    named: dict[str, list[Label]] = {who: site.levels for who, site in sites.items()}
    labels = {level: label for site in reversed(everyone) for level, label in site.labels.items()}
    if with_other_labels({who: site.labels for who, site in sites.items()}) or _has_labels_as_levels(everyone, labels):
        named = {who: [fold(label) for label, _ in names_of(*site)] for who, site in sites.items()}
        labels = {}
    elif any(site.coding.are_codes for site in everyone) or _spellings_differ(everyone):
        named = {who: [fold(spelling) for _, spelling in names_of(*site)] for who, site in sites.items()}
        labels = {}

    ranks = [dict(zip(named[who], site.coding.ranks, strict=True)) for who, site in sites.items() if site.coding.ranks]
    ordered, is_consistent = _merged_order(ranks)
    levels = ordered + sorted_labels({level for own in named.values() for level in own} - set(ordered))
    warnings = list(_twins(name, levels))
    if not is_consistent:
        warnings.append(
            f"the sites order the categories of {quoted(name)} differently, and the first one's order holds"
        )
    if odd := _with_other_levels({who: set(own) for who, own in named.items()}):
        warnings.append(
            f"{listing(odd, 20)}: {quoted(name)} has other levels than at the other sites, such as "
            f"{quoted(show_label(_own_level(odd[0], named)))}. If they mean the same, code them alike"
        )
    return Agreed(levels, labels, warnings)


def with_reference_first(place: str, name: str, agreed: Agreed, reference: Label, fold: Fold) -> Agreed:
    """It may be named as text, as a number or by its label."""
    shown = show_label(reference)
    by_label = [level for level, label in agreed.labels.items() if fold(label) == fold(shown)]
    chosen = [level for level in (fold(shown), to_level(shown, fold=fold), *by_label) if level in agreed.levels]
    if not chosen:
        known = [*map(show_label, agreed.levels), *agreed.labels.values()]
        raise InputError(
            f"{place}: the reference {quoted(shown)} is no level of {quoted(name)}. {suggest(shown, known)}"
        )
    return agreed._replace(levels=sorted(agreed.levels, key=lambda level: level != chosen[0]))


def with_other_labels(sites: Mapping[str, Mapping[Label, str]]) -> list[str]:
    """Those that label a number, or number a label, otherwise than the site with which the most agree."""
    tables = {
        who: frozenset((code, name_key(label)) for code, label in labels.items()) for who, labels in sites.items()
    }
    distinct = dict.fromkeys(table for table in tables.values() if table)
    clashing = ([who for who, other in tables.items() if _clash(table, other)] for table in distinct)
    return min((odd for odd in clashing if odd), key=len, default=[])


def _clash(ours: frozenset[tuple[Label, str]], theirs: frozenset[tuple[Label, str]]) -> bool:
    in_both = [{pair[side] for pair in ours} & {pair[side] for pair in theirs} for side in range(2)]
    return any(in_both[side] - {pair[side] for pair in ours & theirs} for side in range(2))


def _has_labels_as_levels(sites: Sequence[SiteLevels], labels: Mapping[Label, str]) -> bool:
    """As a CSV file has that was exported from a labelled one."""
    meanings = {to_level(label) for label in labels.values()} - labels.keys()
    return any(meanings.intersection(site.levels) for site in sites if not site.labels)


def _spellings_differ(sites: Sequence[SiteLevels]) -> bool:
    """Across sites, 1.5 and 1.50 may be one number in two formats. They are codes only as text, or with zeros first."""
    spellings: dict[Label, set[str]] = {}
    for site in sites:
        for level, (_, spelling) in zip(site.levels, names_of(*site), strict=True):
            if site.coding.is_text or (spelling[:1] == "0" and spelling[1:2].isdigit()):
                spellings.setdefault(level, set()).add(plain_spelling(spelling))
    return any(len(found) > 1 for found in spellings.values())


def _merged_order(ranks: Sequence[Mapping[Label, float]]) -> tuple[list[Label], bool]:
    """An order that keeps each site's, as far as one exists, and whether one does."""
    pairs = {pair for own in ranks for pair in own.items()}
    rank_of = dict(pairs)
    if len(pairs) == len(rank_of) == len(set(rank_of.values())):  # all sites have the same list of categories
        return sorted(rank_of, key=rank_of.__getitem__), True
    orders = [sorted(own, key=own.__getitem__) for own in ranks]
    merged: list[Label] = []
    is_consistent = True
    while orders:
        free = {order[0] for order in orders} - {level for order in orders for level in order[1:]}
        is_consistent = is_consistent and bool(free)
        merged.append(sorted_labels(free)[0] if free else orders[0][0])
        orders = [rest for order in orders if (rest := [level for level in order if level != merged[-1]])]
    return merged, is_consistent


def _with_other_levels(sites: Mapping[str, set[Label]]) -> list[str]:
    """The sites that seem to use other words. A column such as the ward, in which all sites differ, has none."""
    varied = [own for own in sites.values() if len(own) > 1]
    if not varied:
        return []
    if len(sites) == 2:  # neither is the usual one
        ours, theirs = sites.values()
        differ = len(varied) == 2 and (ours.isdisjoint(theirs) or (len(ours) == 2 and _replaces_a_level(theirs, ours)))
        return list(sites)[1:] if differ else []
    usual = max(varied, key=lambda own: (sum(bool(own & other) for other in varied), varied.count(own)))
    alike = [own for own in sites.values() if own & usual]
    if len(alike) < 2:
        return []
    known = set[Label]().union(*alike)
    odd = [who for who, own in sites.items() if not own & known]
    variants = {frozenset(own) for own in alike if not own <= usual}
    if len(variants) == 1 and varied.count(usual) > 1:  # with more, the column has rare levels
        odd += [who for who, own in sites.items() if own in alike and _replaces_a_level(own, usual)]
    return odd


def _replaces_a_level(own: set[Label], usual: set[Label]) -> bool:
    """As 1 and 2 do, where 0 and 1 are usual."""
    return len(own) == len(usual) <= _FEW_LEVELS and own != usual


def _own_level(who: str, named: Mapping[str, Sequence[Label]]) -> Label:
    """That of a site's levels which the fewest sites have."""
    return min(named[who], key=lambda level: sum(level in own for own in named.values()))


def _twins(name: str, levels: Sequence[Label]) -> Iterator[str]:
    seen: dict[Label, str] = {}
    for level in (level for level in levels if isinstance(level, str)):
        number = to_number(level)
        twin = seen.setdefault(name_key(level).replace(" ", "") if number is None else number, level)
        if twin != level:
            likeness = "differ only in case or spacing" if number is None else "are one number"
            yield f"{quoted(twin)} and {quoted(level)} {likeness}, and are two levels of {quoted(name)}"
