"""A public function or class as Markdown: its signature with the defaults, its docstring, and its members."""

import inspect
from functools import cached_property
from pkgutil import resolve_name

from reference_writer.docstrings import markdown_of

_WIDTH = 80  # A longer signature gets a line for each argument, so that it needs no scrolling.


def _signature(name, function):
    """Leaves out the annotations, which name types that are not public."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    line = f"{name}{inspect.Signature(parameters)}".replace("<factory>", "{}")
    if len(line) > _WIDTH:
        words = [str(parameter) for parameter in parameters]
        kinds = [parameter.kind for parameter in parameters]
        if inspect.Parameter.KEYWORD_ONLY in kinds:
            words.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
        line = f"{name}(\n" + "".join(f"    {word},\n" for word in words) + ")"
    return f"```py\n{line}\n```"


def _member(owner, name):
    member = getattr(owner, name)
    parts = [f"#### `{owner.__name__}.{name}`"]
    if not isinstance(member, property | cached_property):
        parts.append(_signature(name, member))
    return "\n\n".join([*parts, markdown_of(member)])


def _documented_members(owner):
    return [
        name
        for name, member in vars(owner).items()
        if not name.startswith("_") and (callable(member) or isinstance(member, property)) and member.__doc__
    ]


def entry(name, members=None, is_called=True):
    """`members` are by default all that have a docstring. A class that users are only handed is not called."""
    public = resolve_name(name)
    parts = [f"### `{name}`"]
    if is_called:
        parts.append(_signature(name, public))
    parts.append(markdown_of(public))
    if inspect.isclass(public):
        names = _documented_members(public) if members is None else members.split()
        parts += [_member(public, member) for member in names]
    return "\n\n".join(parts)


def handed(name, members=""):
    return entry(name, members, is_called=False)
