"""Subgroups, robust errors, tests and sites' own estimates, against statsmodels on the pooled rows."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

import nrc
from nrc_agent.costs.share import Rows
from nrc_stats.models.families.cox import CoxCost
from support import command, dealt_to_sites, trial

GLMS = {
    "gaussian": ("amount", sm.families.Gaussian),
    "binomial": ("sick", sm.families.Binomial),
    "poisson": ("visits", sm.families.Poisson),
}
SEEDS = st.integers(0, 10_000)


def fit(formula, sites, family="gaussian", **keys):
    return nrc.fit(formula, sites, family, engine="in-process", **keys)


def pooled(sites):
    return pd.concat([rows.assign(site=name) for name, rows in sites.items()], ignore_index=True)


def assert_same(ours, theirs, rtol=1e-5):
    assert ours.status == "converged", ours.message
    names = ["Intercept" if name == "intercept" else name for name in ours.variables]
    np.testing.assert_allclose(ours.params, theirs.params[names], rtol=rtol)
    covariance, scales = theirs.cov_params().loc[names, names], np.outer(ours.bse, ours.bse)
    np.testing.assert_allclose(ours.cov_params() / scales, covariance / scales, atol=rtol)
    np.testing.assert_allclose(ours.pvalues, theirs.pvalues[names], rtol=1e-3, atol=1e-12)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(list(GLMS)), st.sampled_from(["model", "robust", "cluster"]), st.booleans())
def test_a_study_of_a_subgroup_matches_statsmodels(seed, family, errors, masked):
    sites = dealt_to_sites(trial(seed).assign(ward=lambda rows: [f"w{row % 11}" for row in rows.index]), seed)
    rows = pooled(sites).query("age > 50 and arm != 'Z ray'")
    formula = f"{GLMS[family][0]} ~ age + C(stage) * arm"
    groups = rows.groupby(["site", "ward"]).ngroup()
    keys, weights, options = {
        "model": ({}, None, {"use_t": family == "gaussian"}),
        "robust": ({"errors": "robust", "weights": "dose"}, rows.dose, {"cov_type": "HC0"}),
        "cluster": ({"cluster": "ward"}, None, {"cov_type": "cluster", "cov_kwds": {"groups": groups}}),
    }[errors]
    theirs = smf.glm(formula, rows, family=GLMS[family][1](), var_weights=weights).fit(tol=1e-13, **options)
    ours = fit(formula, sites, family, where="age > 50 and arm != 'Z ray'", masked=masked, **keys)
    assert_same(ours, theirs)
    assert (ours.nobs, ours.llf, ours.aic) == pytest.approx((theirs.nobs, theirs.llf, theirs.aic))
    assert (ours.model["total_rows"], ours.model["excluded"], ours.model["errors"]) == (400, 400 - len(rows), errors)
    theirs = theirs.model.fit(tol=1e-13, **options | {"use_t": False})  # so that its tests are χ², not F
    tests = theirs.wald_test_terms(scalar=True).table.rename(index={"Intercept": "intercept"})
    table = ours.wald_test_terms().loc[tests.index]
    np.testing.assert_allclose(
        table, tests[["statistic", "df_constraint", "pvalue"]].astype(float), rtol=1e-3, atol=1e-9
    )


@pytest.mark.parametrize("rows", [500, 70_000])
def test_clustered_errors_with_sampling_weights_and_long_identifiers(rows):
    frame = trial(1, rows).assign(patient=10**17 + np.arange(rows) // 3, clinic=np.arange(rows) // 6 % 3)
    ours = fit("amount ~ age", frame, site="clinic", cluster="patient", weights="dose")
    model = smf.wls("amount ~ age", frame, weights=frame.dose)
    assert_same(ours, model.fit(cov_type="cluster", cov_kwds={"groups": frame.patient - 10**17}))
    assert ours.model["clusters"] == frame.patient.nunique()


def test_robust_errors_of_a_multinomial_model():
    rows = trial(2)
    ours = fit("grade ~ age + dose", dealt_to_sites(rows, 2), "multinomial", errors="robust")
    design = rows[["age", "dose"]].assign(intercept=1.0)
    theirs = sm.MNLogit(rows.grade, design).fit(disp=0, cov_type="HC0", tol=1e-12)
    np.testing.assert_allclose(ours.bse, theirs.bse.T.to_numpy().ravel(), rtol=1e-5)
    assert ours.wald_test_terms().df.to_dict() == {"age": 2, "dose": 2, "intercept": 2}


def test_clustered_errors_of_a_cox_model():
    rows = trial(3).assign(time=lambda rows: rows.time + rows.dose / 100, ward=lambda rows: rows.index // 3 % 15)
    rows["clinic"] = rows.index % 3
    ours = fit("Surv(time, status) ~ age + dose", rows, "cox", site="clinic", cluster="ward")
    model = sm.PHReg(rows.time, rows[["age", "dose"]], rows.status, strata=rows.clinic)
    # statsmodels' own clustered errors are NaN if a row is censored before the first event, whose score is 0.
    scores = pd.DataFrame(model.score_residuals(model.fit().params)).groupby([rows.clinic, rows.ward]).sum()
    influences = np.linalg.solve(model.hessian(ours.x), scores.T)
    np.testing.assert_allclose(ours.cov_params(), influences @ influences.T, rtol=1e-5)


def cox_cost(rows, weights):
    roles = {"event": rows.status.to_numpy(float), "weights": weights}
    return CoxCost(Rows.of(rows[["age", "dose"]].to_numpy(), rows.time.to_numpy(), roles), 0.0, is_sampled=True)


def jackknife_covariance(rows, result):
    """Each cluster's score is the gradient's derivative by that cluster's weight."""
    scores, hessian = [], 0
    for _, own in rows.groupby("clinic"):
        weights = own.weight.to_numpy()
        hessian += cox_cost(own, weights).newton(result.x)[1]
        for ward in own.ward.unique():
            up, down = (cox_cost(own, weights * (1 + step * (own.ward == ward).to_numpy())) for step in (1e-5, -1e-5))
            scores.append((up.gradient(result.x) - down.gradient(result.x)) / 2e-5)
    influences = np.linalg.solve(hessian, np.transpose(scores))
    return influences @ influences.T


