"""Smooth costs with constraints, on the interior-point method."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog

import nrc

inf = np.inf


def minimize(cost, x0, **keys):
    return nrc.minimize([cost, cost], nx.path_graph(2), x0, engine="in-process", **keys)


def linear(*slope):
    slope = np.array(slope, dtype=float)
    return lambda x: (slope @ x, slope, np.zeros((len(slope),) * 2))


def cosh(x):
    return np.cosh(x).sum(), np.sinh(x), np.diag(np.cosh(x))


def pseudo_huber(x):
    root = np.sqrt(1 + x * x)
    return root.sum(), x / root, np.diag(root**-3)


HALF_PLANE = LinearConstraint([[1, 1]], 2, inf)
DISC = NonlinearConstraint(lambda x: x @ x, -inf, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "x0", "constraint", "optimum"),
    [
        pytest.param(cosh, [70, -30], HALF_PLANE, [1, 1], id="a steep start"),
        pytest.param(pseudo_huber, [1e4, -3e3], HALF_PLANE, [1, 1], id="a flat start"),
        pytest.param(linear(3, 4), [1e4, -1e4], DISC, [-0.6, -0.8], id="far from a disc"),
        pytest.param(linear(3, 4), [0, 0], NonlinearConstraint(np.linalg.norm, 0, 1), [-0.6, -0.8], id="two ends"),
        pytest.param(
            linear(3e-6, 4e6),
            [0, 0],
            NonlinearConstraint(lambda x: (x[0] / 1e6) ** 2 + (x[1] * 1e6) ** 2, -inf, 1),
            [-0.6e6, -0.8e-6],
            id="odd units",
        ),
        pytest.param(cosh, [0, 0], LinearConstraint([[1, 1]], 2, 1e20), [1, 1], id="1e20 for no bound"),
    ],
)
def test_hard_starts_and_scales(cost, x0, constraint, optimum):
    result = minimize(cost, x0, constraints={0: constraint})
    assert result.status == "converged" and np.allclose(result.x, optimum, 1e-6, 0)
    notices = ["stand in for the Jacobian" in warning for warning in result.warnings]
    assert notices == ([True] if isinstance(constraint, NonlinearConstraint) else [])


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_degenerate_linear_programmes_match_highs(seed, is_private):
    random = np.random.default_rng(seed)
    rows, slope = random.integers(-2, 3, (12, 6)).astype(float), random.integers(-2, 3, 6)
    rows = rows[rows.any(axis=1)]
    ends = random.integers(0, 3, len(rows))
    walls = LinearConstraint(rows, ub=ends)
    result = minimize(linear(*slope), np.zeros(6), bounds=Bounds(0, 4), constraints={1: walls} if is_private else walls)
    assert result.status == "converged" and (rows @ result.x <= ends + 1e-9).all(), result.message
    assert slope @ result.x == pytest.approx(linprog(slope, rows, ends, bounds=(0, 4)).fun, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["guarded", "tree", "interior-point"])
@pytest.mark.parametrize("is_private", [False, True])
def test_nothing_is_evaluated_outside_the_bounds(method, is_private):
    def inside(x):
        if not ((x >= 0) & (x <= 2)).all():
            raise RuntimeError(f"{x} is outside")
        return x

    def cost(x):
        slope = np.array([1, -2.5, -20])
        return np.sum(inside(x) ** 2.5) + slope @ x, 2.5 * x**1.5 + slope

    ball = {0: NonlinearConstraint(lambda x: inside(x) @ x, -inf, 4.25)} if is_private else None
    result = minimize(cost, [0, 5, -1], bounds=Bounds(0, 2, keep_feasible=True), constraints=ball, method=method)
    assert result.status == "converged" and result.x == pytest.approx([0, 0.5 if is_private else 1, 2])


@pytest.mark.parametrize(
    "keys", [{"constraints": LinearConstraint([1, 1], 0, 1, keep_feasible=True)}, {"bounds": {0: Bounds(0, 1, True)}}]
)
def test_keep_feasible_is_refused_where_it_is_not_honoured(keys):
    with pytest.raises(nrc.InputError, match="keep_feasible"):
        minimize(cosh, [0, 0], **keys)


def test_no_minimiser_is_not_taken_for_a_tie():
    def slope(x):
        return np.exp(-x[0]) + x[1] ** 2, np.array([-np.exp(-x[0]), 2 * x[1]]), np.diag([np.exp(-x[0]), 2])

    assert (
        minimize(slope, [0, 0], constraints={0: LinearConstraint([[0, 1]], 1, inf)}, rounds=600).status != "converged"
    )
    endless = minimize(linear(-1, -1), [0, 0], constraints={0: LinearConstraint([[1, -1]], 0, 1)})
    assert endless.status == "diverged" and "kept falling" in endless.message


def test_of_private_rows_only_those_that_clash_are_named():
    rows = {0: LinearConstraint([[1, 1], [1, 0]], [3, -5], inf), 1: LinearConstraint([[1, -1], [1, 1]], -inf, [4, 2])}
    message = minimize(cosh, [0, 0], constraints=rows).message
    assert "cannot all hold" in message and "out to" not in message and message.count("of agent") == 2
