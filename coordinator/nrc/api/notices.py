"""Warnings for Python's users."""

import inspect
import warnings

from nrc.common.wording import worded


def warn(text: str) -> None:
    """In the name of the user's own line, however deep the call."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "nrc":
        frame = frame.f_back
        level = level + 1
    warnings.warn(worded(text), stacklevel=level)


def warn_of_no_answer(status: str, message: str) -> None:
    """A caller who reads `x` and forgets `status` must still learn that it is no minimiser."""
    warn(f"there is no result: the run ended as {status}. {message}")
