"""Quantile regression and the hinge loss, which need no CVXPY."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import QuantileRegressor
from sklearn.svm import SVC

import nrc
from support import command, fit, solve, trial


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.5, 0.83]), st.booleans())
def test_quantile_regression_matches_scikit_learn_in_any_units(seed, quantile, odd_units):
    random = np.random.default_rng(seed)
    features = random.normal(size=(81, 3))
    target = features.sum(axis=1) + random.standard_t(2, 81)
    theirs = QuantileRegressor(quantile=quantile, alpha=0).fit(features, target)
    units = 10.0 ** (random.integers(-6, 7, 4) * odd_units)
    result = solve(fit((features + 1e4) * units[:3], target * units[3], "quantile", quantile=quantile, gamma=0.0))
    assert result.status == "converged" and not result.warnings and result.relative_mse < 1e-14
    assert np.allclose(result.x[:3] * units[:3] / units[3], theirs.coef_, 1e-6, 0)


def test_a_support_vector_machine_under_masks_matches_scikit_learn_and_predicts():
    frame = trial(1, 150).assign(site=lambda rows: rows.index % 3, sick=lambda rows: rows.sick.map({0: "no", 1: "yes"}))
    frame["dose"] *= 1 + 2 * (frame.sick == "yes")
    result = nrc.fit("sick ~ dose + exposure", frame, "hinge", site="site", gamma=0.5, engine="in-process")
    theirs = SVC(C=1 / 3, kernel="linear", tol=1e-10).fit(frame[["dose", "exposure"]], frame.sick)
    assert np.allclose(result.params[:2], theirs.coef_[0], 1e-4) and result.bse.isna().all()
    assert result.predict(frame).prediction.tolist() == theirs.predict(frame[["dose", "exposure"]]).tolist()


@pytest.mark.parametrize("method", ["interior-point", "guarded"])
def test_weights_an_offset_a_penalty_and_constraints_go_with_them(method):
    frame = trial(2, 90).assign(copies=lambda rows: rows.copies - 1)
    frame.to_csv("rows.csv", index=False)
    cost = {"kind": "quantile", "quantile": 0.3, "data": "rows.csv", "formula": "amount ~ age + dose + stage"}
    scenario = nrc.Scenario(
        topology={"kind": "ring", "agents": 3},
        cost=cost | {"weights": "copies", "offset": "exposure", "gamma": 0.1, "l1": 1.0},
        constraints={"lower": {"dose": 0}, "linear": [{"a": {"age": 60, "intercept": 1}, "lower": 0.2, "agent": 1}]},
        algorithm={"name": method},
    )
    result, x = solve(scenario), cp.Variable(4)
    residuals = (frame.amount - frame.exposure).to_numpy() - frame[["age", "dose", "stage"]].to_numpy() @ x[:3] - x[3]
    loss = frame.copies.to_numpy() @ cp.maximum(0.3 * residuals, -0.7 * residuals)
    whole = loss + 0.3 * cp.sum_squares(x[:3]) + 3 * cp.norm1(x[:3])
    cp.Problem(cp.Minimize(whole), [x[1] >= 0, 60 * x[0] + x[3] >= 0.2]).solve(cp.CLARABEL)
    assert result.status == "converged" and np.allclose(result.x, x.value, atol=1e-6) and result.x[1] == 0
    assert result.binding == ["dose >= 0", "constraints.linear[0] of agent '1'"]


def test_an_exact_fit_a_median_between_two_rows_and_agents_with_no_rows():
    line = solve(fit(np.arange(3.0), 2 * np.arange(3.0) + 1, "quantile", {"kind": "path", "agents": 5}, gamma=0.0))
    assert line.status == "converged" and line.x == pytest.approx([2, 1])
    median = solve(fit(np.zeros((4, 0)), [1.0, 2, 5, 9], "quantile", gamma=0.0, formula="`0` ~ 1"))
    assert 2 <= median.x[0] <= 5 and "not unique" in median.warnings[-1]


def test_a_method_that_needs_derivatives_is_refused():
    with pytest.raises(nrc.InputError, match="nids needs derivatives, and a quantile cost has kinks"):
        solve(fit(np.arange(9.0), np.arange(9.0), "quantile").set({"algorithm.name": "nids"}))


@pytest.mark.slow
def test_the_commands_fit_and_predict_and_cvxpy_is_never_imported():
    for seed in range(3):
        trial(seed, 67).to_csv(f"{seed}.csv", index=False)
    command(
        "fit", "amount ~ age + arm", "0.csv", "1.csv", "2.csv", "--family", "quantile", "--quantile", 0.9, "--out", "q"
    )
    predicted = np.array(command("predict", "q", "0.csv").stdout.split()[1:], dtype=float)
    assert 0.75 < np.mean(trial(0, 67).amount <= predicted) < 1
    script = "import sys, nrc; nrc.run('q/scenario.toml', engine='in-process'); assert 'cvxpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
