"""--csv and --plot: a table for a spreadsheet, and a picture for a paper."""

import os
from collections.abc import Iterable, Sequence
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nrc.cli.options import PATH, say
from nrc_agent.common.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nrc.results.result import Result

_PICTURES = (".png", ".svg", ".pdf")

csv_file = click.option("--csv", type=PATH, metavar="FILE", help="Also write the table there, in full precision.")


def check_csv_file(path: Path | None, inputs: Iterable[Path]) -> None:
    """Before the work is done."""
    if path is not None:
        _check_output("--csv", path, inputs)


def check_plot_file(path: Path | None, inputs: Iterable[Path]) -> None:
    if path is None:
        return
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot: {path} is no kind of picture. End its name in one of {', '.join(_PICTURES)}.")
    _check_output("--plot", path, inputs)


def _check_output(flag: str, path: Path, inputs: Iterable[Path]) -> None:
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(
            f"{flag}: cannot write {path}. Name a file in a folder that exists, and that you may write in."
        )
    if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
        raise InputError(f"{flag}: {path} is one of the inputs, and would be overwritten. Name another file.")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """What is unknown is an empty cell."""
    from nrc.common.text import write_csv

    write_csv(path, header, (["" if isinstance(cell, float) and isnan(cell) else cell for cell in row] for row in rows))
    say(f"wrote {path}")


def write_plot(path: Path, figure: "Figure") -> None:
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"--plot: cannot write {path}: {error.strerror}. Name another file.") from None
    say(f"wrote {path}")


def write_coefficients(path: Path | None, result: "Result") -> None:
    from nrc.results.result import exit_code

    if path and exit_code(result):
        say(f"notice: there is no result, so {path} was not written")
    elif path:
        columns = result.coefficients.columns()
        rows = zip(result.variables, *(column.tolist() for column in columns.values()), strict=True)
        write_table(path, ["variable", *columns], rows)
