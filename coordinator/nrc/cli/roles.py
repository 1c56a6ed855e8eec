"""nrc deploy, keygen, agent and coordinator: runs across machines."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nrc.cli.options import (
    PATH,
    F,
    as_json,
    complain,
    idle_flag,
    load_scenario,
    log_option,
    method_option,
    out_folder,
    say,
    scenario_options,
)
from nrc.common.wording import called_by
from nrc_agent.common.errors import AgentError, InputError, printable

if TYPE_CHECKING:
    from nrc.deploy.start import Start

_insecure = click.option("--insecure", is_flag=True, help="Plain text, with no keys: anyone who can connect can join.")


def _role_options(command: F) -> F:
    for option in (
        _insecure,
        click.option(
            "--timeout",
            type=click.FloatRange(0, min_open=True),
            metavar="SECONDS",
            help="How long to wait for the others; default: run.start_timeout.",
        ),
        click.option("--state", type=PATH, metavar="DIR", help="Where it keeps its state; default: BUNDLE/state."),
        click.option("--key", type=PATH, metavar="FILE", help="Its secret key; default: BUNDLE/secret.key."),
        click.option("--listen", metavar="HOST[:PORT]", help="The local address to listen on."),
        click.argument("folder", type=PATH, metavar="BUNDLE"),
    ):
        command = option(command)
    return command


@click.command()
@scenario_options
@method_option
@log_option
@click.option("--out", type=PATH, metavar="DIR", required=True, help="A new folder to write into.")
@click.option("--placement", type=PATH, metavar="FILE", help="Which agents run on which host; gives a folder for each.")
@click.option("--batch", metavar="HOST[:PORT]", help="For mpiexec or srun, with the coordinator at this address.")
@click.option("--program", metavar="FILE.py:FUNCTION", help="With no [cost]: what each agent's container runs.")
@_insecure
def deploy(
    out: Path, placement: Path | None, batch: str | None, program: str | None, insecure: bool, **chosen: Any
) -> None:
    """Write what each machine needs: bundles, keys, Compose files and a Swarm stack."""
    from nrc.deploy.programs import deploy_programs
    from nrc.deploy.write import deploy
    from nrc_scenarios.plan import Plan, make_plan
    from nrc_scenarios.programs import is_for_programs, plan_programs

    scenario = load_scenario(**chosen)
    if is_for_programs(scenario) and batch:
        raise InputError("--batch needs a coordinator, and a scenario with no [cost] has none. Use --placement.")
    if program and not is_for_programs(scenario):
        raise InputError("--program is for a scenario with no [cost]. Remove one of them.")
    plan = plan_programs(scenario) if is_for_programs(scenario) else make_plan(scenario)
    for warning in plan.warnings:
        say(f"notice: {warning}")
    if isinstance(plan, Plan):
        steps = deploy(plan, out, placement, batch, insecure)
    else:
        steps = deploy_programs(plan, out, placement, program, insecure)
    click.echo("\n".join(map(printable, [f"wrote {out}; next:", *(f"  {step}" for step in steps)])))


@click.command()
@click.argument("file", type=PATH, default="secret.key")
def keygen(file: Path) -> None:
    """Make a site's own key pair in FILE, and print the public key."""
    from nrc.common.key_files import make_key

    click.echo(make_key(file))
    say(f"wrote {file}; keep it, and hand over only the line above")


def _run_program(start: "Start") -> None:
    from nrc.programs.join import run_bundled_program

    with called_by(None):  # The program calls from Python.
        returned = run_bundled_program(start)
    if returned is not None:
        click.echo(returned)


@click.command()
@_role_options
@click.option("--coordinator", metavar="HOST[:PORT]", help="In place of the bundle's address for the coordinator.")
@click.option("--advertise", metavar="HOST[:PORT]", help="The address by which its neighbours reach it.")
@click.option("--data", type=PATH, metavar="FILE", help="Its private table, if that is not in the bundle.")
@click.option(
    "--rank", is_flag=True, help="BUNDLE is a whole --batch deployment: be the agent of this MPI or Slurm rank."
)
@click.option("--supervised", is_flag=True, help="Exit 0 however the run ends, so that only a crash causes a restart.")
def agent(
    folder: Path,
    coordinator: str | None,
    advertise: str | None,
    data: Path | None,
    rank: bool,
    supervised: bool,
    **own: Any,
) -> None:
    """Run one agent from its bundle."""
    from nrc.deploy.bundle_format import is_for_a_program
    from nrc.deploy.standalone import folder_of_rank, run_agent
    from nrc.deploy.start import Start

    if own["key"] and own["insecure"]:
        idle_flag("--key", "with --insecure")
    if is_for_a_program(folder):
        given = {"coordinator": coordinator, "advertise": advertise, "data": data, "supervised": supervised}
        for flag in (flag for flag, value in (given | {"state": own["state"]}).items() if value):
            idle_flag(f"--{flag}", "on a program")
        _run_program(Start(folder, **own))
        return
    try:
        run_agent(Start(folder_of_rank(folder) if rank else folder, **own), coordinator, advertise, data, supervised)
    except (InputError, AgentError) as error:
        if not supervised:
            raise
        complain(str(error))
        sys.exit(0)


@click.command()
@_role_options
@out_folder
@click.option(
    "--runs", type=PATH, default="runs", metavar="DIR", help="Where new run folders go, without --out; default: runs."
)
@as_json
def coordinator(out: Path | None, runs: Path, as_json: bool, **own: Any) -> None:
    """Run the coordinator from its bundle. Started again, it continues the run that it was stopped in."""
    from nrc.cli.screen import Screen, json_if_refused, leave, show_result
    from nrc.deploy.standalone import run_coordinator
    from nrc.deploy.start import Start

    if out and runs != Path("runs"):
        idle_flag("--runs", "beside --out")
    with json_if_refused(as_json), Screen() as screen:
        result = run_coordinator(Start(**own), out, runs, screen)
    show_result(result, as_json, resumable=False)
    leave(result)


@click.command(hidden=True)
@click.option("--demo", is_flag=True)
def provision(demo: bool) -> None:
    """The set-up step of a Compose file."""
    from nrc.deploy.provision import provision

    provision(demo)
