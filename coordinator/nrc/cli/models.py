"""nrc fit, describe, survival and predict."""

import re
import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from nrc.cli.export import check_csv_file, check_plot_file, csv_file, write_coefficients, write_plot, write_table
from nrc.cli.options import PATH, as_json, assigned, out_folder, report_option, say, set_keys, show
from nrc.cli.standing import opened_study, study_options
from nrc.core.spawning.launcher import Launcher
from nrc_agent.common.errors import InputError, quoted

_site_column = click.option("--site", metavar="COLUMN", help="With one FILE: the column that names each row's site.")
_where = click.option("--where", metavar="CONDITION", help='Only these rows, as in "age >= 18".')
_codes = click.option(
    "--missing-code", "codes", multiple=True, metavar="[COLUMN=]VALUE", help="A value that counts as missing."
)


def _missing_codes(texts: Sequence[str]) -> list[str] | dict[str, list[str]] | None:
    """A value such as <=0.8 names no column."""
    by_column: dict[str, list[str]] = {}
    for text in texts:
        named = re.fullmatch(r"([^=]*[^=<>!\s])\s*=(.+)", text)
        column, value = named.groups() if named else ("*", text)
        by_column.setdefault(column, []).append(value)
    return by_column if by_column.keys() - {"*"} else list(texts) or None


@click.command()
@click.argument("formula")
@click.argument("files", nargs=-1, type=PATH, metavar="[FILE...]")
@click.option(
    "--family",
    default="gaussian",
    metavar="F",
    help="gaussian (default), binomial, poisson, multinomial, cox, huber, quantile, hinge.",
)
@_site_column
@_where
@click.option("--weights", metavar="COLUMN", help="How often each row counts; with robust errors, its sampling weight.")
@click.option(
    "--errors", type=click.Choice(["model", "robust"]), help="model (default), or robust for the sandwich, HC0."
)
@click.option("--cluster", metavar="COLUMN", help="Errors that allow for rows with one value being alike.")
@click.option("--by-site", is_flag=True, default=None, help="Also fit each site alone, which reveals its own results.")
@click.option("--offset", metavar="COLUMN", help="Added to each row's prediction, such as the log of its exposure.")
@click.option(
    "--reference", multiple=True, metavar="COLUMN=LEVEL", help="A column's reference level; by default its first."
)
@click.option("--missing", type=click.Choice(["drop", "refuse"]), help="Rows with a gap; by default they are dropped.")
@_codes
@click.option("--quantile", type=float, metavar="Q", help="For that family; by default 0.5, the median.")
@click.option("--gamma", type=float, metavar="G", help="A ridge penalty, at each site; default 0.")
@click.option("--l1", type=float, metavar="L", help="A lasso penalty, at each site; default 0.")
@click.option("--masked/--no-masked", default=True, help="Hide each site's sums from all others (default).")
@study_options
@set_keys
@out_folder
@csv_file
@as_json
@report_option
def fit(
    formula: str,
    files: Sequence[Path],
    family: str,
    site: str | None,
    reference: Sequence[str],
    codes: Sequence[str],
    masked: bool,
    assignments: Sequence[str],
    out: Path | None,
    csv: Path | None,
    as_json: bool,
    report: bool,
    study: Path | None,
    key: Path | None,
    timeout: float | None,
    listen: str | None,
    **cost: Any,
) -> None:
    """Fit one model to several sites' files, with an agent for each.

    \b
    nrc fit "died ~ age + C(stage)" north.csv royal.csv west.csv --family binomial
    """
    for text in (text for text in reference if "=" not in text):
        raise InputError(f"--reference {quoted(text)} names no level. Write it as column=level.")
    cost |= {
        "missing_codes": _missing_codes(codes),
        "reference": dict(text.split("=", 1) for text in reference) or None,
    }
    check_csv_file(csv, [*files, *filter(None, (study, key))])
    started_at = time.monotonic()
    with opened_study(files, study, key, timeout, listen) as sites, nullcontext() if sites else Launcher() as launcher:
        from nrc.api.fit import Fit
        from nrc.cli.screen import Screen, draw_report, json_if_refused, leave, show_result
        from nrc.jobs.job import Job

        keys = {f"cost.{name}": value for name, value in cost.items() if value is not None}
        keys |= assigned(assignments)
        with json_if_refused(as_json), Screen() as screen:
            result = Fit(formula, sites or list(files), family, site, masked, keys).run(
                Job(launcher, screen, started_at), out
            )
    write_coefficients(csv, result)
    show_result(result, as_json)
    if report:
        draw_report(result)
    leave(result)


def _reading_keys(where: str | None, codes: Sequence[str], assignments: Sequence[str]) -> dict[str, Any]:
    """Returns the keys of [cost] by which a description or survival curves read their rows."""
    given = {name.removeprefix("cost."): value for name, value in assigned(assignments).items()}
    return {"where": where, "missing_codes": _missing_codes(codes), **given}


