"""The command line. Commands import what they need when they run, so that each starts quickly."""

import io
import sys
from typing import Any

import click

from nrc import __version__
from nrc.cli import comparisons, folders, models, roles, runs, standing
from nrc.cli.options import complain
from nrc.common.wording import Shell, called_by
from nrc_agent.common.errors import AgentError, Failure, InputError
from nrc_agent.common.keys import run_key_for

_FLAGS = "nrc.flags"


class _Commands(click.Group):
    """Ends with a message and the interface's exit code, never with a traceback."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Notes the command's flags, so that advice names no other."""
        name, command, rest = super().resolve_command(ctx, args)
        flags = ctx.meta.setdefault(_FLAGS, set())
        flags.update(flag for option in (command.params if command else ()) for flag in option.opts)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # a legacy console cannot show every name
        flags = ctx.meta.setdefault(_FLAGS, set())
        try:
            with called_by(Shell(flags)):
                return super().invoke(ctx)
        except click.NoSuchOption as error:
            meant = (run_key_for(error.option_name) or "").replace("run.", "--")
            if meant in flags:
                raise click.UsageError(f"There is no option {error.option_name}. Use {meant}.", error.ctx) from None
            raise
        except InputError as error:
            code = 2
            text = str(error)
        except (AgentError, Failure) as error:
            code = 3
            text = str(error)
        except KeyboardInterrupt:
            code = 130
            text = "interrupted."
        except MemoryError:
            code = 3
            text = "out of memory. Use fewer rows, features or agents."
        except BrokenPipeError:
            raise
        except OSError as error:
            code = 3
            text = f"{error.filename or 'a file'}: {error.strerror}. Check the disk and the permissions."
        complain(text)
        return ctx.exit(code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="nrc")
def command_line() -> None:
    """Minimise a sum of private costs over a network, with a process for each agent.

    Start with `nrc run`, then `nrc init` for a scenario of your own, or `nrc fit` for a model of your data.
    """


for module in (runs, models, folders, comparisons, roles, standing):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            command_line.add_command(command)
