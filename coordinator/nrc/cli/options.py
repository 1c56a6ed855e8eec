"""Options and small duties that commands share."""

import glob
import os
import select
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from nrc_agent.common.errors import InputError, printable, quoted

if TYPE_CHECKING:
    from nrc_scenarios.scenario import Scenario

F = TypeVar("F", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as one line of JSON.")
set_keys = click.option(
    "--set", "assignments", multiple=True, metavar="TABLE.KEY=VALUE", help="Set a scenario's key. It may be repeated."
)
method_option = click.option("--method", metavar="METHOD", help='A method with its keys, such as "nrc epsilon=0.3".')
log_option = click.option("--log", metavar="FIELDS", help="Also log these fields of the method's state, such as y,z.")
report_option = click.option("--report", is_flag=True, help="Draw report.html once the result is printed.")
out_folder = click.option("--out", type=PATH, metavar="DIR", help="Where to write; by default a new folder in runs/.")
_GRAPH_SUFFIXES = (
    ".edges",
    ".edgelist",
    ".graphml",
    ".gexf",
    ".gml",
    ".net",
    ".dot",
    ".gv",
    ".json",
    ".csv",
    ".tsv",
    ".txt",
    ".mtx",
    ".mat",
    ".adjlist",
)


def scenario_options(command: F) -> F:
    """SCENARIO and its overrides, to be passed on to `load_scenario`."""
    for option in (
        set_keys,
        click.option("--topology", type=PATH, metavar="FILE", help="A graph file, in place of the scenario's."),
        click.option(
            "--tolerance",
            type=float,
            metavar="T",
            help="The error at which to stop, relative to |x*|; default 1e-6. 0 runs all rounds.",
        ),
        click.option(
            "--rounds", type=int, metavar="K", help="The most rounds to run; default 1,000 or more, by the graph."
        ),
        click.argument("scenario", default="spambase"),
    ):
        command = option(command)
    return command


def load_scenario(
    scenario: str,
    rounds: int | None,
    tolerance: float | None,
    topology: Path | None,
    assignments: Sequence[str],
    method: str | None = None,
    log: str | None = None,
) -> "Scenario":
    from nrc_scenarios.method_text import merged, method_keys
    from nrc_scenarios.scenario import Scenario

    if scenario.lower().endswith(_GRAPH_SUFFIXES) and topology is None:
        scenario, topology = "spambase", Path(scenario)
        say(f"{topology} is a graph: using it with the bundled scenario spambase")
    loaded = Scenario.load(scenario)
    values = dict[str, Any]()
    if topology is not None:
        values["topology.file"] = str(topology.absolute())
    values |= merged(assigned(assignments), method_keys(method))
    flags = {"run.rounds": rounds, "run.tolerance": tolerance, "run.log_state": log}
    values |= {key: value for key, value in flags.items() if value is not None}
    return loaded.set(values)


def assigned(assignments: Sequence[str]) -> dict[str, Any]:
    """What --set says."""
    from nrc_scenarios.scenario import NAMED_WEIGHTS
    from nrc_scenarios.toml_text import parse_value

    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"--set {quoted(assignment)} has no value. Write it as table.key=value.")
        value = values[key] = parse_value(text)
        if key in ("method", "algorithm") and isinstance(value, str):
            raise InputError(
                f"--set {quoted(assignment)} names no key. To choose a method, use --method {quoted(value)}."
            )
        is_path = key in ("topology.file", "topology.positions", "topology.weights", "cost.data")
        # A path typed in a shell is looked for where the user stands, and otherwise beside the scenario.
        if is_path and isinstance(value, str) and value not in NAMED_WEIGHTS and glob.glob(_pattern(value)):
            values[key] = os.path.abspath(value)
    return values


def _pattern(path: str) -> str:
    return glob.escape(path).replace("{agent}", "*")


def show(text: str, err: bool = False) -> None:
    """A line for standard output or error. A reader that has gone, as `head` does, is no reason to fail a run."""
    try:
        click.echo(text, err=err)
    except OSError as error:
        if not (err or isinstance(error, BrokenPipeError)):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), (sys.stderr if err else sys.stdout).fileno())


def say(text: str) -> None:
    """A line for standard error. Users' names cannot steer the terminal."""
    show("\n".join(map(printable, text.split("\n"))), err=True)


def can_say() -> bool:
    """False while standard error is a pipe that nobody empties."""
    try:
        return sys.platform == "win32" or bool(select.select([], [sys.stderr], [], 0)[1])
    except (OSError, ValueError):
        return True


def idle_flag(flag: str, why: str) -> None:
    say(f"notice: {flag} has no effect {why}")


def complain(text: str) -> None:
    say(f"error: {text}")