@click.command()
@click.argument("variables")
@click.argument("files", nargs=-1, type=PATH, metavar="[FILE...]")
@click.option("--by", metavar="COLUMN", help="The column that gives the groups, or site.")
@_where
@_site_column
@_codes
@study_options
@set_keys
@csv_file
def describe(
    variables: str,
    files: Sequence[Path],
    by: str | None,
    where: str | None,
    site: str | None,
    codes: Sequence[str],
    assignments: Sequence[str],
    csv: Path | None,
    study: Path | None,
    key: Path | None,
    timeout: float | None,
    listen: str | None,
) -> None:
    """Describe several sites' rows, as Table 1 of a paper does.

    \b
    nrc describe "age + C(sex)" north.csv royal.csv west.csv --by died
    """
    check_csv_file(csv, [*files, *filter(None, (study, key))])
    with opened_study(files, study, key, timeout, listen) as sites, nullcontext() if sites else Launcher() as launcher:
        from nrc.api.analyse import analyse
        from nrc.api.describe import description_in, keys_of
        from nrc.cli.screen import Screen
        from nrc.sites.table_one import as_text
        from nrc_stats.analyses.description import Describing
        from nrc_stats.analyses.description.task import Line

        keys = keys_of(variables, by, _reading_keys(where, codes, assignments))
        description = description_in(analyse(Describing(keys), sites or list(files), site, launcher, Screen().waiting))
    for warning in description.warnings:
        say(f"notice: {warning}")
    if csv:
        write_table(csv, Line._fields, description.lines)
    show(as_text(description))


def _times_in(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--times is {quoted(text)}. Give numbers with commas between them, as in 7,14,30.") from None


@click.command()
@click.argument("formula")
@click.argument("files", nargs=-1, type=PATH, metavar="[FILE...]")
@click.option("--times", required=True, metavar="T,T,...", help="Each row's time is rounded up to the next of these.")
@_where
@_site_column
@_codes
@study_options
@set_keys
@csv_file
@click.option("--plot", type=PATH, metavar="FILE", help="Also draw the curves there: .png, .svg or .pdf.")
def survival(
    formula: str,
    files: Sequence[Path],
    times: str,
    where: str | None,
    site: str | None,
    codes: Sequence[str],
    assignments: Sequence[str],
    csv: Path | None,
    plot: Path | None,
    study: Path | None,
    key: Path | None,
    timeout: float | None,
    listen: str | None,
) -> None:
    """Give Kaplan-Meier curves and the log-rank test, for several sites' rows.

    \b
    nrc survival "Surv(days, died) ~ arm" north.csv royal.csv west.csv --times 7,14,30
    """
    inputs = [*files, *filter(None, (study, key))]
    check_csv_file(csv, inputs)
    check_plot_file(plot, inputs)
    grid = _times_in(times)
    with opened_study(files, study, key, timeout, listen) as sites, nullcontext() if sites else Launcher() as launcher:
        from nrc.api.analyse import analyse
        from nrc.api.survival import curves_in, keys_of
        from nrc.cli.screen import Screen
        from nrc.reports.survival import as_figure, as_text
        from nrc_stats.analyses.survival import Survival
        from nrc_stats.analyses.survival.curves import Point

        keys = keys_of(formula, grid, _reading_keys(where, codes, assignments))
        curves = curves_in(analyse(Survival(keys), sites or list(files), site, launcher, Screen().waiting))
    for warning in curves.warnings:
        say(f"notice: {warning}")
    if csv:
        write_table(csv, Point._fields, curves.points)
    if plot:
        write_plot(plot, as_figure(curves))
    show(as_text(curves))


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.argument("file", type=PATH)
@set_keys
def predict(folder: Path, file: Path, assignments: Sequence[str]) -> None:
    """Print, as CSV, what the model in DIR predicts for each row of FILE.

    FILE is read as the fit's own files were. --set changes that, as in cost.decimal=",".
    """
    from nrc.common.text import csv_line
    from nrc.core.log.record import read_record
    from nrc.results.models.prediction import predict
    from nrc_stats.tables.formats import STEERING

    record = read_record(folder)
    for key, value in assigned(assignments).items():
        if (own := key.removeprefix("cost.")) not in (*STEERING, "format", "missing", "missing_codes", "levels"):
            raise InputError(f"--set {quoted(key)} would change the model. Set only how the file is read.")
        record.scenario["cost"][own] = value
    predicted = predict(record, file, own_form=False)
    for warning in predicted.warnings:
        say(f"notice: {warning}")
    rows = zip(*(predicted.with_gaps(column, "") for column in predicted.columns.values()), strict=True)
    show("".join(map(csv_line, [predicted.columns, *rows])).removesuffix("\n"))
