"""`converged` comes from a check of its own, and users' functions are checked against their values."""

from dataclasses import dataclass

import autograd.numpy as anp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import nrc
from drawn_spoiled import SOUND, spoiled
from nrc.testing import Network
from nrc_agent.costs.differences import Box
from nrc_agent.costs.functions.python import PythonCost
from nrc_agent.derivatives.flaws import find_flaw
from nrc_agent.derivatives.measure import measure
from nrc_agent.methods.tree import Tree
from nrc_agent.tasks.context import Solution
from nrc_protocol.messages import decode
from support import estimates, solve, sweep

CENTRE = np.array([1.0, 2.0])
NAMED = {
    "kink at the answer": "kink in the cost of agent",
    "wrong gradient": "the derivatives do not match the values in the cost of agent",
    "wrong Hessian": "the Hessian is not the exact derivative of the gradient in the cost of agent",
}


def minimize(costs, x0, **keys):
    graph = nx.path_graph(["ash", "elm", "fir"][: len(costs)])
    return nrc.minimize(costs, graph, x0, **{"engine": "in-process", **keys})


def bowl(centre=CENTRE, constant=0.0, unit=1.0):
    def cost(x):
        off = x / unit - centre
        return off @ off + constant, 2 * off / unit, 2 * np.eye(len(x)) / unit**2

    return cost


def lacking_a_term():
    right = bowl()
    return lambda x: (right(x)[0] + 0.01 * x[1], *right(x)[1:])


def by_forward_differences(x):
    value, _, hessian = bowl()(x)
    return value, np.array([bowl()(x + move)[0] - value for move in 1e-8 * np.eye(2)]) / 1e-8, hessian


def check_drawn(seed):
    problem = spoiled(seed)
    result = problem.solve()
    assert problem.is_true(result), (seed, problem.kind)
    assert result.status == "converged" or problem.kind not in SOUND, (seed, result.message)
    assert "not convex" not in result.message.replace("or not convex", ""), seed
    assert "rounding does not allow" not in result.message or problem.kind == "single precision", seed
    if result.status != "converged" and problem.kind in NAMED:
        assert f"{NAMED[problem.kind]} '{problem.culprit}'" in result.message, (seed, result.message)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.integers(0, 1_999))
def test_drawn_problems_never_converge_falsely(seed):
    check_drawn(seed)


@pytest.mark.parametrize("first", sweep(range(0, 2_000, 100), in_ci=1))
def test_two_thousand_of_them(first):
    for seed in range(first, first + 100):
        check_drawn(seed)


@dataclass(frozen=True)
class Claims(Tree):
    """A solver that proposes a given answer."""

    answer: tuple = ()
    multipliers: tuple = ()

    def task(self, context):
        yield from ()
        return Solution("converged", np.array(self.answer), multipliers=np.array(self.multipliers))


@pytest.mark.parametrize("constant", [0, -1e9, 1e30])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e9])
@pytest.mark.parametrize(("error", "passes"), [(0, True), (3e-7, True), (3e-6, False), (1, False)])
def test_the_verdict_depends_on_the_error_alone(constant, unit, error, passes):
    answer = unit * CENTRE * [1 + error, 1]
    result = minimize([bowl(constant=constant, unit=unit)] * 2, [0, 0], method=Claims(answer=tuple(answer)))
    assert (result.status == "converged") == passes
    assert passes or "failed the verification" in result.message


@pytest.mark.parametrize(
    ("answer", "multiplier", "passes"),
    [
        ((0, 1), 4, True),
        ((0, 1), 0, False),  # nothing balances the gradient
        ((0, 1), -4, False),
        ((0.5, 0.5), 4, False),
        ((-1, 0), 8, False),  # the multiplier balances it, but the row is slack
        ((1, 2), 0, False),  # infeasible
    ],
)
def test_a_row_and_its_multiplier(answer, multiplier, passes):
    claim = Claims(answer=tuple(map(float, answer)), multipliers=(float(multiplier),))
    result = minimize([bowl()] * 2, [0, 0], constraints=[LinearConstraint([[1, 1]], -np.inf, 1)], method=claim)
    assert (result.status == "converged") == passes


@pytest.mark.parametrize(
    ("keys", "answer", "passes"),
    [
        ({"bounds": Bounds(1.5, 9)}, (1.5, 2.0), True),
        ({"bounds": Bounds(0.5, 9)}, (0.5, 2.0), False),
        ({"bounds": Bounds(1.5, 9)}, (1.0, 2.0), False),
        ({"l1": 3.0}, (0.0, 0.5), True),
        ({"l1": 3.0}, (0.0, 0.0), False),
    ],
)
def test_bounds_and_a_penalty(keys, answer, passes):
    assert (minimize([bowl()] * 2, [2, 2], method=Claims(answer=answer), **keys).status == "converged") == passes


@pytest.mark.parametrize("method", ["guarded", "tree", "gossip", "nrc", "admm"])
@pytest.mark.slow
def test_every_method_names_the_agent_with_a_wrong_gradient(method):
    result = minimize(
        [bowl(), lacking_a_term(), bowl()], [0, 0], method=method, rounds=80 if method == "admm" else None
    )
    assert result.status == "round-limit" and "values in the cost of agent 'elm'" in result.message


def test_masks_hide_whose_gradient_it_is():
    result = minimize([bowl(), lacking_a_term(), bowl()], [0, 0], method="tree", masked=True, engine="processes")
    assert "do not match the values" in result.message and "masks hide" in result.message
    assert "elm" not in result.message


