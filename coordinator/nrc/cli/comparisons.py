"""nrc compare, sweep and paper."""

import re
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from nrc.cli.options import F, as_json, load_scenario, out_folder, say, scenario_options, show
from nrc_agent.common.errors import InputError, printable

_MOST_VALUES = 100_000


def _listed(_context: click.Context, _option: click.Parameter, groups: Sequence[str]) -> list[str]:
    return [name.strip() for group in groups for name in group.split(",") if name.strip()]


def _study_options(command: F) -> F:
    for option in (
        click.option("--pool-data", is_flag=True, help="Allow private files to be opened in one process."),
        click.option("--processes", is_flag=True, help="Take the seconds from real runs, with the scenario's faults."),
        click.option(
            "--target", type=float, metavar="MSE", help="The relative MSE to reach: 1e-12, or T² with --tolerance."
        ),
        click.option(
            "--methods",
            "-m",
            multiple=True,
            callback=_listed,
            metavar="LIST",
            help='The methods to try, such as "guarded,nrc epsilon=0.5".',
        ),
        click.option("--log-rounds", is_flag=True, help="Draw the rounds on a log axis."),
        as_json,
        out_folder,
        scenario_options,
    ):
        command = option(command)
    return command


def _study(
    study: Any,
    title: str,
    out: Path | None,
    as_json: bool,
    target: float | None,
    processes: bool,
    pool_data: bool,
    log_rounds: bool,
    **chosen: Any,
) -> None:
    from nrc.cli.screen import progress_bar
    from nrc.common.text import strict_json
    from nrc.comparisons.compare import STUDY_FILES, save
    from nrc.core.log.folders import check_unused

    check_unused(out, STUDY_FILES)
    scenario = load_scenario(**chosen)
    target = (chosen["tolerance"] or 1e-6) ** 2 if target is None else target
    with progress_bar(title) as progress, warnings.catch_warnings(action="ignore"):  # they are printed below
        comparison = study(scenario, target=target, processes=processes, pool_data=pool_data, progress=progress)
    if as_json:
        header, *rows = comparison.table()
        click.echo(strict_json([dict(zip(header, row, strict=True)) for row in rows]))
    else:
        show(str(comparison))
    for warning in comparison.warnings:
        say(f"notice: {warning}")
    for trial in comparison.trials:
        if trial.status == "failed":
            say(f"{trial.label}: {trial.message}")
    say(f"results in {save(comparison, out, log_rounds) / 'report.html'}, with CSV files and plots beside it")


@click.command()
@_study_options
@click.option("--tune", is_flag=True, help="Give each method the best parameter on a grid.")
def compare(methods: Sequence[str], tune: bool, **options: Any) -> None:
    """Compare methods on one problem, by rounds, bytes and seconds. By default, all that suit it."""
    from nrc.comparisons.compare import compare

    _study(partial(compare, methods=methods, tune=tune), "tuning" if tune else "comparing", **options)


@click.command()
@_study_options
@click.option("--key", required=True, metavar="TABLE.KEY", help="The key to vary, such as algorithm.epsilon or seed.")
@click.option(
    "--values", required=True, metavar="LIST", help="Its values, such as 0.1,0.5,1 or ring,star; 1..300 counts up."
)
def sweep(key: str, values: str, methods: Sequence[str], **options: Any) -> None:
    """Compare values of one key on one problem, for one method or several."""
    from nrc.comparisons.compare import sweep
    from nrc_scenarios.toml_text import parse_value

    listed = parse_value(f"[{values}]")
    if span := re.fullmatch(r"(\d+)\.\.(\d+)", values):
        listed = range(int(span[1]), int(span[2]) + 1)
    elif not isinstance(listed, list):
        listed = [parse_value(value.strip()) for value in values.split(",")]
    if len(listed[: _MOST_VALUES + 1]) > _MOST_VALUES:
        raise InputError(f"--values is over the limit of {_MOST_VALUES:,} values. Give fewer.")
    _study(partial(sweep, key=key, values=list(listed), method=methods), "sweeping", **options)


@click.command()
@out_folder
@click.option("--quick", is_flag=True, help="Use coarse grids and few runs.")
def paper(out: Path | None, quick: bool) -> None:
    """Redo the paper's experiments, and judge its claims by the numbers."""
    from nrc.cli.screen import print_table, progress_bar
    from nrc.core.log.folders import make_folder
    from nrc.paper import reproduce

    folder = make_folder(out, "paper", ("report.html", "claims.csv", "run.json"))
    findings = reproduce(folder, quick, progress_bar)
    print_table(
        [
            ["holds" if c.holds else "FAILS", finding.label.partition(". ")[0], c.text]
            for finding in findings
            for c in finding.claims
        ],
        left=3,
    )
    click.echo(printable(f"results in {folder / 'report.html'}"))
