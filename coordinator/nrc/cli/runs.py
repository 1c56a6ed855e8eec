"""nrc run, check, init and resume."""

import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from nrc.cli.options import (
    PATH,
    as_json,
    assigned,
    load_scenario,
    log_option,
    method_option,
    out_folder,
    report_option,
    scenario_options,
    set_keys,
)
from nrc.common.quick_imports import quick_imports
from nrc.core.spawning.launcher import Launcher
from nrc_agent.common.errors import InputError, printable


@click.command()
@scenario_options
@method_option
@log_option
@out_folder
@as_json
@click.option(
    "--engine",
    type=click.Choice(["processes", "in-process"]),
    default="processes",
    help="processes (default) gives each agent its own. in-process gives the same bits with no sockets.",
)
@click.option("--trace", is_flag=True, help="Record every message, for `nrc trace`.")
@click.option("--trace-values", is_flag=True, help="Record the messages' numbers too.")
@report_option
def run(
    out: Path | None, as_json: bool, engine: str, trace: bool, trace_values: bool, report: bool, **chosen: Any
) -> None:
    """Run a scenario file, or a bundled scenario.

    \b
    Bundled: spambase (the default), spambase-full, spambase-sparse, housing,
    exponential, rendezvous and sensors; and with CVXPY, dispatch, cars,
    power-flow and platoon.

    \b
    nrc run exponential --topology lab.edges --method "nrc epsilon=0.3" --log y,z
    """
    started_at = time.monotonic()
    with Launcher() if engine == "processes" else nullcontext() as launcher:  # it warms up while the rest loads
        with quick_imports():
            from nrc.cli.screen import Screen, draw_report, json_if_refused, leave, show_result
            from nrc.jobs.job import Job
            from nrc_scenarios.plan import make_plan

        plan = make_plan(load_scenario(**chosen))
        with json_if_refused(as_json), Screen() as screen:
            result = Job(launcher, screen, started_at, 2 if trace_values else int(trace)).start(plan, out)
    show_result(result, as_json)
    if report:
        draw_report(result)
    leave(result)


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@as_json
@click.option("--from-start", is_flag=True, help="Recompute from round 1, if a checkpoint or the log is damaged.")
@set_keys
def resume(folder: Path, as_json: bool, from_start: bool, assignments: tuple[str, ...]) -> None:
    """Continue an interrupted or failed run.

    --set can change its waiting times, run.restarts and run.dropouts.
    """
    started_at = time.monotonic()
    with Launcher() as launcher:
        from nrc.cli.screen import Screen, json_if_refused, leave, show_result
        from nrc.jobs.job import Job

        with json_if_refused(as_json), Screen() as screen:
            result = Job(launcher, screen, started_at).resume(folder, from_start, assigned(assignments))
    show_result(result, as_json)
    leave(result)


@click.command()
@scenario_options
@method_option
@log_option
def check(**chosen: Any) -> None:
    """Validate a scenario without running it, and show how its files are read."""
    from nrc.cli.screen import print_table
    from nrc.jobs.inspection import describe
    from nrc_scenarios.plan import make_plan

    print_table(describe(make_plan(load_scenario(**chosen))), left=2)


@click.command()
@click.argument("name", default="scenario")
def init(name: str) -> None:
    """Write a commented scenario, NAME.toml, to start from."""
    from nrc.common.text import shell_word
    from nrc_scenarios.scenario import TEMPLATE

    path = Path(name if name.endswith(".toml") else f"{name}.toml")
    try:
        with path.open("xb") as file:
            file.write(TEMPLATE.read_bytes())
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another name.") from None
    click.echo(printable(f"wrote {path}; try it with: nrc run {shell_word(path)}"))
