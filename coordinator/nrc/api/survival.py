"""Kaplan-Meier curves, from several sites' tables."""

from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

from nrc.api.analyse import analyse
from nrc.api.notices import warn
from nrc.api.runs import EngineName
from nrc.api.tables import engine_for
from nrc.common.wording import in_pythons_words
from nrc.core.spawning.launcher import Launcher
from nrc.sites.dialogue import Answered
from nrc_agent.common.keys import Tables
from nrc_scenarios.scenario import plain
from nrc_stats.analyses.survival import Survival
from nrc_stats.analyses.survival.curves import Curves, Point
from nrc_stats.tables.reading import Column


def keys_of(formula: str, times: object, keys: Tables) -> Tables:
    listed = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else times
    return {
        key: plain(value) for key, value in {**keys, "formula": formula, "times": listed}.items() if value is not None
    }


def curves_in(answered: Answered[Curves]) -> Curves:
    return answered.result._replace(warnings=[*answered.result.warnings, *answered.warnings])


@in_pythons_words
def survival(
    formula: str,
    data: Any,
    times: Iterable[float],
    where: str | None = None,
    *,
    site: Column | None = None,
    engine: EngineName = "processes",
    **reading: Any,
) -> Any:
    """Give Kaplan-Meier curves and the log-rank test, for the rows of several sites.

    A row's time is rounded up to the next of the `times`, and a row beyond the last is censored there. So only masked
    counts leave a site, and no patient's own time. A row with a missing value is dropped.

    Args:
        formula: Such as "Surv(days, died) ~ arm", for a curve in each arm. With "~ 1" there is one curve, and with
            "~ arm + sex" one for each combination.
        data: As for `fit`.
        times: Rising numbers, in the unit of the time's column.
        where: Only these rows, as in "age >= 18".
        site, engine: As for `fit`.
        **reading: Keys of [cost] that say how a table is read, such as `missing_codes` and `levels`.

    Returns:
        A DataFrame with a row for each `group` and `time`. `at_risk` counts the rows that were still followed after the
        time before, and `events` their events up to this one. `survival` is the estimate, `std_err` is Greenwood's
        error, and `lower` and `upper` bound the log-log interval at 95 %. `attrs["logrank"]` has the test's
        `statistic`, `pvalue` and `df`. `attrs` also has the `warnings`, and the four counts of rows.

    >>> import nrc, pandas
    >>> rows = pandas.DataFrame({"days": [3, 5, 9, 12, 20], "died": [1, 0, 1, 1, 0]})
    >>> nrc.survival("Surv(days, died) ~ 1", rows, times=[7, 14]).survival.round(3).tolist()
    [0.8, 0.267]
    """
    analysis = Survival(keys_of(formula, times, {**reading, "where": where}))
    with Launcher() if engine_for(data, engine) == "processes" else nullcontext() as launcher:
        curves = curves_in(analyse(analysis, data, site, launcher))
    for text in curves.warnings:
        warn(text)
    import pandas

    frame = pandas.DataFrame(curves.points, columns=Point._fields)
    frame.attrs = {
        "logrank": curves.logrank._asdict(),
        "total_rows": curves.rows + curves.excluded + curves.dropped,
        "excluded": curves.excluded,
        "dropped": curves.dropped,
        "rows": curves.rows,
        "warnings": curves.warnings,
    }
    return frame
