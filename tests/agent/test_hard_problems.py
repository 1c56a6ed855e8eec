"""`converged` is always true, and the untuned methods solve every regular problem."""

import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import drawn
import nrc
from nrc.simulation.reference import optimum_of
from nrc_scenarios.plan import make_plan
from support import estimates, fit, solve, worst_error

SEEDS, UNTUNED = st.integers(0, 9_999), st.sampled_from(["guarded", "tree"])
both = pytest.mark.parametrize("method", ["guarded", "tree"])
RANDOM = np.random.default_rng(0)
ROWS, NOISE = RANDOM.normal(size=(60, 2)), RANDOM.normal(size=60)


def minimise(cost, x0, method, **options):
    costs = cost if isinstance(cost, list) else [cost] * 3
    return nrc.minimize(costs, nx.path_graph(len(costs)), x0, method=method, engine="in-process", **options)


@pytest.mark.slow
@settings(max_examples=80)
@given(st.sampled_from([drawn.own_cost, drawn.odd_columns]), SEEDS, UNTUNED, st.sampled_from([1e-6, 0.1]))
def test_every_regular_problem_converges_in_each_entry(draw, seed, method, tolerance):
    assert draw(seed).outcome(method, tolerance) == "right"


@pytest.mark.slow
@settings(max_examples=40)
@given(SEEDS, st.sampled_from(["guarded", "tree", "nrc", "admm"]), st.sampled_from([1e-6, 0.3]))
def test_no_minimiser_is_never_converged(seed, method, tolerance):
    problem = drawn.no_minimiser(seed)
    assert problem.outcome(method, tolerance, rounds=None if method in ("guarded", "tree") else 150) in (
        "diverged",
        "round-limit",
    )
    if method in ("guarded", "tree") and problem.title.startswith(("separable", "no events")):
        assert "separable" in problem.result.message and problem.result.relative_mse is None


@pytest.mark.slow
@settings(max_examples=40)
@given(
    SEEDS,
    st.sampled_from(["nids", "extra", "gradient-tracking"]),
    st.sampled_from([0.5, 0.05, 1e-3, 1e-6]),
    st.booleans(),
)
def test_first_order_methods_stop_within_any_tolerance(seed, method, tolerance, with_hessian):
    random = np.random.default_rng(seed)
    n = random.choice([2, 5, 120])
    centres, weights = random.normal(1, 1, (4, n)), random.uniform(0.1, 1, (4, n))

    def around(centre, weight):
        def cost(x):
            slope = np.array([math.tanh(entry) for entry in x - centre])  # which autograd cannot follow
            value = np.logaddexp(x - centre, centre - x).sum() + weight @ (x - centre) ** 2 / 2
            return (value, slope + weight * (x - centre), np.diag(1 - slope**2 + weight))[: 2 + with_hessian]

        return cost

    costs, optimum = list(map(around, centres, weights)), np.zeros(n)
    result = minimise(costs, np.zeros(n), method, step=0.1, tolerance=tolerance, rounds=3000)
    for _ in range(1000):
        optimum -= 0.1 * sum(cost(optimum)[1] for cost in costs)
    assert result.status == "converged" and worst_error(result, optimum) <= tolerance


@pytest.mark.parametrize("method", ["guarded", "tree", "nrc"])
def test_a_large_target_hides_no_slope(method):
    result = solve(fit(ROWS, ROWS @ [2.5, -0.75] + 1.7e9, "least-squares", gamma=0.0), set={"algorithm.name": method})
    assert result.status == "converged"
    assert estimates(result)[:, :2] == pytest.approx(
        np.tile([2.5, -0.75], (4, 1)), rel=1e-2 if method == "nrc" else 1e-6
    )


@both
@pytest.mark.parametrize(("centre", "x0"), [([1, 2], [5, -5]), ([0, 0], [1, 1]), ([3, 0], [3, 0])])
def test_a_minimum_with_no_curvature(method, centre, x0):
    result = minimise(
        lambda x: (((x - centre) ** 4).sum(), 4 * (x - centre) ** 3, np.diag(12 * (x - centre) ** 2)), x0, method
    )
    assert result.status == "converged" and result.x == pytest.approx(centre, rel=1e-6, abs=0)
    assert "only if the sum of the costs is convex" in result.message


@both
def test_large_terms_that_cancel_at_zero(method):
    costs = [lambda x, c=c: ((x[0] - c) ** 2, 2 * (x - c), 2) for c in (1e6, -1e6)]
    assert (result := minimise(costs, 1.0, method)).status == "converged" and not result.x.any()


@both
def test_an_overflow_at_a_point_that_is_merely_tried_is_no_failure(method):
    result = minimise(lambda x: (math.exp(x[0]) - 5 * x[0], math.exp(x[0]) - 5, math.exp(x[0])), -20.0, method)
    assert result.x == pytest.approx([math.log(5)])


