"""Each cone meets the identities that the interior-point method rests on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrc_agent.conic.cones.exponential import Exponential
from nrc_agent.conic.cones.nonnegative import Nonnegative
from nrc_agent.conic.cones.power import Power
from nrc_agent.conic.cones.product import Product
from nrc_agent.conic.cones.rotated import Rotated
from nrc_agent.conic.cones.second_order import SecondOrder
from nrc_agent.conic.cones.semidefinite import Semidefinite

CONES = [
    Nonnegative(3),
    SecondOrder(2, 4),
    Rotated(2, 4),
    Semidefinite(2, 3),
    Exponential(2),
    Power([0.5, 0.03, 0.8]),
    Product([SecondOrder(1, 2), Exponential(1), Semidefinite(1, 2), Rotated(2, 3)]),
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

    def is_inside(share):
        far_s, far_z = s + share * length * 10 * ds, z + share * length * 10 * dz
        return np.array_equal(cone.clipped(far_s), far_s) and np.array_equal(cone.dual_clipped(far_z), far_z)

    assert length > 1 or (is_inside(0.99) and not is_inside(1.1))


@for_each_cone
@settings(max_examples=20)
@drawn
def test_clipped_points_are_in_cones_that_are_each_others_duals(cone, seed):
    s, z = np.random.default_rng(seed).normal(size=(2, cone.size))
    s, z = cone.clipped(s), cone.dual_clipped(z)
    assert s @ z >= -1e-12
    assert cone.longest_step(cone.unit(), cone.unit(), s, z) > 1


@for_each_cone
@settings(max_examples=20)
@drawn
def test_any_units_of_the_leading_rows_give_a_central_pair(cone, seed):
    cone = cone if isinstance(cone, Product) else Product([cone])
    units = cone.spread(10 ** np.random.default_rng(seed).uniform(-8, 8, cone.size))
    s, z = cone.central_pair(units)
    assert np.allclose(cone.centre(z) / units, s / units)


@pytest.mark.parametrize("cone", [Exponential(2), Power([0.5, 0.001, 0.8])], ids=["Exponential", "Power"])
@settings(max_examples=20)
@drawn
def test_the_central_multiplier_is_the_inverse_of_the_centre(cone, seed):
    _, z, _, _ = inner_points(cone, seed)
    assert np.allclose(cone.central_multiplier(cone.centre(z).reshape(-1, 3)).ravel(), z)
