"""L1 penalties and constraints."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import ElasticNet

import nrc
from drawn_constraints import constrained
from nrc.testing import Network
from support import command, estimates, fit, ring, saved, solve, trial, worst_error

SEEDS, METHODS = st.integers(0, 10**6), st.sampled_from(["guarded", "tree"])
PAIR = nx.path_graph(2)


def minimize(costs, graph, x0, **keys):
    return nrc.minimize(costs, graph, x0, engine="in-process", **keys)


def bowls(*centres):
    return [lambda x, c=c: ((x - c) @ (x - c), 2 * (x - c), 2 * np.eye(len(c))) for c in np.array(centres)]


@pytest.mark.slow
@settings(max_examples=60)
@given(SEEDS, METHODS)
def test_drawn_shared_constraints_give_each_entry_and_exact_zeros_and_bounds(seed, method):
    problem = constrained(seed)
    result = minimize(problem.costs, problem.graph, problem.x0, method=method, **problem.keys)
    assert result.status == "converged", result.message
    bounds = problem.keys["bounds"]
    at_bound = (problem.optimum == bounds.lb) | (problem.optimum == bounds.ub)
    assert np.allclose(estimates(result), problem.optimum, 1e-6, 0) and (result.x == problem.optimum)[at_bound].all()


@pytest.mark.slow
@settings(max_examples=25)
@given(SEEDS, METHODS)
def test_drawn_private_constraints(seed, method):
    problem = constrained(seed, private=True)
    result = minimize(problem.costs, problem.graph, problem.x0, method=method, **problem.keys)
    assert result.status == "converged" and worst_error(result, problem.optimum) <= 1e-6, result.message


@settings(max_examples=20)
@given(SEEDS, st.sampled_from([(60, 8), (25, 70)]), st.sampled_from([0.0, 0.5]), st.floats(0.01, 0.8), METHODS)
def test_lasso_and_elastic_net_match_scikit_learn(seed, shape, gamma, share, method):
    random, (rows, width) = np.random.default_rng(seed), shape
    features = (random.normal(size=shape) + random.normal(size=(rows, 1))) * random.lognormal(0, 1, width) + 50
    target = features[:, :4].sum(axis=1) + random.normal(size=rows)
    l1 = share * 2 * np.abs((target - target.mean()) @ features).max()
    result = solve(fit(features, target, "least-squares", gamma=gamma, l1=l1 / 4).set({"algorithm.name": method}))
    alpha = (l1 / 2 + 4 * gamma) / rows
    theirs = ElasticNet(alpha, l1_ratio=l1 / 2 / rows / alpha, tol=1e-15, max_iter=10**6).fit(features, target)
    assert result.status == "converged" and result.relative_mse < 1e-14
    assert np.allclose(result.x, [*theirs.coef_, theirs.intercept_], 1e-6, 0)


@pytest.mark.parametrize(
    ("family", "formula"),
    [("poisson", "visits"), ("multinomial", "grade"), ("cox", "Surv(time, status)"), ("huber", "amount")],
)
def test_every_family_takes_a_penalty_under_masks(family, formula):
    frame = trial(0).assign(site=lambda rows: rows.index % 3)
    result = nrc.fit(
        f"{formula} ~ age + arm + stage + exposure", frame, family, site="site", l1=4.0, engine="in-process"
    )
    assert result.status == "converged" and 0 < (result.x == 0).sum() < len(result.x) and result.bse.isna().all()
    assert result.model["l1"] == 4 and result.relative_mse < 1e-14


@pytest.mark.slow
def test_a_sparse_classifier_with_more_variables_than_a_hessian_can_hold():
    random = np.random.default_rng(0)
    features = sum(sparse.random(400, 5000, density, "csr", random_state=random) for density in (0.02, 0.002))
    labels = features @ random.normal(size=5000) > 0
    dump_svmlight_file(features, labels, "t.svm")
    cost = {"kind": "logistic", "data": "t.svm", "gamma": 0.0, "l1": 0.2}
    result = solve(nrc.Scenario(topology={"kind": "star", "agents": 3}, cost=cost))
    slopes = features.T @ (1 / (1 + np.exp(-features @ result.x[:-1] - result.x[-1])) - labels)
    free = result.x[:-1] != 0
    assert result.status == "converged" and 100 < free.sum() < 400
    assert np.allclose(slopes[free], -0.6 * np.sign(result.x[:-1][free])) and np.abs(slopes[~free]).max() < 0.6


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_linear_programme(seed, private):
    random = np.random.default_rng(seed)
    slope, rows = random.normal(size=4), random.normal(size=(14, 4))
    theirs = linprog(slope, rows, np.ones(14), bounds=(-9, 9))
    walls = {at: LinearConstraint(rows[at::2], ub=1) for at in range(2)}
    costs = [lambda x: (slope @ x, slope, np.zeros((4, 4)))] * 2
    result = minimize(
        costs, PAIR, np.full(4, 5.0), bounds=Bounds(-9, 9), constraints=walls if private else [*walls.values()]
    )
    assert result.status == "converged" and np.allclose(result.x, theirs.x, 1e-6) and len(result.binding) == 4


def test_private_balls_in_processes():
    balls = {
        0: [NonlinearConstraint(lambda x: x @ x, 0, 1)],
        1: NonlinearConstraint(lambda x: (x - [1, 0]) @ (x - [1, 0]), -np.inf, 1, jac=lambda x: 2 * (x - [1, 0])),
    }
    result = nrc.minimize(bowls([0, 4], [1, 4]), PAIR, np.zeros(2), constraints=balls)
    assert np.allclose(result.x, [0.5, 0.75**0.5], 1e-7) and "constraints[0] of agent '1'" in result.binding


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1e-4, 1.0, 1e3])
def test_private_constraints_that_clash_are_named_and_those_that_barely_hold_are_solved(gap):
    def balls(apart):
        return {
            at: NonlinearConstraint(lambda x, c=c: (x[0] - c) ** 2 + x[1] ** 2, 0, 1) for at, c in enumerate((0, apart))
        }

    result = minimize(bowls([0, 4], [1, 4]), PAIR, np.zeros(2), constraints=balls(2 + gap))
    assert result.status == "diverged" and "cannot all hold" in result.message and "of agent '1'" in result.message
    near = minimize(bowls([0, 4], [1, 4]), PAIR, np.zeros(2), constraints=balls(2 - min(gap, 1)))
    assert near.status == "converged" and near.x[0] == pytest.approx(1 - min(gap, 1) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["guarded", "tree"])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("constant", [0, 1, 1e9])
def test_private_constraints_that_clash_never_pass_whatever_the_cost_is_at_the_start(constant, unit, method):
    costs = [lambda x: (x[0] / unit + constant, np.ones(1) / unit, np.zeros((1, 1)))] * 2
    clash = {0: LinearConstraint([[1]], ub=2 * unit), 1: NonlinearConstraint(lambda x: x[0], 3 * unit, np.inf)}
    result = minimize(costs, PAIR, [0], constraints=clash, method=method)
    assert result.status == "diverged" and "constraints[0] of agent" in result.message


def test_a_private_constraint_is_in_its_owners_bundle_and_in_no_message():
    secret = {"a": [0.7654321, 0, 0.7654321, 0], "upper": 0.6123456, "agent": 2}
    scenario = ring(4, constraints_linear=[secret], constraints_upper=[np.inf, 9, 9, 9])
    command("deploy", saved(scenario), "--out", "d")
    assert [path.parent.name for path in Path("d").glob("*/bundle.json") if "7654321" in path.read_text()] == [
        "agent-2"
    ]
    network = Network(scenario.set({"run.checkpoint_every": 7}))
    for round_ in (30, 45):
        network.find(2, 1, round_)
        network.crash(2)
        network.crash(0)
    network.run()
    assert np.array_equal(network.x, estimates(solve(scenario))) and network.status == "converged"
    assert not any(
        np.float64(number).tobytes() in one.data for number in (0.7654321, 0.6123456) for one in network.sent
    )


def test_infinite_bounds_survive_a_resume():
    scenario = ring(3, constraints_upper=[0.2, np.inf, np.inf, -1], faults_crash=[[1, 4]], run_restarts=0)
    command("run", saved(scenario), "--out", "run", code=3)
    result = json.loads(command("resume", "run", "--json").stdout)
    assert result["x"][::3] == [0.2, -1] and result["binding"] == ["make <= 0.2", "intercept <= -1"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"constraints_lower": [0, 0]}, "constraints.lower has 2 entries, but x has 4"),
        ({"constraints_upper": {"mkae": 1}}, "Did you mean 'make'"),
        ({"constraints_lower": 1, "constraints_upper": {"all": 0}}, "bounds of 'all' contradict"),
        ({"constraints_lower": "zero"}, "constraints.lower is 'zero'"),
        ({"constraints_lower": float("nan")}, "nan"),
        ({"constraints_linear": [{"a": [1, 1], "upper": 1, "agent": 1}]}, r"linear\[0\] of agent '1' has 2 entries"),
        ({"constraints_linear": [{"a": [1, 1, 0, 0], "upper": 1, "agent": 9}]}, "no agent '9'"),
        ({"constraints_linear": [{"a": [1, 1, 0, 0]}]}, "constrains nothing"),
        ({"constraints_linear": [{"a": [1, 1, 0, 0], "uper": 1}]}, "Did you mean 'upper'"),
        ({"constraints_linear": [{"a": [0, 0, 0, 0], "lower": 1}]}, "cannot hold"),
        (
            {
                "constraints_linear": [{"a": [1, k, 0, 0], "lower": k, "upper": k} for k in (1, 1, 2)]
                + [{"a": {"make": 1}, "lower": 1e-6}]
            },
            r"feasible for constraints.linear\[1\], constraints.linear\[2\], constraints.linear\[3\]\.",
        ),
        ({"cost_l1": -1}, "cost.l1 is -1"),
        ({"cost_l1": 1, "algorithm_name": "nrc"}, "nrc cannot take an L1 penalty. Set .method=.guarded"),
        ({"constraints_lower": 0, "algorithm_name": "admm"}, "admm cannot take constraints"),
        ({"constraints_linear": [{"a": [1] * 4, "upper": 1, "agent": 1}], "algorithm_name": "pg-extra"}, "private"),
    ],
)
def test_bad_constraints_are_refused(keys, words):
    with pytest.raises(nrc.InputError, match=words):
        solve(ring(3, **keys))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"constraints": {7: []}}, "no node '7'"),
        ({"constraints": [sum]}, "LinearConstraint"),
        ({"constraints": NonlinearConstraint(np.linalg.norm, 1, 1)}, "not convex"),
        ({"bounds": Bounds([0, 0, 0], 1)}, "Give one number, or 2"),
        ({"bounds": 3}, "a pair for each entry"),
    ],
)
def test_bad_scipy_constraints_are_refused(keys, words):
    with pytest.raises(nrc.InputError, match=words):
        minimize(bowls([0, 4], [1, 4]), PAIR, np.zeros(2), **keys)


def test_a_tie_is_a_result_with_a_warning_and_no_minimiser_is_none():
    columns = np.random.default_rng(0).normal(size=(40, 2))
    twins = solve(fit(columns[:, [0, 1, 1]], columns.sum(axis=1), "least-squares", gamma=0.0, l1=0.1))
    single = solve(fit(columns, columns.sum(axis=1), "least-squares", gamma=0.0, l1=0.1))
    assert twins.status == "converged" and "not unique" in twins.warnings[-1] and not single.warnings
    assert twins.x[1] + twins.x[2] == pytest.approx(single.x[1])
    apart = fit(columns, columns[:, 0] > 0, "logistic", gamma=0.0)
    assert "separable" in solve(apart.set({"constraints.lower": {"0": 0}})).message
    assert solve(apart.set({"constraints.upper": {"0": 5}})).x[0] == 5
    slope = minimize(
        [lambda x: (-x.sum(), -np.ones(2), np.zeros((2, 2)))] * 2, PAIR, np.zeros(2), bounds=[(0, 1), (0, None)]
    )
    assert slope.status == "diverged" and slope.rounds < 900


def test_pg_extra_follows_its_equations_and_stops_at_the_constrained_optimum():
    centres, weights = np.array([[3.0, 0.1, -2], [1, -0.3, -4]]), np.full((2, 2), 0.5)
    keys = {"method": "pg-extra", "step": 0.2, "l1": 0.5, "bounds": [(None, None), (None, None), (-1, 0)]}
    result = minimize(bowls(*centres), PAIR, np.zeros(3), **keys)

    def prox(half):
        return (np.sign(half) * np.maximum(np.abs(half) - 0.1, 0)).clip([-np.inf, -np.inf, -1], [np.inf, np.inf, 0])

    old, half = np.zeros((2, 3)), 0.4 * centres
    for logged in result.history.x[:9]:
        x = prox(half)
        assert np.allclose(logged, x)
        half, old = weights @ x + half - (old + weights @ old) / 2 - 0.4 * (x - old), x
    assert result.status == "converged" and result.x == pytest.approx([1.75, 0, -1], rel=1e-6)


@pytest.mark.slow
def test_a_sweep_draws_the_path_and_a_comparison_takes_the_methods_that_can():
    sweep = nrc.sweep(ring(3), "cost.l1", [0, 10, 1000], out="path")
    assert [int((trial.x == 0).sum()) for trial in sweep.trials] == [0, 0, 3] and Path("path/path.svg").exists()
    compared = nrc.compare(ring(3, constraints_lower=0), rounds=60)
    assert [trial.label.split()[0] for trial in compared.trials if trial.label != "gossip"] == [
        "guarded",
        "tree",
        "pg-extra",
    ]


def test_the_bundled_scenarios():
    meeting, sparse_fit = solve("rendezvous"), solve("spambase-sparse")
    assert meeting.x == pytest.approx([5, 4.5]) and meeting.binding[0] == "conveyor" and meeting.relative_mse < 1e-18
    assert sparse_fit.status == "converged" and (sparse_fit.x == 0).sum() > 15


def test_a_start_outside_the_domain_and_a_minimum_with_no_curvature():
    def entropy(x):
        return x @ np.log(x), np.log(x) + 1, np.diag(1 / x)

    simplex = {"bounds": Bounds(0, 1), "constraints": LinearConstraint([1, 1, 1], 1, 1)}
    assert minimize([entropy] * 2, PAIR, [5, 0, 0], **simplex).x == pytest.approx([1 / 3] * 3)
    quartic = [lambda x: ((x**4).sum(), 4 * x**3, np.diag(12 * x**2))] * 2
    result = minimize(quartic, PAIR, [1, 2], bounds=[(0.5, 3), (-1, None)])
    assert result.status == "converged" and result.x.tolist() == [0.5, 0]
