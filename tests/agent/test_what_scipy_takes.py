"""Costs with no derivatives, sparse Hessians, constraints as dicts, and a weight of l1 for each entry."""

import math

import networkx as nx
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from nrc_agent.costs.functions import python
from support import trial

CENTRES = np.array([[1.0, 4.0, -2.0], [3.0, 0.0, 1.0], [2.0, 5.0, 4.0]])
MEAN = CENTRES.mean(axis=0)


def minimize(costs, x0, **keys):
    return nrc.minimize(costs, nx.path_graph(len(costs)), x0, engine="in-process", **keys)


def bowls():
    return [lambda x, c=c: ((x - c) @ (x - c), 2 * (x - c), 2 * np.eye(3)) for c in CENTRES]


def drawn_costs(seed):
    """With their derivatives, in drawn units, and under a drawn constant."""
    random = np.random.default_rng(seed)
    n = random.integers(1, 5)
    units, constant = 10.0 ** random.integers(-2, 3, n), random.choice([0, 1, 1e3, 1e6, 1e10])

    def cost(rows, offsets):
        def of(x):
            t = rows @ np.asarray(x, float) + offsets
            value = math.fsum(np.logaddexp(t, -2 * t)) + constant
            chance = 1 / (1 + np.exp(-3 * np.clip(t, -200, 200)))
            return value, rows.T @ (3 * chance - 2), rows.T * (9 * chance * (1 - chance)) @ rows

        return of

    return [cost(random.normal(size=(6, n)) / units, random.normal(size=6)) for _ in range(3)], n, constant


@settings(max_examples=12)
@given(st.integers(0, 10_000))
@pytest.mark.slow
def test_differences_find_the_minimiser_or_claim_nothing(seed):
    costs, n, constant = drawn_costs(seed)
    exact = minimize(costs, np.zeros(n), tolerance=1e-9).x
    result = minimize([lambda x, cost=cost: cost(x)[0] for cost in costs], np.zeros(n), method="tree")
    assert "finite differences stand in for the gradient" in result.warnings[0]
    if result.status == "converged":
        assert np.linalg.norm(result.x - exact) <= 1e-6 * np.linalg.norm(exact)
    else:
        assert constant > 1 and "Correct its" not in result.message


def test_they_need_no_autograd_and_stay_within_the_bounds(monkeypatch):
    monkeypatch.setattr(python, "find_spec", lambda _: None)
    costs = [lambda x, a=a: a * x[0] - math.log(x[0]) + math.sqrt(x[1]) ** 3 + x[1] for a in (1, 2, 3)]
    result = minimize(costs, [1.0, 1.0], bounds=[(1e-3, None), (0, None)])
    assert result.status == "converged" and result.x == pytest.approx([0.5, 0], abs=5e-7)


def test_a_kink_is_not_smoothed_into_a_wrong_answer():
    result = minimize([lambda x, c=c: float(abs(x[0] - 1) + (x[0] - c) ** 2) for c in (1.1, 1.3)], 0.0, method="tree")
    assert result.x == pytest.approx([1], rel=1e-6) if result.status == "converged" else "kink" in result.message


def test_a_sparse_hessian_stays_sparse_where_only_its_products_are_needed():
    n = 30_000
    costs = [lambda x, c=c: ((x - c) @ (x - c), 2 * (x - c), 2 * scipy.sparse.eye_array(n)) for c in (1.0, 3.0)]
    result = minimize(costs, np.zeros(n))
    assert result.status == "converged" and np.allclose(result.x, 2) and not result.warnings


def test_constraints_as_dicts_are_slsqps():
    constraints = [
        {"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (3,)},
        {"type": "ineq", "fun": lambda x: 4 - x[:2] @ x[:2], "jac": lambda x: np.append(-2 * x[:2], 0)},
    ]
    theirs = scipy.optimize.minimize(lambda x: (x - MEAN) @ (x - MEAN), np.zeros(3), constraints=constraints, tol=1e-14)
    for given_ in (constraints, {1: constraints[0], 2: [constraints[1]]}):
        result = minimize(bowls(), np.zeros(3), constraints=given_, reference=True)
        assert result.status == "converged" and result.x == pytest.approx(theirs.x, abs=1e-5)
        assert result.relative_mse < 1e-12 and "Jacobian of constraints[0]" in result.warnings[0]


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        ({"type": "eq", "fun": lambda x: x @ x - 1}, "not convex"),
        ({"type": "less", "fun": sum}, '"eq" or "ineq"'),
        ({"type": "eq", "func": sum}, "Did you mean 'fun'"),
    ],
)
def test_a_bad_dict_is_refused(constraint, cause):
    with pytest.raises(nrc.InputError, match=cause):
        minimize(bowls(), np.zeros(3), constraints=constraint)


@pytest.mark.parametrize("method", ["guarded", "tree", "pg-extra"])
def test_l1_may_have_a_weight_for_each_entry(method):
    keys = {"step": 0.2} if method == "pg-extra" else {}
    result = minimize(bowls(), np.zeros(3), l1=np.array([1.0, 0.0, 9.0]), method=method, reference=True, **keys)
    assert result.x == pytest.approx([MEAN[0] - 0.5, MEAN[1], 0], abs=1e-5) and result.relative_mse < 1e-11


def test_weights_of_l1_may_name_a_models_coefficients():
    rows = trial(0).assign(clinic=np.arange(400) % 3)
    result = nrc.fit("amount ~ age + dose", rows, site="clinic", l1={"dose": 1e6}, engine="in-process")
    plain = nrc.fit("amount ~ age", rows, site="clinic", engine="in-process")
    assert result.params.drop("dose").tolist() == pytest.approx(plain.params.tolist()) and "each entry" in result.fitted
    for l1, cause in (([1, 2], "has 2 entries"), ([1, 1, 1], "intercept"), ([1, -1, 0], "at least 0")):
        with pytest.raises(nrc.InputError, match=cause):
            nrc.fit("amount ~ age + dose", rows, site="clinic", l1=l1, engine="in-process")
