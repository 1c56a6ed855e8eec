"""Kaplan-Meier curves and the log-rank test, against statsmodels on the pooled rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

import nrc
from support import command, dealt_to_sites, trial


def survival(*arguments, **keys):
    return nrc.survival(*arguments, engine="in-process", **keys)


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.sets(st.integers(1, 25), min_size=2, max_size=8).map(sorted))
def test_the_curves_are_those_of_the_pooled_rows_on_the_grid(seed, times):
    rows = trial(seed, 300)
    rows = rows.assign(arm=rows.arm.where(rows.index % 9 > 0))
    curves = survival("Surv(time, status) ~ arm", dealt_to_sites(rows, seed), times=np.array(times), where="age > 50")
    rows = rows.query("age > 50").dropna()
    rounded = np.append(times, times[-1])[np.searchsorted(times, rows.time)]
    happened = (rows.status * (rows.time <= times[-1])).to_numpy()
    for group, own in rows.groupby("arm").indices.items():
        ours, theirs = curves[(curves.group == group) & (curves.events > 0)], SurvfuncRight(rounded[own], happened[own])
        np.testing.assert_allclose([ours.at_risk, ours.survival], [theirs.n_risk, theirs.surv_prob], atol=1e-12)
        alive = theirs.surv_prob > 0
        np.testing.assert_allclose(ours.std_err[alive], theirs.surv_prob_se[alive])
    test = curves.attrs["logrank"]
    assert (test["statistic"], test["pvalue"]) == pytest.approx(survdiff(rounded, happened, rows.arm.to_numpy()))
    assert (len(curves), curves.attrs["rows"], curves.attrs["total_rows"]) == (3 * len(times), len(rows), 300)


def test_the_intervals_are_those_of_the_leukaemia_trial():
    """The patients on 6-MP of Freireich and others (1963), whose log-log intervals Klein and Moeschberger give."""
    weeks = [6, 6, 6, 7, 10, 13, 16, 22, 23, 6, 9, 10, 11, 17, 19, 20, 25, 32, 32, 34, 35]
    rows = pd.DataFrame({"weeks": weeks, "relapsed": [1] * 9 + [0] * 12})
    curve = survival("Surv(weeks, relapsed) ~ 1", rows, times=range(1, 36)).set_index("time")
    assert curve.loc[23, ["survival", "lower", "upper"]].tolist() == pytest.approx([0.448, 0.188, 0.680], abs=5e-4)
    assert curve.loc[1, ["survival", "std_err", "lower", "upper"]].tolist() == [1, 0, 1, 1]


def test_groups_that_end_early_and_times_that_are_only_rounded():
    rows = pd.DataFrame({"t": [0.1 + 0.2, 0.3, 0.1, 5, 5, 0], "e": [1, 1, 0, 1, 0, 1], "a": [*"xxyzzz"], "b": 1})
    curves = survival("Surv(t, e) ~ a * b", rows, times=[0.3, 1])
    assert curves.group.unique().tolist() == ["a = x, b = 1", "a = y, b = 1", "a = z, b = 1"]
    assert curves.survival.tolist() == pytest.approx([0, 0, 1, 1, 2 / 3, 2 / 3]) and curves.lower[:2].isna().all()
    assert "not reliable" in " ".join(curves.attrs["warnings"])


def test_a_site_with_its_times_in_another_unit_is_named():
    rows = trial(0, 450).assign(ward=lambda rows: rows.index % 3)
    rows.loc[rows.ward == 2, "time"] *= 30
    for data, keys in (({str(ward): own for ward, own in rows.groupby("ward")}, {}), (rows, {"site": "ward"})):
        (warning,) = survival("Surv(time, status) ~ 1", data, times=[5, 10], **keys).attrs["warnings"]
        assert warning.startswith("site '2': 'time' is of another size")


@pytest.mark.parametrize(
    ("formula", "keys", "words"),
    [
        ("time ~ arm", {}, "needs Surv"),
        ("Surv(time, status) ~ .", {}, "needs Surv"),
        ("Surv(time, stage) ~ arm", {}, "must be 1 for an event"),
        ("Surv(exposure, status) ~ arm", {}, "is negative"),
        ("Surv(time, status) ~ dose", {}, "identifier"),
        ("Surv(time, status) ~ arm", {"weights": "copies"}, "no key 'weights'"),
        *(("Surv(time, status) ~ 1", {"times": bad}, "rising") for bad in ([], [3, 2], [-1], [np.nan], "7", 7, None)),
    ],
)
def test_a_refusal_names_its_cause(formula, keys, words):
    with pytest.raises(nrc.InputError, match=words):
        survival(formula, trial(0, 60), **{"times": [5], **keys})


@pytest.mark.slow
def test_the_command_writes_a_table_and_a_plot_that_keep_text_as_text():
    trial(0, 200).replace({"drug": "=$a$ <b>", "placebo": "_under"}).to_csv("rows.csv", index=False)
    asked = ["survival", "Surv(time, status) ~ arm", "rows.csv", "--times", "2,4,8,16"]
    done = command(*asked, "--csv", "curves.csv", "--plot", "curves.svg")
    assert "log-rank" in done.stdout and len(pd.read_csv("curves.csv")) == 12
    assert "\n=" not in Path("curves.csv").read_text() and Path("curves.svg").read_text().count("_under") == 2
    assert "no kind of picture" in command(*asked, "--plot", "curves.txt", code=2).stderr
    assert "commas" in command(*asked[:-1], "2 4", code=2).stderr
