"""The command line as Markdown, with the words of `--help`."""

import inspect

import click

from nrc.cli import command_line
from reference_writer.docstrings import escaped


def _help(command):
    """Click keeps the lines of a paragraph that starts with a backspace, and so does a block of code."""
    paragraphs = []
    for paragraph in inspect.cleandoc(f"{inspect.cleandoc(command.help)}\n\n{command.epilog or ''}").split("\n\n"):
        if paragraph.startswith("\b\n"):
            paragraphs.append(f"```text\n{paragraph[2:]}\n```")
        elif paragraph.strip():
            paragraphs.append(escaped(paragraph))
    return "\n\n".join(paragraphs)


def _flags(command, context):
    lines = []
    for parameter in command.params:
        if isinstance(parameter, click.Option) and not parameter.hidden:
            flag, meaning = parameter.get_help_record(context)
            lines.append(f"- `{flag}`: {escaped(' '.join(meaning.split()))}")
    return "\n".join(lines)


def _command(name, parent):
    command = command_line.get_command(parent, name)
    context = click.Context(command, parent, name)
    usage = " ".join(["nrc", name, *command.collect_usage_pieces(context)])
    parts = [f"## nrc {name}", f"```text\n{usage}\n```", _help(command), _flags(command, context)]
    return "\n\n".join(filter(None, parts))


def commands():
    context = click.Context(command_line, info_name="nrc")
    names = [name for name in command_line.list_commands(context) if not command_line.get_command(context, name).hidden]
    links = ", ".join(f"[`{name}`](#nrc-{name})" for name in names)
    parts = [_help(command_line), _flags(command_line, context), f"The commands are {links}."]
    return "\n\n".join([*parts, *(_command(name, context) for name in names)])
