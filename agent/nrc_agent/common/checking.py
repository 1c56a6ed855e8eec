"""Checks a table of keys against its types, and words the first fault. No agent's process imports this."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from nrc_agent.common.errors import InputError, printable, quoted, suggest
from nrc_agent.common.keys import Keyed, Tables, key_names

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

S = TypeVar("S", bound="Section")
K = TypeVar("K", bound=Keyed)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


def _nearest_key(place: str, key: str, known: Iterable[str]) -> str:
    return f"{place} is not a key. {suggest(key, known)}"


class Outline(NamedTuple):
    """What a message can use of a file that has tables within tables."""

    sections: Mapping[str, type[Section]] = {}  # They are listed by their keys, or by their tags in a union.
    about_unknown_key: Callable[[str, str, Iterable[str]], str] = _nearest_key


def checked_table(model: type[S], tables: Tables, within: str, outline: Outline) -> S:
    """Returns the keys as the model. `within` is the table that holds them, for the message."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        # A misspelt key is the likely cause of whatever else is missing.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        problems = [_furthest(problems)]
        raise InputError(_explain(model, problems[0], within, outline)) from None


def _furthest(problems: list["ErrorDetails"]) -> "ErrorDetails":
    """A key that may have several types fails as each. Take the one that fitted the value best."""
    first = problems[0]
    same_key = [problem for problem in problems if problem["loc"][:2] == first["loc"][:2]]
    return max(same_key, key=lambda problem: (len(problem["loc"]), not problem["type"].endswith("_type")))


def _explain(model: type[Section], problem: "ErrorDetails", within: str, outline: Outline) -> str:
    place = f".{within}" if within else ""
    section = model
    for part in problem["loc"]:
        if isinstance(part, int):
            place += f"[{part}]"
        elif part in section.model_fields or (part == problem["loc"][-1] and problem["type"] == "extra_forbidden"):
            place += f".{printable(part)}"
            if problem["type"] == "extra_forbidden" and part == problem["loc"][-1]:
                return outline.about_unknown_key(place[1:], part, section.model_fields)
            section = outline.sections.get(part, section)
        else:
            section = outline.sections.get(part, section)
    place = place[1:]
    given = problem["input"]
    if problem["type"] == "missing":
        return f"{place} is missing. Add it; `nrc init` writes an example."
    if problem["type"] == "literal_error" and place.startswith("constraints"):
        return (
            f"{place} is {printable(repr(given))[:60]}, but should be a number, numbers, or numbers by name. Change it."
        )
    if problem["type"] == "literal_error":
        kind = section.model_fields[place.rpartition(".")[2]].annotation
        choices = [choice for option in get_args(kind) for choice in (get_args(option) or [option])]
        return f"{place} cannot be {quoted(given)}. {suggest(str(given), (c for c in choices if isinstance(c, str)))}"
    rule = "should be a table" if problem["type"] == "model_type" else problem["msg"].partition(" ")[2]
    return f"{place} is {printable(repr(given))[:60]}, but {rule}. Change it."


@cache
def _section_of(keyed: type[Keyed]) -> type[Section]:
    keys: dict[str, Any] = {field.name: (field.type, field.default) for field in fields(keyed)}
    return create_model(keyed.__name__, __base__=Section, **keys)


def checked_keys(keyed: type[K], given: Tables) -> K:
    """Returns the record with those keys of [cost] that are its own."""
    own = {key: value for key, value in given.items() if key in key_names(keyed)}
    made = keyed(**dict(checked_table(_section_of(cast(Any, keyed)), own, "cost", Outline())))
    try:
        made.check()
    except ValueError as error:
        raise InputError(f"cost.{error}. Change it.") from None
    return made
