"""The keys of a request to a standing site. They say what to compute. They name no file, no code and no layout."""

import re
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

import msgspec

from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_agent.common.keys import key_names
from nrc_agent.costs import FAMILIES
from nrc_agent.costs.family import DataFamily
from nrc_agent.data.formats import STEERING

LAYOUT_KEYS = (*STEERING, "format")  # of a site's file. With `skip` or `header`, a request could get round its rules
_LARGEST_BYTES = 32_768  # a formula with 2,000 terms fits
_DEEPEST = 20  # of brackets, in the request and in any of its texts
_OF_ROWS = ("formula", "where", "levels", "reference", "categorical", "missing_codes")
_MODELS = {kind: family for kind, family in FAMILIES.items() if issubclass(family, DataFamily)}
_ALLOWED = {
    "describe": {*_OF_ROWS, "by"},
    "fit": {
        *_OF_ROWS,
        "kind",
        "exclude",
        "missing",
        *(key for family in _MODELS.values() for key in key_names(family)),
    },
}


def check_request(kind: str, keys: Mapping[str, Any]) -> None:
    for key in keys:
        if key in LAYOUT_KEYS:
            raise InputError(
                f"{quoted(key)} says how a file is laid out, and that is for each site to say. "
                f"Ask it to start with --set cost.{key}=..."
            )
        if key not in _ALLOWED[kind]:
            raise InputError(f"a request takes no {quoted(key)}. {suggest(key, sorted(_ALLOWED[kind]))}")
    if not isinstance(keys.get("formula"), str):
        raise InputError('a request needs a formula, as text. Write one, such as "died ~ age".')
    if kind == "fit" and str(keys.get("kind")) not in _MODELS:
        raise InputError(f"a request cannot have the kind {quoted(keys.get('kind'))}. {suggest('', _MODELS)}")


def decode_request(kind: str, data: bytes) -> dict[str, Any]:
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


def _texts(keys: Mapping[str, Any]) -> Iterator[str]:
    return (text for key in ("formula", "where", "by") if isinstance(text := keys.get(key), str))


def _check_depth(text: str) -> None:
    steps = ((mark in "([{") - (mark in ")]}") for mark in text)
    if max(accumulate(steps, lambda depth, step: max(depth + step, 0)), default=0) > _DEEPEST:
        raise InputError(f"the request's brackets are over the limit of {_DEEPEST} deep. Use fewer.")