def test_a_cox_model_with_ties_and_sampling_weights():
    rows = trial(4, 150).assign(clinic=lambda rows: rows.index % 3, ward=range(150))
    rows["weight"] = np.exp(rows.exposure)
    ours = fit("Surv(time, status) ~ age + dose", rows, "cox", site="clinic", weights="weight", errors="robust")
    np.testing.assert_allclose(ours.cov_params(), jackknife_covariance(rows, ours), rtol=1e-4)
    plain = fit("Surv(time, status) ~ age + dose", rows, "cox", site="clinic")
    doubled = fit(
        "Surv(time, status) ~ age + dose",
        rows.assign(weight=2.5),
        "cox",
        site="clinic",
        weights="weight",
        errors="robust",
    )
    np.testing.assert_allclose(doubled.params, plain.params, rtol=1e-6)


def test_robust_errors_take_one_more_pass():
    sites = dealt_to_sites(trial(5), 5)
    plain, robust = (fit("sick ~ age + arm", sites, "binomial", **keys) for keys in ({}, {"errors": "robust"}))
    assert robust.rounds == plain.rounds + 2


def test_overdispersed_counts_and_sampling_weights_point_to_robust_errors():
    rows = trial(6)
    rows["spread"] = np.random.default_rng(0).negative_binomial(0.3, 0.5, len(rows))
    sites = dealt_to_sites(rows, 6)
    assert not fit("visits ~ age + arm + log(dose)", sites, "poisson").warnings
    for formula, keys in (("spread ~ age", {}), ("visits ~ age + arm + log(dose)", {"weights": "dose"})):
        assert 'errors="robust"' in " ".join(fit(formula, sites, "poisson", **keys).warnings)
        assert not fit(formula, sites, "poisson", errors="robust", **keys).warnings


def test_where_has_three_values_and_each_row_is_counted_once():
    rows = trial(7).astype({"age": object})
    rows.loc[:19, "age"] = None
    rows.loc[10:39, "amount"] = None
    rows.loc[100:109, "dose"] = 0.0
    result = fit(
        "amount ~ log(dose)", dealt_to_sites(rows, 7), where="dose > 0 and log(dose) < 1 and (age > 55 or stage == 1)"
    )
    in_range = (rows.dose > 0) & (rows.dose < np.e)
    met = in_range & ((rows.age.astype(float) > 55) | (rows.stage == 1))
    unknown = in_range & ~met & rows.age.isna()
    counts = [result.model[key] for key in ("rows", "dropped", "excluded", "total_rows")]
    assert counts == [
        (met & rows.amount.notna()).sum(),
        (unknown | met & rows.amount.isna()).sum(),
        (~met & ~unknown).sum(),
        400,
    ]
    assert f"of 400: {counts[2]} excluded, {counts[1]} dropped" in result.fitted


def test_a_gap_in_an_excluded_row_is_not_refused():
    rows = trial(8)
    rows.loc[rows.stage == 1, "dose"] = None
    assert fit("amount ~ dose", dealt_to_sites(rows, 8), where="stage > 1", missing="refuse").model["dropped"] == 0
    with pytest.raises(nrc.InputError, match=r"row \d+ of the data, column 'dose'"):
        fit("amount ~ age", dealt_to_sites(rows, 8), where="dose > 1", missing="refuse")


