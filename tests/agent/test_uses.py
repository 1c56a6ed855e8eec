"""Python costs that say which entries of x they use."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import nrc
from drawn_fields import LIMITS, field
from nrc.testing import Network, ScriptedNeighbours
from support import estimates

pytestmark = pytest.mark.filterwarnings("ignore")
PATH = nx.path_graph(5)
USES = [[0], [1, 0], [2, 1], [3, 2], [4, 3]]
WISHES = np.array([1.0, -2.0, 3.0, 0.5, 2.0])


def spring(wish):
    """Its first entry is drawn to the wish, and to any second one."""

    def cost(x):
        pull = np.array([1.0, -1.0])[: len(x)] * (len(x) > 1)
        hessian = 2 * np.outer(pull, pull)
        hessian[0, 0] += 2
        gradient = hessian @ x - 2 * wish * np.eye(len(x))[0]
        return (x[0] - wish) ** 2 + (pull @ x) ** 2, gradient, hessian

    return cost


SPRINGS = [spring(wish) for wish in WISHES]
OPTIMUM = np.linalg.solve(np.eye(5) + nx.laplacian_matrix(PATH).toarray(), WISHES)


def minimize(costs=SPRINGS, x0=(0.0,) * 5, **keys):
    return nrc.minimize(costs, PATH, x0, **{"uses": USES, "engine": "in-process", **keys})


def assert_as_with_the_whole_x(seed, limits):
    problem = field(seed, limits)
    result, whole = problem.solve(), problem.solve_whole()
    assert result.status == whole.status == "converged", result.message
    assert result.x == pytest.approx(whole.x, rel=2e-6, abs=1e-9 * np.linalg.norm(whole.x))
    assert sorted(result.binding) == sorted(whole.binding) and (estimates(result) == result.x).all()


@pytest.mark.slow
@pytest.mark.parametrize("limits", LIMITS)
@settings(max_examples=2)
@given(st.integers(0, 10**6))
def test_the_answer_is_that_of_costs_of_the_whole_x(limits, seed):
    assert_as_with_the_whole_x(seed, limits)


@pytest.mark.soak
@pytest.mark.parametrize("limits", LIMITS)
def test_the_same_on_more_problems(limits):
    for seed in range(6):
        assert_as_with_the_whole_x(seed, limits)


def test_a_quadratic_takes_a_few_passes_and_every_estimate_is_whole():
    result = minimize(reference=True)
    assert result.scenario["algorithm"]["name"] == "tree" and result.rounds <= 6 * 4
    assert result.history.x.shape == (result.rounds, 5, 5) and result.history.relative_mse[-1] < 1e-20
    assert estimates(result) == pytest.approx(np.tile(OPTIMUM, (5, 1)), rel=1e-12)


@pytest.mark.parametrize("method", ["guarded", "tree masked=true", "gossip", "gradient-tracking step=0.05", "admm"])
def test_other_methods_work(method):
    assert minimize(method=method, rounds=5000).x == pytest.approx(OPTIMUM, abs=3e-6)


def test_values_alone_will_do_and_uses_may_be_slices_or_arrays():
    costs = [lambda x, cost=cost: float(cost(np.asarray(x, dtype=float))[0]) for cost in SPRINGS]
    uses = {0: slice(0, 1), 1: np.array([1, 0]), 2: range(2, 0, -1), 3: (3, 2), 4: [4, 3]}
    assert minimize(costs, uses=uses).x == pytest.approx(OPTIMUM, rel=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"bounds": {4: [(None, 1), (None, None)]}},
        {"bounds": {4: Bounds(-np.inf, [np.inf] * 4 + [1])}},
        {"constraints": {4: LinearConstraint([1, 0], ub=1)}},
        {"constraints": {0: LinearConstraint([0, 0, 0, 0, 1], ub=1)}},
        {"constraints": {4: NonlinearConstraint(lambda own: own[0] ** 2, -np.inf, 1)}},
        {"constraints": NonlinearConstraint(lambda x: x[4] ** 2, -np.inf, 1)},
        {"constraints": LinearConstraint([0, 0, 0, 0, 1], ub=1)},
    ],
    ids=["own box", "whole box", "own row", "another's entry", "own function", "shared function", "shared row"],
)
def test_a_constraint_is_of_the_own_entries_or_of_the_whole_x(keys):
    result = minimize(**keys)
    assert result.x == pytest.approx(minimize(bounds=Bounds(-np.inf, [np.inf] * 4 + [1])).x) and result.x[4] <= 1 + 1e-8
    assert len(result.binding) == 1


def test_nothing_is_evaluated_outside_the_bounds():
    def inside(cost):
        return lambda x: cost(x) if x.min() >= 0.9 else [][0]

    result = minimize([inside(cost) for cost in SPRINGS], bounds=Bounds(0.9, np.inf))
    assert result.status == "converged" and result.x[1] == 0.9 and "x1 >= 0.9" in result.binding


def with_last(cost):
    return [*SPRINGS[:4], cost]


@pytest.mark.parametrize(
    ("cost", "said"),
    [
        (lambda x: (x[0], [1, 0], np.zeros((2, 2))), "kept falling"),
        (lambda x: (x[1] ** 2, [0, 2 * x[1]], np.diag([0, 2])), "along a direction of 'x4'"),
        (lambda x: (np.exp(-x[0]), [-np.exp(-x[0]), 0], np.diag([np.exp(-x[0]), 0])), "fall for ever"),
        (lambda x: (x @ x, 2 * x + 1, 2 * np.eye(2)), "do not match the values in the cost of agent '4'"),
        (lambda x: (-(x[0] ** 2), [-2 * x[0], 0], np.diag([-2, 0])), "could not confirm"),
    ],
)
def test_no_minimiser_is_called_converged_and_the_cause_is_named(cost, said):
    result = minimize(with_last(cost))
    assert result.status != "converged" and said in result.message


def test_private_constraints_that_clash_are_named():
    result = minimize(bounds={3: [(1, None), (None, None)], 4: [(None, None), (None, 0)]})
    assert "cannot all hold" in result.message and "agent '3'" in result.message and "agent '4'" in result.message


def test_a_tie_on_a_bounded_line_gives_the_least_cost_and_a_warning():
    result = minimize(with_last(lambda x: (x[1] ** 2, [0, 2 * x[1]], np.diag([0, 2]))), bounds=Bounds(-5, 5))
    assert result.status == "converged" and any("not unique" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("uses", "said"),
    [
        ([*USES[:4], [3]], "no agent uses the entry 4 of x"),
        ([*USES[:4], [4, 5]], "`uses` for agent '4' has the entry 5, but x has only the entries 0 to 4"),
        ([*USES[:4], [4, -1]], "has the entry -1"),
        ([*USES[:4], [4, 4]], "the entry 4 more than once"),
        ([*USES[:4], []], "is empty"),
        ([*USES[:4], [True, False]], "not a list of whole numbers"),
        ([*USES[:4], [[4], [3, 2]]], "not a list of whole numbers"),
        (USES[:4], "there are 4 `uses` lists, but the graph has 5 nodes"),
    ],
)
def test_a_wrong_list_is_refused(uses, said):
    with pytest.raises(nrc.InputError, match=said):
        minimize(uses=uses)


def test_a_scenario_names_an_agent_with_no_list():
    with pytest.raises(nrc.InputError, match=r"cost\.uses has no list for the agents 5"):
        nrc.run("sensors", set={"cost.uses.5": None})


def test_each_agent_can_crash_at_any_time_and_no_bit_changes():
    problem = field(1, "bounds")
    scenario = nrc.Scenario.from_costs(problem.costs, problem.graph, problem.x0, uses=problem.uses, **problem.shared)
    stormy = Network(scenario.set({"run.checkpoint_every": 2}))
    for turn in range(10_000):
        if not stormy.pending:
            break
        stormy.deliver(stormy.pending[0])
        if turn % 11 == 10:
            stormy.crash(turn // 11 % len(problem.costs))
    stormy.run()
    assert stormy.status == "converged" and (stormy.x == problem.solve().x).all()


def test_admm_sends_a_neighbour_only_what_both_need():
    scenario = nrc.Scenario.from_costs(SPRINGS, PATH, np.zeros(5), uses=USES, method="admm", tolerance=0)
    with ScriptedNeighbours(scenario, agent=2) as neighbours:
        to_left, to_right = (neighbours.receive(other).values for other in (1, 3))
        for other in (1, 3):
            neighbours.send(other, round=1, values=[0.0])
        assert neighbours.estimate(1).tolist() == [*to_left, *to_right]


@pytest.mark.slow
def test_a_program_says_the_same():
    def program(me):
        cost, uses, x0 = SPRINGS[me.id], USES[me.id], np.zeros(5)
        free = me.minimize(cost, x0, uses=uses)
        boxed = me.minimize(cost, x0, uses=uses, bounds=[(None, 1)] * 5)
        own = me.minimize(cost, x0, uses=uses, bounds=Bounds(-np.inf, 1) if me.id == 4 else None)
        row = me.minimize(cost, x0, uses=uses, constraints=LinearConstraint(np.ones(5), ub=0) if me.id == 0 else None)
        try:
            me.minimize(cost, np.zeros(6), uses=uses)
        except nrc.InputError as error:
            return free.x, boxed.x, own.x, row.x, str(error)

    for free, boxed, own, row, refusal in nrc.launch(program, PATH).values():
        assert np.array_equal(free, minimize().x) and np.array_equal(boxed, minimize(bounds=[(None, 1)] * 5).x)
        assert own == pytest.approx(minimize(bounds={4: Bounds(-np.inf, 1)}).x) and abs(row.sum()) < 1e-8
        assert "no agent uses the entry 5" in refusal
