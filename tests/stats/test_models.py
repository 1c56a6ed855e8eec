"""The statistical models, against statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from support import solve, trial

log, sqrt = np.log, np.sqrt  # statsmodels looks a formula's functions up here

TERMS = [
    "age + arm",
    "age * arm + log(dose)",
    "arm * C(stage) + I(age**2)",
    "arm:C(stage) + dose",
    "age:arm + sqrt(dose)",
    "arm / dose + C(stage, Treatment(2))",
]
GRAPHS = st.builds(dict, kind=st.sampled_from(["ring", "star", "path", "complete"]), agents=st.integers(1, 6))
METHODS = st.sampled_from([{"name": "guarded"}, {"name": "tree"}, {"name": "tree", "masked": True}])


def fitted(frame, kind, formula, topology=None, algorithm=None, **cost):
    frame.to_csv("t.csv", index=False)
    cost = {"kind": kind, "data": "t.csv", "formula": formula, "gamma": 0.0, **cost}
    return solve(nrc.Scenario(topology=topology or {"kind": "ring", "agents": 3}, cost=cost, algorithm=algorithm))


def by_name(series):
    """With statsmodels' names as ours."""
    names = [name.replace("Intercept", "intercept").replace(", Treatment(2)", "") for name in series.index]
    return {frozenset(name.split(":")): value for name, value in zip(names, series, strict=True)}


def assert_alike(ours, theirs):
    assert ours.status == "converged", ours.message
    for field in ("params", "bse", "pvalues"):
        assert by_name(getattr(ours, field)) == pytest.approx(by_name(getattr(theirs, field)), rel=2e-6, abs=1e-12)
    assert by_name(ours.conf_int(0.1)[1]) == pytest.approx(by_name(theirs.conf_int(0.1)[1]), rel=1e-5)
    assert (ours.model["log_likelihood"], ours.model["aic"]) == pytest.approx((theirs.llf, theirs.aic), rel=1e-9)


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from([("least-squares", "amount"), ("logistic", "sick"), ("poisson", "visits")]),
    st.sampled_from(TERMS),
    st.sampled_from(["", " - 1"]),
    st.booleans(),
    GRAPHS,
    st.sampled_from(["random", "sorted", "blocks"]),
    METHODS,
)
def test_linear_models_match(seed, model, terms, ending, extras, topology, split, algorithm):
    (kind, target), frame = model, trial(seed)
    formula, keys = f"{target} ~ {terms}{ending}", {"weights": "copies", "offset": "exposure"} if extras else {}
    ours = fitted(frame, kind, formula, topology, algorithm, split=split, **keys)
    family = {"amount": sm.families.Gaussian, "sick": sm.families.Binomial, "visits": sm.families.Poisson}[target]
    told = {"freq_weights": frame.copies, "offset": frame.exposure} if extras else {}
    theirs = smf.glm(formula, frame, family=family(), **told).fit(tol=1e-13, use_t=target == "amount")
    assert_alike(ours, theirs)
    assert ours.model["deviance"] == pytest.approx(theirs.deviance, rel=1e-9)
    assert np.allclose(ours.predict(frame[:9]), theirs.fittedvalues[:9], rtol=1e-6, atol=1e-7)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["age + arm", "dose * arm - 1"]), GRAPHS, METHODS)
def test_multinomial_matches(seed, terms, topology, algorithm):
    frame = trial(seed)
    ours = fitted(frame, "multinomial", f"grade ~ {terms}", topology, algorithm, split="sorted", weights="copies")
    copied = frame.loc[frame.index.repeat(frame.copies)].assign(grade=lambda rows: rows.grade.map(ord))
    theirs = smf.mnlogit(f"grade ~ {terms}", copied).fit(disp=False, tol=1e-13)
    for field in ("params", "bse"):
        blocks = [getattr(theirs, field)[at].add_prefix(f"{name}:") for at, name in enumerate("bc")]
        assert by_name(getattr(ours, field)) == pytest.approx(by_name(pd.concat(blocks)), rel=2e-6)
    assert (ours.model["log_likelihood"], ours.model["deviance"]) == (pytest.approx(theirs.llf), None)
    predicted, chances = ours.predict(frame[:20]), theirs.predict(frame[:20]).to_numpy()
    assert np.allclose(predicted[["a", "b", "c"]], chances)
    assert list(predicted.prediction) == ["abc"[at] for at in chances.argmax(axis=1)]


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans(), GRAPHS, METHODS)
def test_cox_matches_with_a_stratum_for_each_agent(seed, extras, topology, algorithm):
    frame = trial(seed, 200).assign(site=lambda rows: rows.index % topology["agents"])
    keys = {"weights": "copies", "offset": "exposure"} if extras else {}
    ours = fitted(frame, "cox", "Surv(time, status) ~ age + arm", topology, algorithm, split="round-robin", **keys)
    rows = frame.loc[frame.index.repeat(frame.copies if extras else 1)]
    columns = np.column_stack((rows.age - 60, rows.arm == "drug", rows.arm == "placebo")).astype(float)
    offset = rows.exposure.to_numpy() if extras else None
    theirs = sm.PHReg(rows.time, columns, rows.status, strata=rows.site, offset=offset, ties="efron").fit(tol=1e-13)
    assert ours.variables == ["age", "arm[T.drug]", "arm[T.placebo]"]
    assert np.allclose(ours.params, theirs.params, 2e-6, 0) and np.allclose(ours.bse, theirs.bse, 2e-6, 0)
    assert ours.model["log_likelihood"] == pytest.approx(theirs.llf, rel=1e-9)


