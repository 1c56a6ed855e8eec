"""Each cone meets the identities that the interior-point method rests on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrc_agent.conic.cones.exponential import Exponential
from nrc_agent.conic.cones.nonnegative import Nonnegative
from nrc_agent.conic.cones.product import Product
from nrc_agent.conic.cones.second_order import SecondOrder

CONES = [
    Nonnegative(3),
    SecondOrder(2, 4),
    Exponential(2),
    Product([SecondOrder(1, 2), Exponential(1), SecondOrder(2, 3)]),
]
for_each_cone = pytest.mark.parametrize("cone", CONES, ids=lambda cone: type(cone).__name__)
drawn = given(seed=st.integers(0, 10**6))

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def inner_points(cone, seed):
    """And a step for each."""
    random = np.random.default_rng(seed)
    ds, dz = random.normal(size=(2, cone.size))
    length = random.uniform(0.1, 0.9) * min(cone.longest_step(cone.unit(), cone.unit(), ds, dz), 1)
    return cone.unit() + length * ds, 3 * (cone.unit() + length * dz), *random.normal(size=(2, cone.size))


def dense_scaling(cone, s, z):
    rows, columns, values = cone.scaling(s, z)
    whole = np.zeros((cone.size + cone.auxiliaries,) * 2)
    whole[rows, columns] = whole[columns, rows] = values
    return np.linalg.inv(np.linalg.inv(whole)[: cone.size, : cone.size])


@for_each_cone
@settings(max_examples=20)
@drawn
def test_the_scaling_is_definite_and_takes_z_to_s(cone, seed):
    s, z, _, _ = inner_points(cone, seed)
    scaling = dense_scaling(cone, s, z)
    assert np.allclose(scaling @ z, s) and np.linalg.eigvalsh(scaling).min() > 0
    assert z @ cone.centre(z) == pytest.approx(cone.degree) and np.allclose(cone.centre(cone.unit()), cone.unit())


@for_each_cone
@settings(max_examples=20)
@drawn
def test_on_the_central_path_the_corrector_is_the_barriers_third_derivative(cone, seed):
    _, z, a, b = inner_points(cone, seed)
    s, h = cone.centre(z), 1e-5
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    third = sum(sign * cone.centre(z + h * (i * a + j * b)) for i, j, sign in corners) / (4 * h * h)
    corrector = cone.second_order(s, z, dense_scaling(cone, s, z) @ b, a)
    assert np.allclose(corrector, third / 2, atol=1e-3 * np.abs(third).max())


@for_each_cone
@settings(max_examples=20)
@drawn
def test_the_longest_step_ends_at_the_boundary(cone, seed):
    s, z, ds, dz = inner_points(cone, seed)
    length = cone.longest_step(s, z, 10 * ds, 10 * dz)

    def violation(share):
        return max(
            cone.violation(s + share * length * 10 * ds).max(), cone.dual_violation(z + share * length * 10 * dz).max()
        )

    assert length > 1 or violation(0.99) == 0 < violation(1.1)
