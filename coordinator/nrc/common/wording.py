"""Puts advice into the words of whoever called.

Messages are written once, with the keys of a scenario file, as in `Raise run.rounds` and `set algorithm.name = "tree"`.
A Python caller reads `rounds=` and `method="tree"` instead, if the function has such an argument. A shell adds
`(--rounds)`, if the command has such a flag.
"""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from nrc_agent.common.errors import Failure, InputError
from nrc_agent.common.keys import run_key_for

P = ParamSpec("P")
R = TypeVar("R")

_TABLES = "algorithm|run|cost|topology|faults|dynamics|constraints"
# What stands in single quotes is the user's own text, which is matched so that it is left as it is.
_USERS_TEXT = r"(?<!\w)'[^']*'"
_MENTION = re.compile(
    rf"""{_USERS_TEXT}
    | (?P<verb>\b(?:[Rr]aise|[Uu]se|[Ss]et|with)\ )?
      (?<![\w./"-]) (?P<table>{_TABLES}) \. (?P<name>[a-z]\w*) \b (?! \.\w | (?<=\.csv) | (?<=\.json) | (?<=\.toml))
      (?(verb) (?:\ =\ (?P<value>"[^"]*"|true|false))? )
      (?P<flag>\ \(--[^)]*\))?""",
    re.VERBOSE,
)
_IN_PYTHON = {
    "`nrc resume --from-start`": "`nrc.resume(folder, from_start=True)`",
    "`nrc run`": "`nrc.run`",
    "--from-start": "`from_start=`",
    "--set": "`set=`",
    "--out": "`out=`",
    "--listen": "`listen=`",
    "--key": "`key=`",
    "--pool-data": "`pool_data=True`",
    "--engine in-process": '`engine="in-process"`',
} | {f"[{table}]": f'"{table}"' for table in _TABLES.split("|")}
_SHELL_WORDS = re.compile(rf"{_USERS_TEXT}|(?<![\w-])(?:{'|'.join(map(re.escape, _IN_PYTHON))})(?![\w-])")


class Caller(ABC):
    @abstractmethod
    def reword(self, line: str) -> str: ...


class Shell(Caller):
    """A command of the command line, with these flags."""

    def __init__(self, flags: Collection[str]) -> None:
        self._flags = flags

    def reword(self, line: str) -> str:
        return _MENTION.sub(self._with_flag, line)

    def _with_flag(self, mention: re.Match[str]) -> str:
        if not mention["verb"] or mention["flag"]:
            return mention[0]
        flag = "--method" if mention["name"] == "name" else f"--{mention['name']}"
        if flag not in self._flags:
            return mention[0]
        value = (mention["value"] or "").strip('"')
        return f"{mention[0]} ({f'{flag} {value}'.strip()})"


class Python(Caller):
    """A function of the Python API. Its signature says which keys have an argument of their own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._arguments = inspect.signature(function).parameters

    def reword(self, line: str) -> str:
        line = _SHELL_WORDS.sub(lambda found: _IN_PYTHON.get(found[0], found[0]), line)
        return _MENTION.sub(self._as_argument, line)

    def argument_for(self, table: str, name: str) -> str | None:
        if (table, name) == ("algorithm", "name"):
            return "method" if "method" in self._arguments else None
        if (table, name) == ("run", "tolerance") and "target" in self._arguments:
            return "target"
        # These are the functions' names for their further keywords.
        rest = {"algorithm": ("parameters",), "cost": ("cost", "reading")}.get(table, ())
        takes_any_key = any(one in self._arguments and self._arguments[one].kind.name == "VAR_KEYWORD" for one in rest)
        has_argument = name in self._arguments and table in ("algorithm", "run", "cost")
        return name if has_argument or takes_any_key else None

    def _as_argument(self, mention: re.Match[str]) -> str:
        if not mention["table"]:
            return mention[0]
        verb = mention["verb"]
        key = f"{mention['table']}.{mention['name']}"
        argument = self.argument_for(mention["table"], mention["name"])
        value = {"true": "True", "false": "False", None: ""}.get(mention["value"], mention["value"])
        if not verb:  # The message is about the key. In a scenario, that is what the user wrote.
            return argument if argument and "scenario" not in self._arguments else key
        if argument:
            return f"{verb}`{argument}={value}`"
        if "set" not in self._arguments:
            return mention[0]
        if value:
            return f'{"Pass" if verb[0].isupper() else "pass"} `set={{"{key}": {value}}}`'
        return f'{verb}"{key}" in `set=`'


_caller: ContextVar[Caller | None] = ContextVar("caller", default=None)


def worded(text: str) -> str:
    """Returns the message in the words of the present caller. The indented lines of a traceback stay as they are."""
    caller = _caller.get()
    if caller is None:
        return text
    return "\n".join(line if line.startswith(" ") else caller.reword(line) for line in text.split("\n"))


@contextmanager
def called_by(caller: Caller | None) -> Iterator[None]:
    """Within this, `worded` speaks to that caller, and so does an error that leaves it."""
    token = _caller.set(caller)
    try:
        yield
    except (InputError, Failure) as error:
        error.args = (worded(str(error)),)
        raise
    finally:
        _caller.reset(token)


class _UnknownArgument(InputError, TypeError):
    """Python's own error for this is a TypeError, which a caller may be catching."""


def in_pythons_words(function: Callable[P, R]) -> Callable[P, R]:
    """Marks a function of the Python API. If a command or another such function calls it, theirs are the words."""
    python = Python(function)

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        with called_by(_caller.get() or python):
            for name in keywords:
                # Where the function takes a method's keys, the name may be one of those.
                if (meant := run_key_for(name)) and not python.argument_for("algorithm", name):
                    raise _UnknownArgument(f"{function.__name__} has no argument {name}. Use {meant}.")
            return function(*arguments, **keywords)

    return call
