"""nrc report and trace: commands that read a run's folder."""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import click

from nrc.cli.export import check_csv_file, csv_file, write_coefficients
from nrc.cli.options import PATH, say
from nrc_agent.common.errors import InputError, printable, quoted, suggest

_FATES = ("sent", "resent", "loss", "down", "duplicate", "reorder", "delay", "rejected")


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--figures", is_flag=True, help="Also save each figure in DIR/figures, as PDF, SVG and PNG.")
@csv_file
def report(folder: Path, figures: bool, csv: Path | None) -> None:
    """Draw a run as DIR/report.html, one file that works offline."""
    from nrc.core.log.runlog import RUN_FILES
    from nrc.reports.run import write_run_report
    from nrc.results.result import load

    if csv:
        check_csv_file(csv, [folder / name for name in RUN_FILES])
        write_coefficients(csv, load(folder))
    drawn = folder / "report.html"  # a comparison and the paper draw their own
    click.echo(
        printable(
            str(drawn if drawn.exists() and not (folder / "run.json").exists() else write_run_report(folder, figures))
        )
    )


def _rounds(text: str | None) -> range:
    span = re.fullmatch(r"(\d+)(?:(?:-|\.\.|:)(\d+))?", text or "0-" + "9" * 18)
    if not span:
        raise InputError(f"--round {quoted(text)} is not a round. Write 5, or 5-9.")
    return range(int(span[1]), int(span[2] or span[1]) + 1)


def _traced(path: Path) -> Iterator[list[str]]:
    from nrc.core.log.logs import TRACE_COLUMNS

    if not path.is_file():
        raise InputError(f"{path.parent} has no trace. Record one with `nrc run --trace`.")
    csv.field_size_limit(2**31 - 1)
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        yield from (row for row in csv.reader(file) if len(row) == len(TRACE_COLUMNS) and row[0].isdecimal())


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--agent", metavar="A", help="Messages from or to this agent.")
@click.option("--link", nargs=2, metavar="A B", help="Messages between these two, both ways.")
@click.option("--round", "round_", metavar="K[-L]", help="This round, or these. Greetings are round 0.")
@click.option("--fate", type=click.Choice(_FATES), help="What became of the message.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, in the order of recording.")
def trace(
    folder: Path, agent: str | None, link: tuple[str, str] | None, round_: str | None, fate: str | None, as_csv: bool
) -> None:
    """List the messages of a run made with --trace."""
    from nrc.cli.screen import print_table
    from nrc.common.text import csv_line, logged_forms
    from nrc.core.log.logs import TRACE_COLUMNS
    from nrc.core.log.record import read_record

    written = {name: set(logged_forms(name)) for name in read_record(folder).names}
    for name in (name for name in (agent, *(link or ())) if name is not None and name not in written):
        raise InputError(f"{folder} has no agent {quoted(name)}. {suggest(name, written)}")
    rounds = _rounds(round_)
    rows = (
        row
        for row in _traced(folder / "trace.csv")
        if int(row[0]) in rounds and fate in (None, row[5])
        if all(written[name].intersection(row[1:3]) for name in (agent, *(link or ())) if name is not None)
    )
    if as_csv:
        for row in chain([list(TRACE_COLUMNS)], rows):
            click.echo(csv_line(row), nl=False)
        return
    order = {form: place for place, forms in enumerate(written.values()) for form in forms}
    found = sorted(rows, key=lambda row: (int(row[0]), order.get(row[1], -1), order.get(row[2], -1)))
    width = len(TRACE_COLUMNS) - (not any(row[-1] for row in found))
    print_table([row[:width] for row in [list(TRACE_COLUMNS), *found]], left=width)
    if not found:
        say("no message matches")
