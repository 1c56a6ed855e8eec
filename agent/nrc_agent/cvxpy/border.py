"""What ties the agents' own problems together: their shared variables and their coupling constraints."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from math import prod
from string import digits

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, printable, quoted
from nrc_agent.common.sparse import Indices
from nrc_protocol.control import Border, Named, NamedValues, Schema

_NOTHING = "(nothing is shared)"  # the price of 0 = 0, because an estimate needs at least one entry


def size_of(parts: Iterable[Named]) -> int:
    return sum(prod(part.shape) for part in parts)


def made_distinct(names: Iterable[object]) -> list[str]:
    """CVXPY lets two variables, or two constraints, have one name. The later one gets a prime."""
    distinct: dict[str, None] = {}
    for given in names:
        name = printable(str(given))
        while name in distinct:
            name += "'"
        distinct[name] = None
    return list(distinct)


def schema_of(border: Border, warnings: Sequence[str] = ()) -> Schema:
    """An agent's estimate is the shared variables, and then the prices."""
    prices = [f"price of {name}" for name in _entry_names(border.coupling)]
    return Schema([*_entry_names(border.shared), *prices] or [_NOTHING], warnings=list(warnings), border=border)


def _entry_names(parts: Sequence[Named]) -> list[str]:
    return [
        part.name + (f"[{', '.join(map(str, place[::-1]))}]" if place else "")
        for part in parts
        for place in np.ndindex(*part.shape[::-1])
    ]


def inequalities_of(schema: Schema) -> tuple[bool, ...]:
    """For each price in the estimate, whether its constraint is an inequality."""
    if schema.border is None:
        return ()
    kinds = [part.is_inequality for part in schema.border.coupling for _ in range(prod(part.shape))]
    return (False,) if schema.variables == [_NOTHING] else tuple(kinds)


def places_in(agreed: Border, own: Border) -> Indices:
    """Returns the places in an estimate of an agent's own shared entries, and then of its coupling constraints'."""
    groups = zip(agreed.starts, (own.shared, own.coupling), strict=True)
    places = (starts[part.name] + np.arange(_size(part)) for starts, parts in groups for part in parts)
    return np.concatenate([np.zeros(0, np.intp), *places])


def unlimited_places(border: Border) -> list[int]:
    """Returns the places in an estimate of the prices whose constraints have an infinite bound."""
    _, starts = border.starts
    return [starts[name] + entry for name, entries in border.unlimited.items() for entry in entries]


def by_name(parts: Sequence[Named], entries: Array) -> NamedValues:
    """Each as a number, or as nested lists of its own shape."""
    pieces = np.split(entries, np.cumsum([_size(part) for part in parts], dtype=np.intp))
    return {
        part.name: piece.reshape(part.shape, order="F").tolist() for part, piece in zip(parts, pieces, strict=False)
    }


def _size(part: Named) -> int:
    return prod(part.shape)


def agreed_border(borders: Mapping[str, Border]) -> Schema:
    """From each agent's own, under the name that messages call the agent by."""
    senses = {border.maximise: who for who, border in borders.items() if border.maximise is not None}
    if len(senses) > 1:
        raise InputError(f"{senses[True]} maximises, and {senses[False]} minimises. Negate one of the objectives.")
    shared, lone_variables = _united("shared variable", {who: own.shared for who, own in borders.items()})
    coupling, lone_constraints = _united("coupling constraint", {who: own.coupling for who, own in borders.items()})
    if (size := size_of(shared) + size_of(coupling)) > limits.DIMENSION:
        raise InputError(
            f"the shared variables and the coupling constraints have {size:,} entries, over the limit of "
            f"{limits.DIMENSION:,}. Share fewer; private variables have no limit."
        )
    warnings = [*lone_variables, *lone_constraints] if len(borders) > 1 else []
    unlimited: dict[str, list[int]] = {}
    for border in borders.values():
        for name, entries in border.unlimited.items():
            unlimited[name] = sorted({*unlimited.get(name, ()), *entries})
    return schema_of(Border(shared, coupling, True in senses, unlimited), warnings)


def _united(what: str, parts: Mapping[str, Sequence[Named]]) -> tuple[list[Named], list[str]]:
    """And a warning for each that one agent alone names, which may be misspelt."""
    found: dict[str, Named] = {}
    holders: dict[str, list[str]] = {}
    for who, own in parts.items():
        for part in own:
            first = found.setdefault(part.name, part)
            holders.setdefault(part.name, []).append(who)
            title = f"the {what} {quoted(part.name)}"
            other = holders[part.name][0]
            if part.shape != first.shape:
                raise InputError(
                    f"{title} has the shape {tuple(first.shape)} at {other}, but {tuple(part.shape)} at {who}. "
                    "Give it one shape."
                )
            if part.is_inequality != first.is_inequality:
                raise InputError(f"{title} is an equality at only one of {other} and {who}. Write it alike at both.")
    lone = [f"only {holders[name][0]} has the {what} {quoted(name)}" for name in _perhaps_misspelt(holders)]
    return list(found.values()), lone


def _perhaps_misspelt(holders: Mapping[str, Sequence[str]]) -> list[str]:
    """Returns the names that one agent alone has. In a chain such as "gap 0", "gap 1", ..., the two ends may be so."""
    stems = {name: name.rstrip(digits) for name in holders}
    shared_stems = {stems[name] for name, who in holders.items() if len(who) > 1 and stems[name] != name}
    lone = [name for name, who in holders.items() if len(who) == 1]
    lone_stems = Counter(stems[name] for name in lone)
    return [name for name in lone if stems[name] not in shared_stems or lone_stems[stems[name]] > 2]
