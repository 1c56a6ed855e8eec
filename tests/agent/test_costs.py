import numpy as np
import pytest

from nrc_agent.common.arrays import Cholesky
from nrc_agent.costs.functions.exponential import ExponentialCost
from nrc_agent.costs.functions.quadratic import QuadraticCost
from nrc_agent.costs.rows.huber import HuberCost
from nrc_agent.costs.rows.logistic import LogisticCost
from nrc_agent.costs.share import Rows
from nrc_agent.methods.nrc import Nrc
from nrc_stats.models.families.least_squares import LeastSquaresCost

RANDOM = np.random.default_rng(0)
ROWS, TARGET = RANDOM.normal(size=(20, 2)), RANDOM.normal(size=20)
ROW_COSTS = [
    LogisticCost(Rows.of(ROWS, np.sign(TARGET)), 0.3),
    HuberCost(Rows.of(ROWS, TARGET), 0.3, 2.0),
    LeastSquaresCost(Rows.of(ROWS, TARGET), 0.3),
]
FORMULAS = [
    ExponentialCost(0.2, 0.1, 0.5, 0.7),
    QuadraticCost(np.eye(3) + 1, np.ones(3)),
    QuadraticCost(np.ones(3), np.ones(3)),
]


def differences(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))])


@pytest.mark.parametrize("cost", ROW_COSTS + FORMULAS)
def test_derivatives_match_finite_differences(cost):
    x = np.array([0.3, -1.2, 0.8])
    gradient, hessian = cost.newton(x)
    assert gradient == pytest.approx(differences(cost.value, x), rel=1e-6)
    assert hessian == pytest.approx(differences(cost.gradient, x), rel=1e-5, abs=1e-8)
    assert cost.jacobi(x)[1] == pytest.approx(hessian.diagonal())
    assert cost.product(x, x) == pytest.approx(hessian @ x)


@pytest.mark.parametrize("cost", ROW_COSTS)
@pytest.mark.parametrize("size", [1e3, -1e120])
def test_nothing_overflows_far_out(cost, size):
    with np.errstate(over="raise", invalid="raise"):
        assert all(np.isfinite(part).all() for part in (cost.value(np.full(3, size)), *cost.newton(np.full(3, size))))


@pytest.mark.parametrize("cost", ROW_COSTS)
def test_the_cautious_model_lies_above_the_cost(cost):
    for x, step in 10 * np.random.default_rng(1).normal(size=(200, 2, 3)):
        gradient, hessian = cost.cautious(x, 1.0)
        assert cost.value(x + step) <= (cost.value(x) + gradient @ step + step @ hessian @ step / 2) * (1 + 1e-12)


@pytest.mark.parametrize(("c", "floored"), [(1e-3, False), (1.99, False), (2.2, True)])
def test_a_large_floored_solve_factorises_once(c, floored, monkeypatch):
    factor, y = RANDOM.normal(size=(150, 140)), RANDOM.normal(size=150)
    z = factor @ factor.T + np.eye(150)
    expected = y / (c / 2) if floored else np.linalg.solve(z, y)
    assert Cholesky(z).solve(y) == pytest.approx(np.linalg.solve(z, y))
    monkeypatch.setattr("nrc_agent.methods.nrc.solve_vector", None)
    with np.errstate(invalid="ignore"):
        assert Nrc(c=c).newton_point(y, z[np.triu_indices(150)]) == pytest.approx(expected, rel=1e-9)
