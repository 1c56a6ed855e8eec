"""A docstring as Markdown. Ours are Markdown already, but for their sections such as `Args:` and their examples."""

import inspect
import re
import textwrap
from pkgutil import resolve_name

_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:    .*\n?)+)", re.MULTILINE)
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
_CODE = re.compile(r"(```.*?```|`[^`]*`|^\n(?:    [^\n]*\n?)+)", re.DOTALL | re.MULTILINE)
_TITLES = {"Args": "Arguments"}


def escaped(text):
    """Keeps a viewer from reading the stars of x* as emphasis, or a placeholder such as <name> as HTML."""
    parts = _CODE.split(text)
    for place in range(0, len(parts), 2):
        parts[place] = re.sub(r"\bx\*", r"x\\*", parts[place])
        parts[place] = re.sub(r"<(?=\w)", r"\\<", parts[place])
    return "".join(parts)


def _as_list(section):
    title, body = section.groups()
    entries = re.split(r"\n(?=\S)", textwrap.dedent(body).strip())
    heading = f"**{_TITLES.get(title, title)}**\n\n"
    if title == "Returns":
        return heading + " ".join(body.split()) + "\n"
    lines = []
    for entry in entries:
        names, _, meaning = " ".join(entry.split()).partition(": ")
        lines.append("- " + ", ".join(f"`{name}`" for name in names.split(", ")) + f": {meaning}\n")
    return heading + "".join(lines)


def markdown_of(documented):
    text = _SECTION.sub(_as_list, inspect.getdoc(documented))
    return escaped(_EXAMPLE.sub(r"```pycon\n\g<0>\n```", text)).strip()


def docstrings(*names):
    """Returns the docstrings of the named modules and classes, one after another."""
    return "\n\n".join(markdown_of(resolve_name(name)) for name in names)
