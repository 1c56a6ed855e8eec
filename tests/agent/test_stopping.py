"""The default method finds x*, and no method says `converged` unless it has."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression, Ridge

import nrc
from nrc.simulation.reference import optimum_of
from nrc_scenarios.plan import make_plan
from support import HOUSING_OPTIMUM, SPAMBASE_OPTIMUM, fit, ring, solve, worst_error

KINDS = ["ring", "path", "star", "complete", "grid", "torus", "geometric", "erdos-renyi"]
RANDOM = np.random.default_rng(0)
ROWS, NOISE = RANDOM.normal(size=(60, 2)), RANDOM.normal(size=60)


@st.composite
def problems(draw, most_agents):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows, n = draw(st.sampled_from([8, 40, 300])), draw(st.integers(1, 6))
    features = random.normal(size=(rows, n)) @ (np.eye(n) + random.normal(size=(n, n))) + random.normal(size=n)
    target = features @ random.normal(size=n) + random.standard_t(3, rows)
    kind = draw(st.sampled_from(["logistic", "huber", "least-squares"]))
    return fit(
        features * 10 ** random.uniform(-3, 4, n),
        target > np.median(target) if kind == "logistic" else target,
        kind,
        {"kind": draw(st.sampled_from(KINDS)), "agents": draw(st.integers(1, most_agents))},
        split=draw(st.sampled_from(["random", "round-robin", "blocks", "sorted"])),
        gamma=draw(st.sampled_from([1.0, 0.01])),
    ).set({"run.tolerance": draw(st.sampled_from([1e-6, 1e-2, 1e-8]))})


@pytest.mark.slow
@settings(max_examples=120)
@given(problems(20))
def test_the_default_method_converges_and_is_right(scenario):
    result = solve(scenario)
    assert result.status == "converged"
    assert worst_error(result, optimum_of(make_plan(scenario))) <= result.scenario["run"]["tolerance"]


@pytest.mark.slow
@settings(max_examples=60)
@given(problems(6), st.sampled_from(["nrc", "fnrc", "jc", "gdc", "robust", "admm", "nids", "extra", "dsm"]))
def test_no_method_says_converged_and_is_wrong(scenario, name):
    result = solve(scenario, rounds=250, set={"algorithm.name": name})
    error = worst_error(result, optimum_of(make_plan(scenario)))
    assert result.status != "converged" or error <= result.scenario["run"]["tolerance"]


@pytest.mark.parametrize("kind", ["logistic", "least-squares"])
def test_answers_agree_with_scikit_learn(kind):
    features, target = ROWS * [1e-2, 1e3], ROWS @ [1, -2] + 2 * NOISE
    if kind == "logistic":
        target, model = target > 0, LogisticRegression(C=1 / (2 * 4 * 0.1), solver="newton-cholesky", tol=1e-12)
    else:
        model = Ridge(alpha=4 * 0.1)
    model.fit(features, target)
    assert worst_error(solve(fit(features, target, kind, gamma=0.1)), np.append(model.coef_, model.intercept_)) < 1e-6


@pytest.mark.parametrize(("name", "optimum"), [("spambase", SPAMBASE_OPTIMUM), ("housing", HOUSING_OPTIMUM)])
def test_the_papers_problems(name, optimum):
    result = solve(name)
    assert (result.status, result.x) == ("converged", pytest.approx(optimum, abs=1e-6))
    assert result.rounds < 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "x0"),
    [("spambase-full", 0), ("spambase-full", 5), ("spambase", -1000), ("housing", 1e6), ("exponential", 400)],
)
def test_hard_problems_and_far_starts(name, x0):
    result = solve(name, set={"algorithm.x0": x0})
    assert result.status == "converged" and result.relative_mse < 1e-12


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *[(name, {}) for name in ("nrc", "fnrc", "jc", "robust")],
        ("admm", {"delta": 50}),
        *[(name, {"step": 0.0008}) for name in ("gradient-tracking", "extra", "nids")],
    ],
)
@pytest.mark.parametrize("agents", [1, 5])
def test_every_method_stops_by_itself(name, keys, agents):
    slower = {key: value / 5 if agents == 1 else value for key, value in keys.items()}
    result = solve(ring(agents).set({"algorithm": {"name": name, **slower}}), rounds=3000)
    assert result.status == "converged" and result.relative_mse < 1e-12


def test_gdc_stops_by_itself():
    result = solve(
        ring().set({"cost": {"kind": "quadratic", "dimension": 3}, "algorithm": {"name": "gdc", "epsilon": 0.1}})
    )
    assert result.status == "converged" and result.relative_mse < 1e-12


def test_robust_stops_by_itself_on_lossy_one_way_links():
    result = solve(ring(6, topology_directed=True, algorithm_name="robust", faults_loss=0.4))
    assert result.status == "converged" and result.relative_mse < 1e-12


@pytest.mark.parametrize(
    "algorithm",
    [
        {"name": "nrc", "epsilon": 1e-9},
        {"name": "nids", "step": 1e-13},
        {"name": "nrc", "epsilon": 0.1, "c": 1.0, "perturbation": 0.1},
    ],
)
def test_small_steps_and_a_bias_do_not_pass(algorithm):
    assert solve(ring().set({"algorithm": {**algorithm, "x0": 1.0}}), rounds=300).status == "round-limit"


def test_a_slow_direction_behind_a_fast_one_does_not_pass():
    cost = {"kind": "quadratic", "a": [[1, 1e-10]] * 4, "b": [[1, 1]] * 4}
    assert solve(ring().set({"cost": cost, "algorithm": {"name": "nids", "step": 0.5}})).status == "round-limit"


@pytest.mark.parametrize("name", ["guarded", "nrc", "jc"])
def test_an_optimum_at_zero(name):
    cost = {"kind": "quadratic", "a": [1, 2, 3, 4], "b": [4, -1, 2, -2]}
    result = solve(ring().set({"cost": cost, "algorithm": {"name": name, "x0": 1.0}}))
    assert result.status == "converged" and worst_error(result, [0.0]) < 1e-6


@pytest.mark.parametrize("name", ["guarded", "nrc", "jc"])
def test_a_tolerance_finer_than_rounding_ends_early_and_says_so(name):
    result = solve(ring(algorithm_name=name), tolerance=1e-18, rounds=5000)
    assert result.status == "round-limit" and "rounding" in result.message and result.rounds < 1000


@pytest.mark.parametrize(
    ("features", "target", "kind", "word"),
    [
        (ROWS, ROWS[:, 0] > 0, "logistic", "separable"),
        (np.c_[ROWS, 1e4 * (NOISE > 1)], NOISE > 0, "logistic", "separable"),
        (np.c_[ROWS, ROWS @ [2, 3]], NOISE, "least-squares", "collinear"),
        (np.c_[ROWS, np.full(60, 7)], NOISE > 0, "logistic", "constant"),
        (np.c_[ROWS, np.zeros(60)], NOISE, "huber", "constant"),
    ],
)
def test_no_answer_is_diagnosed(features, target, kind, word):
    result = solve(fit(features, target, kind, gamma=0.0), tolerance=0.01)
    assert result.status != "converged" and word in result.message and "gamma" in result.message


def test_a_cost_that_is_not_convex_is_diagnosed():
    result = solve(ring().set({"cost": {"kind": "quadratic", "a": [1, -3, 1, -1]}}))
    assert result.status == "diverged" and "not convex" in result.message


def test_agents_with_one_row_no_rows_or_one_class():
    result = solve(fit(ROWS[:7], NOISE[:7] > 0, "logistic", {"kind": "path", "agents": 20}, split="sorted"))
    assert result.status == "converged" and result.relative_mse < 1e-12


def test_a_blow_up_is_diverged_with_advice():
    result = solve("spambase-full", rounds=60, set={"algorithm.name": "nrc"})
    assert result.status == "diverged" and "smaller algorithm.epsilon" in result.message


@pytest.mark.slow
def test_the_engine_handles_ten_thousand_agents():
    scenario = nrc.Scenario(topology={"kind": "torus", "agents": 10_000}, cost={"kind": "exponential"})
    assert solve(scenario, rounds=3, tolerance=0).history.x.shape == (3, 10_000, 1)