def test_the_site_is_a_term_a_condition_and_a_cluster():
    sites = dealt_to_sites(trial(9), 9)
    rows = pooled(sites)
    theirs = smf.ols("amount ~ age + site", rows).fit()
    for ours in (
        fit("amount ~ age + site", sites),
        fit("amount ~ age + site", rows.rename(columns={"site": "clinic"}), site="clinic"),
    ):
        assert_same(ours, theirs)
        assert not ours.warnings
        np.testing.assert_allclose(ours.predict(rows), theirs.predict(rows), atol=1e-6)
    assert_same(
        fit("amount ~ age", sites, where="site != 'a'"), smf.ols("amount ~ age", rows.query("site != 'a'")).fit()
    )
    assert "site" not in " ".join(
        fit("amount ~ .", {name: own[["amount", "age"]] for name, own in sites.items()}, where="site != 'z'").variables
    )
    assert "clusters" in " ".join(fit("amount ~ age", sites, cluster="site").warnings)


@pytest.mark.parametrize(
    ("formula", "keys", "cause"),
    [
        ("amount ~ age", {"where": "age > 200"}, "No row meets where"),
        ("amount ~ age", {"where": "agee > 2"}, "where names 'agee'.*Did you mean 'age'"),
        ("amount ~ age", {"where": "age = 2"}, "write =="),
        ("amount ~ age", {"where": "age"}, "not just true or false"),
        ("amount ~ age", {"where": "__import__('os').mkdir('ran')"}, "not allowed"),
        ("amount ~ age", {"where": "site == 'a'", "cluster": "site"}, "single cluster"),
        ("amount ~ age", {"cluster": "wart"}, "no such column"),
        ("amount ~ age", {"errors": "robust", "gamma": 1}, "needs standard errors"),
        ("amount ~ age", {"errors": "HC3"}, "errors cannot be"),
        ("amount ~ bs(age, knots=[60], lower_bound=50, upper_bound=99)", {}, "'age' is outside the spline's bounds"),
        ("amount ~ bs(age, df=4)", {}, "needs its knots"),
        ("amount ~ bs(age, knots=[9], lower_bound=10, upper_bound=99)", {}, "between"),
        ("amount ~ cut(age, 3)", {}, "needs the edges"),
        ("amount ~ I(cut(age, [0, 99]) * 2)", {}, "whole term"),
        ("cut(age, [0, 50, 99]) ~ dose", {}, "gives bands"),
    ],
)
def test_a_refusal_names_its_cause(formula, keys, cause):
    with pytest.raises(nrc.InputError, match=cause):
        fit(formula, dealt_to_sites(trial(10, 120), 10), **keys)
    assert not Path("ran").exists()


def test_a_cluster_is_never_cut_up_at_random():
    trial(0).to_csv("all.csv", index=False)
    cost = {"kind": "least-squares", "data": "all.csv", "formula": "amount ~ age", "gamma": 0, "cluster": "stage"}
    with pytest.raises(nrc.InputError, match="each cluster's rows at one agent"):
        nrc.run(nrc.Scenario(topology={"kind": "ring", "agents": 3}, cost=cost), engine="in-process")


@pytest.mark.parametrize(
    "terms",
    [
        "bs(age, knots=[55, 65], lower_bound=20, upper_bound=100) * arm",
        "bs(age, knots=[60], degree=1, include_intercept=True, lower_bound=20, upper_bound=100) - 1",
    ],
)
def test_splines_are_patsys(terms):
    rows = trial(11)
    ours, theirs = fit(f"amount ~ {terms}", dealt_to_sites(rows, 11)), smf.ols(f"amount ~ {terms}", rows).fit()
    assert_same(ours, theirs, rtol=1e-4)
    assert set(ours.wald_test_terms().index) - {"intercept"} == set(theirs.wald_test_terms(scalar=True).table.index) - {
        "Intercept"
    }
    with pytest.raises(nrc.InputError, match="outside the spline's bounds"):
        ours.predict(rows.assign(age=101))


