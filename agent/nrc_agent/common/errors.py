"""The errors that users see, and helpers that word them."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the remedy.

    >>> import nrc
    >>> try:
    ...     nrc.run("housng")
    ... except nrc.InputError as error:
    ...     print(error)
    'housng' is no file and no bundled scenario. Did you mean 'housing'?
    """


class DataError(InputError):
    """The message may quote a cell. `summary` has the cause and the remedy with no value and no count of rows."""

    def __init__(self, message: str, summary: str = "") -> None:
        super().__init__(message)
        self.summary = summary


class AgentError(Exception):
    """An agent cannot go on: its cost raised, its disk is full, or a peer is out of reach."""


class Failure(RuntimeError):
    """The base of nrc.RunFailed, which the command line can catch before it has imported anything heavy."""


class Public(Exception):
    """The message is made of the scenario, of totals and of the run's own state, so a masked site may pass it on.

    Any other could quote a cell, and stays in that site's log.
    """


class PublicInputError(Public, InputError):
    pass


class PublicAgentError(Public, AgentError):
    pass


class OutsideDomain(AgentError):
    """A user's cost raised what Python's `math` raises for an overflow or an argument out of range."""


class NotFinite(Exception):
    """A user's cost returned NaN or infinity."""


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name cannot steer a terminal or break a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(text: object) -> str:
    shown = printable(str(text))
    return f"'{shown[:60]}...'" if len(shown) > 63 else f"'{shown}'"


def listing(names: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(printable(str(name))[:60] for name in names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def suggest(word: str, valid: Iterable[str]) -> str:
    """The nearest valid name, or all of them if none is near."""
    names = list(valid)
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {quoted(folded[nearest[0]])}?"
    return f"Choose from: {listing(names, 20)}." if names else "Remove it."
