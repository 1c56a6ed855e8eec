"""The keys of a request to a standing site. They say what to compute. They name no file, no code and no layout."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import msgspec

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import Tables
from nrc_stats.analyses.base import ROW_KEYS, Analysis
from nrc_stats.tables.formats import STEERING

LAYOUT_KEYS = (*STEERING, "format")  # of a site's file. With `skip` or `header`, a request could get round its rules
_LARGEST_BYTES = 32_768  # a formula with 2,000 terms fits
_DEEPEST = 20  # of brackets, in the request and in any of its texts


def check_request(kind: type[Analysis[Any]], keys: Tables) -> None:
    allowed = sorted({*ROW_KEYS, *kind.own_keys})
    for key in keys:
        if key in LAYOUT_KEYS:
            raise InputError(
                f"{quoted(key)} says how a file is laid out, and that is for each site to say. "
                f"Ask it to start with --set cost.{key}=..."
            )
        if key not in allowed:
            raise InputError(f"a request takes no {quoted(key)}. {suggest(key, allowed)}")
    if not isinstance(keys.get("formula"), str):
        raise InputError('a request needs a formula, as text. Write one, such as "died ~ age".')
    kind.check_request(keys)


def decode_request(kind: type[Analysis[Any]], data: bytes) -> Tables:
    """Its size and its depth are checked before anything is parsed."""
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"the request is over the limit of {_LARGEST_BYTES:,} bytes. Use a shorter formula.")
    try:
        text = data.decode("ascii")
        _check_depth(re.sub(r'"(?:[^"\\]|\\.)*"', "", text))
        keys = msgspec.json.decode(text)  # which, unlike json, takes no NaN
    except (UnicodeError, msgspec.DecodeError):
        keys = None
    if not isinstance(keys, dict):
        raise InputError("the request is no table of keys. Send it with nrc.fit or nrc.describe.")
    for written in _texts(keys):
        _check_depth(written)
    check_request(kind, keys)
    return keys


def _texts(keys: Tables) -> Iterator[str]:
    return (text for key in ("formula", "where", "by") if isinstance(text := keys.get(key), str))


def _check_depth(text: str) -> None:
    steps = ((mark in "([{") - (mark in ")]}") for mark in text)
    if max(accumulate(steps, lambda depth, step: max(depth + step, 0)), default=0) > _DEEPEST:
        raise InputError(f"the request's brackets are over the limit of {_DEEPEST} deep. Use fewer.")