@pytest.mark.parametrize("options", ["", ", right=False", ", labels=['young', 'middle', 'old'], include_lowest=True"])
def test_bands_are_pandas(options):
    rows = trial(12).assign(age=lambda rows: rows.age.round())
    rows["band"] = eval(f"pd.cut(rows.age, [45, 55, 65, np.inf]{options})")
    ours = fit(f"amount ~ cut(age, [45, 55, 65, inf]{options}) + factor(stage)", dealt_to_sites(rows, 12))
    theirs = smf.ols("amount ~ band + C(stage)", rows).fit()
    np.testing.assert_allclose(ours.params, np.roll(theirs.params, -1), rtol=1e-6)
    assert ours.model["dropped"] == rows.band.isna().sum() and "in no band" in " ".join(ours.warnings)
    np.testing.assert_allclose(ours.predict(rows), theirs.predict(rows), atol=1e-6)


@settings(max_examples=5)
@given(SEEDS, st.booleans())
def test_each_sites_own_estimates_and_their_heterogeneity(seed, masked):
    sites = dealt_to_sites(trial(seed, 900), seed, least=150)
    lacking = trial(seed + 1).query("arm != 'drug'")
    ours = fit("sick ~ age + arm", sites | {"odd": lacking}, "binomial", by_site=True, errors="robust", masked=masked)
    assert "'odd' cannot be fitted alone" in " ".join(ours.warnings)
    own = [smf.logit("sick ~ age + arm", rows).fit(disp=0, cov_type="HC0") for rows in sites.values()]
    estimates, errors = np.array([(one.params["age"], one.bse["age"]) for one in own]).T
    table = ours.sites.query("variable == 'age'")
    assert list(table.site) == list(sites)
    np.testing.assert_allclose(table[["estimate", "std_err"]].T, [estimates, errors], rtol=1e-5)
    combined = combine_effects(estimates, errors**2)
    expected = [combined.q, stats.chi2.sf(combined.q, len(own) - 1), max(combined.i2, 0)]
    np.testing.assert_allclose(ours.heterogeneity.loc["age", ["q", "pvalue", "i2"]], expected, rtol=1e-3, atol=1e-9)


def test_no_sites_own_estimate_is_made_unasked():
    result = fit("amount ~ age", dealt_to_sites(trial(13), 13))
    assert result.model["sites"] is None
    with pytest.raises(nrc.InputError, match="by_site=True"):
        result.sites  # noqa: B018


def test_only_nested_fits_of_the_same_rows_are_compared():
    rows = trial(14)
    sites, gappy = dealt_to_sites(rows, 14), dealt_to_sites(rows.assign(arm=rows.arm.where(rows.index > 9)), 14)
    full, small = (fit(f"amount ~ {terms}", sites) for terms in ("age + arm", "age"))
    theirs = smf.ols("amount ~ age + arm", rows).fit().compare_lr_test(smf.ols("amount ~ age", rows).fit())
    assert full.compare_lr_test(small) == pytest.approx(theirs, rel=1e-6)
    for other, cause in (
        (fit("amount ~ age", dealt_to_sites(trial(15), 14)), "different rows"),
        (fit("amount ~ age", sites, where="age > 50"), "different rows"),
        (fit("amount ~ dose", sites), "not nested"),
        (fit("dose ~ age", sites), "response"),
        (fit("amount ~ age", sites, gamma=1), "penalty"),
        (full, "larger one"),
    ):
        with pytest.raises(nrc.InputError, match=cause):
            full.compare_lr_test(other)
    assert fit("amount ~ age + arm", gappy).compare_lr_test(fit("amount ~ age", gappy, where='arm != ""'))[2] == 2


@pytest.mark.slow
def test_a_stored_fit_is_tested_exported_and_drawn():
    rows = trial(16, 600).rename(columns={"age": "=age"})
    for name, own in dealt_to_sites(rows, 16, least=100).items():
        own.to_csv(f"{name}.csv", index=False)
    files = sorted(Path().glob("*.csv"))
    flags = ["--family", "binomial", "--by-site", "--errors", "robust", "--where", "stage > 1", "--out", "run"]
    assert "I²" in command("fit", "sick ~ `=age` + arm", *files, *flags, "--csv", "table.txt").stdout
    result, table = nrc.load("run"), pd.read_csv("table.txt", index_col="variable")
    np.testing.assert_allclose(table, result.to_frame(), rtol=1e-14)
    assert table.index[0] == "'=age" and result.wald_test_terms().df["arm"] == 2
    command("report", "run", "--figures", "--csv", "again.txt")
    assert Path("again.txt").read_text() == Path("table.txt").read_text() and Path("run/figures/sites-1.png").exists()
    assert "would be overwritten" in command("fit", "sick ~ arm", *files, "--csv", files[0], code=2).stderr

    stored = json.loads(Path("run/run.json").read_text())
    del stored["fit_sums"]
    Path("run/run.json").write_text(json.dumps(stored))
    assert nrc.load("run").llf == result.llf
    with pytest.raises(nrc.InputError, match="earlier release"):
        nrc.load("run").cov_params()
