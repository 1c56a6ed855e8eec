"""Table 1, against pandas and SciPy on the pooled rows."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.oneway import anova_oneway

import nrc
from nrc.sites.dialogue import Dialogue
from nrc.sites.sites import SitesInProcess
from nrc_agent.aggregation.secure import fixed_point
from nrc_protocol import study
from nrc_stats.tables import large_text
from nrc_stats.tables.formats import text
from support import command, dealt_to_sites, trial


def describe(*arguments, **keys):
    return nrc.describe(*arguments, engine="in-process", **keys)


def assert_numbers(line, values):
    assert (line.n, line.missing) == (values.count(), values.isna().sum())
    assert line["mean"] == pytest.approx(values.mean(), rel=1e-12, abs=1e-12 * values.std())
    assert line.sd == pytest.approx(values.std(), rel=1e-6)
    found = line[["q1", "median", "q3"]].astype(float)
    right = values.quantile([0.25, 0.5, 0.75]).to_numpy()
    np.testing.assert_allclose(found, right, rtol=1e-14, atol=0.002 * (right[2] - right[0]))


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from(["sick", "arm", "site"]), st.sampled_from([1e-20, 1.0, 1e20]))
def test_a_description_is_that_of_the_pooled_rows(seed, by, unit):
    random = np.random.default_rng(seed)
    rows = trial(seed, 300).assign(skewed=unit * random.pareto(0.7, 300), date=1.7e9 + random.normal(0, 30, 300))
    rows = rows.assign(**{name: rows[name].where(random.random(300) > 0.1) for name in ("skewed", "grade", "visits")})
    sites = dealt_to_sites(rows, seed, least=30)
    rows = pd.concat([own.assign(site=name) for name, own in sites.items()]).query("age > 50")
    table = describe(["skewed", "date", "visits", "grade"], sites, by=by, where="age > 50")
    groups = {str(name): part for name, part in rows.groupby(by)}
    for _, line in table.iterrows():
        values = (groups | {"all": rows})[line.group][line.variable]
        if line.variable == "grade":
            count = (values == line.level).sum()
            assert (line.n, line.missing, line.percent) == pytest.approx(
                (count, values.isna().sum(), 100 * count / values.count())
            )
        else:
            assert_numbers(line, values)
    p = table.query("group == 'all'").groupby("variable").p_value.first()
    assert p["grade"] == pytest.approx(
        stats.chi2_contingency(pd.crosstab(rows.grade.values, rows[by].values), correction=False).pvalue
    )
    samples = [part.visits.dropna() for part in groups.values()]
    assert p["visits"] == pytest.approx(anova_oneway(samples, use_var="unequal").pvalue)
    assert table.query("group != 'all'").p_value.isna().all() and table.attrs["excluded"] == 300 - len(rows)


def test_what_cannot_be_known_is_not_invented():
    rows = trial(1, 90).assign(constant=0.1, empty=np.nan, group=["all", None] + ["many"] * 88)
    sites = dealt_to_sites(rows, 1)
    sites["a"] = sites["a"].assign(arm=None, age="old")
    table = describe("constant + empty + arm + age", sites, by="group")
    lines = table.query("group == 'all'").groupby("variable").first()
    assert list(lines.loc["constant", ["mean", "sd", "median"]]) == [0.1, 0, 0.1]
    assert (lines.n["empty"], lines.missing["arm"], lines.missing["age"]) == (0, len(sites["a"]), len(sites["a"]))
    assert lines.loc[["constant", "empty"], "p_value"].isna().all() and np.isnan(lines["mean"]["empty"])
    assert table.query("group == 'group = all'")[["sd", "median"]].isna().all(axis=None)
    warnings = " ".join(table.attrs["warnings"])
    for cause in ("'empty' is missing in every row", "holds only text", "gives? them away", "'group' is missing in 1 "):
        assert pd.Series([warnings]).str.contains(cause).all(), warnings


def test_terms_odd_names_categories_and_codes():
    rows = trial(2).rename(columns={"dose": "dose (mg)"}).assign(clinic=np.arange(400) % 3)
    rows["arm"] = pd.Categorical(rows.arm, ["placebo", "drug", "Z ray"])
    columns = ["dose (mg)", "arm", "I(age / 10)", "factor(stage)"]
    table = describe(columns, rows, by="site", site="clinic", missing_codes={"stage": [3]}).query("group == '1'")
    assert list(table.level.dropna()) == ["placebo", "drug", "Z ray", "1", "2"]
    assert_numbers(table.iloc[0], rows.query("clinic == 1")["dose (mg)"])
    assert list(describe("age", rows, by="cut(age, [0, 60, inf])").group) == ["all", "(0, 60]", "(60, inf]"]


@pytest.mark.parametrize(
    ("columns", "keys", "cause"),
    [
        ("agee", {}, "no such column. Did you mean 'age'"),
        ("age", {"by": "amount"}, "different values"),
        ("age", {"where": "age > 200"}, "No row meets"),
        ("sick ~ age", {}, "name the groups with by"),
        ("age * arm", {}, "no list of variables"),
        ([], {}, "nothing to describe"),
        ([3], {}, "Pass its name"),
        ("age", {"weights": "dose"}, "no key 'weights'"),
        ("I(age * 1e40)", {}, "units nearer to 1"),
    ],
)
def test_a_refusal_names_its_cause(columns, keys, cause):
    with pytest.raises(nrc.InputError, match=cause):
        describe(columns, dealt_to_sites(trial(3, 120), 3), **keys)


def test_a_large_file_with_gaps_reads_as_a_small_one(monkeypatch):
    rows = trial(4)
    rows = rows.assign(dose=rows.dose.where(rows.index % 5 > 0), grade=rows.grade.where(rows.index % 7 > 0))
    rows.to_csv("rows.csv", index=False)
    arguments = {"by": "grade", "where": "stage > 1", "missing_codes": {"visits": [0]}}
    small = describe("dose + arm + visits", "rows.csv", **arguments)
    monkeypatch.setattr(text, "LARGE_BYTES", 0)
    monkeypatch.delattr(large_text.TextTable.__mro__[1], "_whole_columns_by_cell")
    assert describe("dose + arm + visits", "rows.csv", **arguments).equals(small)


def test_only_masked_terms_leave_and_the_totals_do_not_depend_on_the_dealing(monkeypatch):
    exchange, terms = SitesInProcess.exchange, []

    def recorded(self, step, order):
        replies = exchange(self, step, order)
        if isinstance(order, study.Ask):
            terms.append([reply.masked for reply in replies.values()])
        return replies

    monkeypatch.setattr(SitesInProcess, "exchange", recorded)
    totals = []
    for seed in (1, 2):
        terms.clear()
        describe("age + arm", dealt_to_sites(trial(5), seed), by="sick")
        assert all(np.isnan(fixed_point.decode(term)).all() for own in terms for term in own)
        totals.append(np.concatenate([fixed_point.decode(fixed_point.add(own))[:-1] for own in terms]))
    np.testing.assert_allclose(*totals, rtol=1e-10, atol=1e-10)


@pytest.mark.slow
def test_it_reads_well_and_keeps_text_as_text():
    rows = trial(6).assign(arm=lambda rows: rows.arm.replace({"drug": "<b>\x1b[2J", "placebo": "=1+1"}))
    sites = dealt_to_sites(rows, 6)
    table = describe("age + arm", sites, by="site")
    assert "<b>" not in table._repr_html_() and "mean (sd)" in table._repr_html_()
    assert max(map(len, repr(table).splitlines())) <= 80 and "\x1b" not in repr(table)
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table) and type(table.head()) is pd.DataFrame
    table["n"] = 0
    assert "mean (sd)" not in repr(table)
    for name, own in sites.items():
        own.to_csv(f"{name}.csv", index=False)
    done = command("describe", "age + arm", *sorted(Path().glob("*.csv")), "--by", "sick", "--csv", "one.txt")
    assert "quartiles" in done.stdout and "'=1+1" in set(pd.read_csv("one.txt").level)


@pytest.mark.slow
def test_its_processes_give_the_same_and_are_gone_afterwards():
    sites, before = dealt_to_sites(trial(7), 7), psutil.Process().children(recursive=True)
    assert nrc.describe("age + arm", sites, by="sick").equals(describe("age + arm", sites, by="sick"))
    with pytest.raises(nrc.InputError, match="no such column"):
        nrc.describe("agee", sites)
    assert set(psutil.Process().children(recursive=True)) <= set(before)


COLUMNS = {
    "normal": (14, lambda random: random.normal(60, 9, 500)),
    "whole": (14, lambda random: random.poisson(3, 500)),
    "mostly zero": (14, lambda random: random.exponential(1, 500) * (random.random(500) < 0.1)),
    "skewed": (20, lambda random: random.lognormal(0, 3, 500)),
    "three": (20, lambda random: random.normal(size=3)),
    "outlier": (40, lambda random: np.append(1e6 + random.normal(size=500), 1e15)),
    "tied at a third": (40, lambda random: np.where(random.random(500) < 0.1, random.normal(size=500), 1 / 3)),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_quartiles_are_right_in_few_passes(kind, monkeypatch):
    most_passes, draw = COLUMNS[kind]
    values = pd.Series(draw(np.random.default_rng(0)), dtype=float)
    passes, ask = [], Dialogue.ask
    monkeypatch.setattr(Dialogue, "ask", lambda *arguments: passes.append(1) or ask(*arguments))
    table = describe("v", values.to_frame("v"))
    assert_numbers(table.iloc[0], values)
    assert len(passes) <= most_passes


def test_the_quartiles_of_a_skewed_column_show_their_digits():
    assert "0.025 to 0.075" in repr(describe("v", pd.DataFrame({"v": [*np.arange(100) / 1000, 1e6]})))