def test_a_kink_points_to_l1_and_that_advice_works():
    def smooth(x):
        return anp.sum((x - anp.array([1, 0.02])) ** 2)

    result = minimize([lambda x: smooth(x) + 0.1 * anp.sum(anp.abs(x))] * 2, [0, 0])
    assert result.status != "converged" and "kink" in result.message and "l1" in result.message
    assert minimize([smooth] * 2, [0, 0], l1=0.1).x == pytest.approx([0.95, 0], abs=1e-12)
    rounded = minimize([lambda x: smooth(x) + 0.1 * anp.sum(anp.sqrt(x**2 + 1e-8))] * 2, [0, 0])
    assert rounded.status == "converged" and rounded.x == pytest.approx([0.95, 0], abs=1e-4)


def test_a_hessian_that_is_far_too_large_and_the_advice_works():
    def cost(x):
        return *bowl()(x)[:2], 2e18 * np.eye(2)

    result = minimize([bowl(), cost], [5, 5], bounds=Bounds(-9, 9))
    assert "not the exact derivative of the gradient in the cost of agent 'elm'" in result.message
    assert minimize([bowl(), lambda x: cost(x)[:2]], [5, 5], bounds=Bounds(-9, 9)).x == pytest.approx(CENTRE)


def test_a_wrong_jacobian_is_named():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x * [1, 1.01])
    result = minimize([bowl()] * 2, [0, 0], constraints={"elm": [disc]})
    assert "do not match the values in constraints[0] of agent 'elm'" in result.message


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: anp.sum((x - CENTRE) ** 2) + anp.maximum(0, x[1] - 2 * x[0]) ** 2,  # its Hessian jumps at x*
        lambda x: anp.sum((x - CENTRE) ** 2) + anp.abs(x[0] - 1.001) + x[0],  # a kink beside x*
        by_forward_differences,
        lambda x: (*bowl()(x)[:2], 3 * np.eye(2)),
        lambda x: tuple(np.float32(part) for part in bowl(constant=1e3)(x)),
    ],
)
def test_harmless_blemishes_still_converge(cost):
    result = minimize([cost, bowl()], [0, 0])
    assert result.status == "converged" and result.x == pytest.approx(CENTRE, rel=1e-6)


def test_the_check_stays_within_the_bounds():
    seen = []

    def cost(x):
        seen.append(x)
        return bowl()(x)

    box, x = Box(np.array([0.0, 3.0]), np.array([0.5, 3.001])), np.array([0.5, 3.0])
    measure(PythonCost(cost), x, box, full_hessian=True)
    assert find_flaw(PythonCost(cost), x, box, least_error=0.0) is None
    assert len(seen) > 50 and (box.lower <= seen).all() and (seen <= box.upper).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_single_precision_is_not_called_not_convex(seed):
    random = np.random.default_rng(seed)
    rows = (random.normal(size=(2, 30, 4)) @ np.diag(np.geomspace(1, 1e-2, 4)) @ random.normal(size=(4, 4))).astype(
        "f4"
    )
    responses = random.normal(size=(2, 30)).astype("f4")

    def cost(x, A, b):
        residual = A @ np.asarray(x, "f4") - b
        return residual @ residual, 2 * A.T @ residual

    result = minimize([lambda x, A=A, b=b: cost(x, A, b) for A, b in zip(rows, responses, strict=True)], np.zeros(4))
    assert "single precision" in result.message or "rounding does not allow" in result.message


def test_the_advice_on_rounding_works():
    def cost(x):
        value, gradient, hessian = bowl()(x)
        return value, gradient + 1e-4 * np.sin(1e15 * x), hessian

    start = [0.3, -0.4]
    result = minimize([cost] * 2, start)
    assert "rounding does not allow" in result.message
    advised = float(result.message.rpartition(" ")[2].rstrip("."))
    again = minimize([cost] * 2, start, tolerance=advised)
    assert again.status == "converged" and again.x == pytest.approx(CENTRE, rel=advised)


def test_it_takes_one_pass_for_users_costs_and_none_for_built_in_ones():
    def kinds(scenario):
        network = Network(scenario.set({"algorithm.name": "tree"}))
        network.run()
        notes = [decode(packet.data).note for packet in network.sent if packet.kind == "round"]
        return list({note.down.number: note.down.kind for note in notes if note and note.down}.values())

    assert "lagrangian" not in kinds(nrc.Scenario.load("housing"))
    assert kinds(own_scenario())[-3:] == ["probe", "lagrangian", "final"]


def own_scenario():
    with open("own.py", "w") as file:
        file.write(
            "import numpy as np\n"
            "def cost(x, agent):\n"
            "    return np.cosh(x - agent - 1).sum(), np.sinh(x - agent - 1), np.diag(np.cosh(x - agent - 1))\n"
        )
    cost = {"kind": "python", "function": "own.py:cost", "dimension": 2}
    return nrc.Scenario(topology={"kind": "path", "agents": 3}, cost=cost, algorithm={"name": "tree"})


def test_a_crash_during_the_verification_changes_no_bit():
    clean = solve(own_scenario())
    crashes = [[1, clean.rounds - 2], [0, clean.rounds - 1]]
    crashed = nrc.run(own_scenario(), set={"faults.crash": crashes, "run.checkpoint_every": 1})
    assert crashed.status == "converged" and crashed.recovery["restarts"] == 2
    assert np.array_equal(estimates(crashed), estimates(clean))