@both
def test_costs_that_are_not_convex_in_a_sum_that_is(method):
    costs = [
        lambda x, a=a, c=c: ((x[0] - c) ** 2 / 2 + a * np.cos(x[0]), x - c - a * np.sin(x), 1 - a * np.cos(x))
        for a, c in ((30, 0), (-30, 4))
    ]
    assert (result := minimise(costs, 0.0, method)).status == "converged" and result.x == pytest.approx([2])


@both
@pytest.mark.parametrize(
    ("cost", "said"),
    [
        (lambda x: (x[0], 1, 0), "kept falling"),
        (lambda x: (np.exp(-x[0]), -np.exp(-x), np.exp(-x)), "fall for ever"),
        (lambda x: ((x[0] - 7) ** 2, -2 * (x - 7), 2), "the derivatives do not match the values"),
        (lambda x: ((x[0] - 7) ** 2, 2 * (x - 7), 200), "the Hessian is not the exact derivative"),
        (lambda x: ((x[0] - 7) ** 2, 2 * (x - 7), -2), "the Hessian is not the exact derivative"),
    ],
)
def test_a_diagnosis_says_only_what_was_shown(method, cost, said):
    result = minimise(cost, 0.0, method)
    assert result.status != "converged" and said in result.message and "not convex" not in result.message


@both
@pytest.mark.parametrize(
    ("columns", "kind", "said"),
    [
        (np.c_[ROWS, 1e-8 * (NOISE > 1)], "logistic", "separable, wholly or for some of the rows, by 'c'"),
        (np.c_[ROWS, 3e9 * ROWS[:, 1]], "huber", "the columns 'b', 'c' are collinear"),
    ],
)
def test_private_files_get_their_columns_named_and_the_advice_works(method, columns, kind, said):
    for agent, rows in enumerate(np.split(np.c_[columns, NOISE > 0], 3)):
        np.savetxt(f"site-{agent}.csv", rows, delimiter=",", header="a,b,c,y", comments="")
    cost = {"kind": kind, "data": "site-{agent}.csv", "gamma": 0.0}
    scenario = nrc.Scenario(topology={"kind": "path", "agents": 3}, cost=cost, algorithm={"name": method})
    assert said in nrc.run(scenario).message
    assert solve(scenario, set={"cost.gamma": 1.0}).status == "converged"
    assert solve(scenario, set={"cost.features": ["a", "b"]}).status == "converged"


@both
def test_a_penalty_is_never_said_to_leave_no_minimiser(method):
    scenario = fit(1e9 * ROWS[:, [0, 0]], NOISE, "least-squares").set({"algorithm.name": method})
    result = solve(scenario)
    assert result.status == "round-limit" and "ensures a minimiser" in result.message
    assert optimum_of(make_plan(scenario)) is None
    assert solve(scenario, set={"cost.gamma": 1e12}).status == "converged"


def write_sparse(path, rows, width, seed):
    random = np.random.default_rng(seed)
    with Path(path).open("w") as file:
        for _ in range(rows):
            columns = np.unique(np.append(random.integers(1, width, 20), width))
            label = np.sin(columns).sum() + random.normal() > 0
            file.write(f"{label:d} " + " ".join(f"{column}:{random.random():.3f}" for column in columns) + "\n")


@pytest.mark.parametrize("data", ["site-{agent}.svm", "site-0.svm"])
@pytest.mark.slow
def test_wide_sparse_data_get_tree_by_default_and_match_scikit_learn(data):
    from sklearn.datasets import load_svmlight_file
    from sklearn.linear_model import LogisticRegression

    for agent in range(3):
        write_sparse(f"site-{agent}.svm", 400, 2500, agent)
    Path("all.svm").write_text("".join(Path(name).read_text() for name in {data.format(agent=k): 0 for k in range(3)}))
    scenario = nrc.Scenario(
        topology={"kind": "path", "agents": 3}, cost={"kind": "logistic", "data": data}, run={"log_every": 50}
    )
    with pytest.raises(nrc.RunFailed):
        nrc.run(scenario, set={"faults.crash": [[1, 75]], "run.restarts": 0, "run.checkpoint_every": 30}, out="run")
    result = nrc.resume("run")
    model = LogisticRegression(C=1 / 6, solver="newton-cg", tol=1e-12).fit(*load_svmlight_file("all.svm"))
    assert (result.status, result.scenario["algorithm"]["name"]) == ("converged", "tree")
    assert worst_error(result, np.append(model.coef_, model.intercept_)) < 1e-6
    assert result.bytes < 8 * 2501 * 6 * result.rounds and np.array_equal(result.x, solve(scenario).x)


def test_wide_data_with_no_penalty_claim_nothing():
    write_sparse("t.svm", 100, 2100, 0)
    cost = {"kind": "least-squares", "data": "t.svm", "gamma": 0.0}
    result = solve(nrc.Scenario(topology={"kind": "path", "agents": 2}, cost=cost, run={"log_every": 1000}))
    assert result.status == "diverged" and "gamma" in result.message