def test_a_cox_pass_takes_a_large_site():
    """The square of these rows would not fit in memory."""
    frame = trial(1, 150_000)[["time", "status", "age"]]
    assert fitted(frame, "cox", "Surv(time, status) ~ age", {"kind": "path", "agents": 1}).x == pytest.approx(0.03, 0.1)


def test_a_penalty_leaves_the_likelihood_and_takes_the_standard_errors():
    frame = trial(2)
    ours = fitted(frame, "logistic", "sick ~ age + dose", gamma=20.0)
    theirs = sm.Logit(frame.sick, frame[["age", "dose"]].assign(one=1)).loglike(ours.x)
    assert ours.model["log_likelihood"] == pytest.approx(theirs, rel=1e-9) and ours.model["standard_errors"] is None
    robust = fitted(frame, "huber", "amount ~ age").model
    assert [robust[key] for key in ("log_likelihood", "deviance", "standard_errors")] == [None] * 3


@pytest.mark.parametrize("size", [1e-3, 1e9])
def test_counts_of_any_size(size):
    frame = trial(3).assign(exposure=np.log(size) + 25)
    frame["visits"] = np.random.default_rng(0).poisson(max(size, 1) * np.exp(0.03 * frame.age - 2))
    with warnings.catch_warnings(action="ignore"):
        theirs = smf.glm("visits ~ age", frame, family=sm.families.Poisson(), offset=frame.exposure).fit(tol=1e-9)
    assert by_name(fitted(frame, "poisson", "visits ~ age", offset="exposure").bse) == pytest.approx(
        by_name(theirs.bse)
    )


@pytest.mark.parametrize("method", ["guarded", "tree"])
@pytest.mark.parametrize("level", ["placebo", "Z ray"])
@pytest.mark.parametrize(
    ("kind", "left", "column", "value"),
    [
        ("poisson", "visits", "visits", 0),
        ("logistic", "sick", "sick", 0),
        ("cox", "Surv(time, status)", "status", 0),
        ("multinomial", "grade", "grade", "b"),
    ],
)
def test_a_level_with_no_events_is_named_and_gets_no_number(kind, left, column, value, level, method):
    frame = trial(4, 150)
    frame.loc[frame.arm == level, column] = value
    result = fitted(frame, kind, f"{left} ~ age + arm", algorithm={"name": method})
    assert result.status == "diverged" and "no minimiser" in result.message and "arm[T.placebo]" in result.message
    assert result.params.isna().all() and result.model["standard_errors"] is None
    with pytest.raises(nrc.InputError, match="not converged"):
        result.predict(frame)


@pytest.mark.parametrize(
    ("kind", "formula", "change", "words"),
    [
        ("poisson", "visits ~ age", {"visits": -1}, "'visits' is negative"),
        ("poisson", "visits ~ age", {"visits": 0}, "'visits' is 0 in every row"),
        ("cox", "Surv(time, status) ~ age", {"time": -2.0}, "'time' is negative"),
        ("cox", "Surv(time, status) ~ age", {"status": 2}, "'status' holds 2"),
        ("cox", "Surv(time, status) ~ age", {"status": 0}, "'status' is 0 in every row"),
        ("cox", "time ~ age", {}, "Surv"),
        ("poisson", "Surv(time, status) ~ age", {}, "cox"),
        ("multinomial", "grade ~ age", {"grade": "a"}, "'grade' is 'a' in every row"),
        ("multinomial", "amount ~ age", {}, "'amount' has 60 classes"),
        ("logistic", "sick ~ log(dose)", {"dose": 0}, "'log.dose.' is not a finite number where dose is 0"),
    ],
)
def test_values_that_a_model_cannot_take(kind, formula, change, words):
    with pytest.raises(nrc.InputError, match=words):
        fitted(trial(5, 60).assign(**change), kind, formula)


def test_no_events_at_any_private_site_gives_no_number_even_with_a_penalty():
    sites = {name: trial(seed, 30).assign(status=0) for seed, name in enumerate("abc")}
    result = nrc.fit("Surv(time, status) ~ age", sites, "cox", gamma=1.0, engine="in-process")
    assert result.status == "diverged" and "'status' is 0 in every row" in result.message


def test_a_column_that_is_constant_within_each_site_is_named_by_cox():
    sites = {name: trial(seed, 40).assign(beds=0.1 * seed + 0.7) for seed, name in enumerate("abc")}
    assert "'beds' are collinear or constant" in nrc.fit("Surv(time, status) ~ age + beds", sites, "cox").message
