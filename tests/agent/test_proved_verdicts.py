"""Every verdict on a CVXPY problem is true, in any units, and its message says only what was shown."""

import re

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from drawn_verdicts import CASES, KINDS, SETTINGS, SPREADS, clarabels_answer, drawn, is_right, numbered
from nrc.testing import Network
from support import sweep

pytestmark = pytest.mark.filterwarnings("ignore")


def solve(problems, coupling=(), **keys):
    return nrc.solve(problems, nx.path_graph(len(problems)), coupling=coupling, **{"engine": "in-process", **keys})


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def is_solved(problem):
    """It fails on a false verdict."""
    result = solve(problem.problems, problem.coupling)
    assert result.status == "round-limit" or is_right(problem, result.status, result.value), result.message
    return result.status != "round-limit"


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.sampled_from(SPREADS), st.booleans())
def test_no_verdict_on_a_drawn_problem_is_false(case, seed, kind, spread, rounded_zeros):
    is_solved(drawn(seed, kind, case, spread, rounded_zeros))


@pytest.mark.parametrize("first", sweep(range(4), in_ci=1))
def test_what_clarabel_gets_right_is_got_right(first):
    problems = [numbered(number) for number in range(first, len(SETTINGS) // 2, 4)]
    missed = [one for one in problems if not is_solved(one) and is_right(one, *clarabels_answer(one))]
    assert len(missed) <= 1


@pytest.mark.parametrize(
    ("cost", "total", "least"),
    [
        (cp.exp, 30, 2 * np.exp(15)),
        (cp.exp, -30, 2 * np.exp(-15)),
        (lambda v: -cp.entr(v), 2e6, 2e6 * np.log(1e6)),
        (cp.inv_pos, 2e-8, 2e8),
        (lambda v: cp.power(v, 3), 2e5, 2e15),
        (lambda v: -cp.log(v), 2e9, -2 * np.log(1e9)),
    ],
)
def test_the_gap_is_measured_against_the_cost(cost, total, least):
    a, b = cp.Variable(), cp.Variable()
    result = solve([minimise(cost(a)), minimise(cost(b))], [a + b == total])
    assert result.value == pytest.approx(least, rel=1e-6, abs=0) and "relative to the size" in result.message


def test_a_cost_of_zero_says_what_it_was_measured_against():
    x, rows = cp.Variable(2), np.random.default_rng(0).normal(size=(2, 3, 2))
    result = solve([minimise(cp.norm(own @ (x - 1))) for own in rows])
    (gap,) = re.findall(r"within (\S+) of the least. Its terms are too near to 0", result.message)
    assert result.value <= 1.5 * float(gap) < 1e-10


def test_rounded_zeros_spoil_neither_the_units_nor_a_row_without_variables():
    level, bought, rounded_zero = cp.Variable(25), cp.Variable(), 0.1 + 0.2 - 0.3
    keeper = minimise(cp.sum(level), cp.diff(level) == rounded_zero, level >= 0, level[-1] >= 100)
    result = solve([keeper, minimise(2 * bought, 0 * bought == rounded_zero)], [level[0] == bought])
    assert result.value == pytest.approx(2700)


def test_an_answer_that_is_only_far_away_is_not_taken_for_none():
    balance = cp.Variable(201)
    result = solve([minimise(0, balance[0] >= 1, balance[1:] >= 1.1 * balance[:-1]), minimise(balance[-1])])
    assert result.value == pytest.approx(1.1**200)


def endless_trade(*constraints):
    sold, bought = cp.Variable(), cp.Variable()
    return [minimise(sold, *constraints), minimise(-2 * bought)], [sold == bought]


def test_a_ray_is_unbounded_only_with_a_feasible_point():
    w = cp.Variable(2)
    assert solve(*endless_trade(w <= 1, cp.sum(w) >= 2)).status == "unbounded"
    result = solve(*endless_trade(w <= 1, cp.sum(w) >= 2.001))
    assert result.status == "infeasible" and "agent '0'" in result.message and "agent '1'" not in result.message


def discs():
    """Only the first and the third are apart."""
    place = cp.Variable(2)
    rims = [((0, 0), 1), ((1, 1), 2), ((2.5, 0), 1), ((1, -1), 3)]
    return [minimise(cp.sum_squares(place), cp.norm(place - centre) <= radius) for centre, radius in rims], []


def queue():
    """Each keeps its distance from the last, within bounds. The first and the third cannot be that far apart."""
    places = [cp.Variable() for _ in range(6)]
    problems = [minimise(one, one >= 0, one <= 20) for one in places]
    problems[0] = minimise(places[0], places[0] >= 10)
    problems[2] = minimise(places[2], places[2] <= 11)
    return problems, {f"gap {at}": places[at + 1] - places[at] >= 1 for at in range(5)}


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(("make", "gaps"), [(discs, []), (queue, ["gap 0", "gap 1"])])
def test_only_those_in_the_clash_are_named(make, gaps, masked):
    message = solve(*make(), masked=masked).message
    assert re.findall(r"agent '(.)'", message) == ["0", "2"] and re.findall(r"gap .", message) == gaps
    assert "too long" not in message


def test_a_proof_stands_if_the_rounds_run_out_while_it_is_shrunk():
    result = solve(*discs(), rounds=solve(*discs()).rounds - 30)
    assert result.status == "infeasible" and "may be too long" in result.message and "agent '1'" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("make", [discs, endless_trade])
def test_a_crash_at_any_stage_of_a_proof_leaves_the_bits_as_they_are(make):
    problems, coupling = make()
    scenario = nrc.Scenario.from_problems(problems, nx.star_graph(len(problems) - 1), coupling=coupling)
    scenario = scenario.set({"run.checkpoint_every": 3})
    clean = nrc.run(scenario, engine="in-process")
    network = Network(scenario)
    for round_ in range(4, clean.rounds - 2, 5):
        network.find(0, 1, round_)
        network.crash(round_ % len(problems))
    network.run()
    assert network.status == clean.status != "round-limit" and np.array_equal(network.x, clean.history.x[-1])


def test_a_stall_says_how_near_it_came_and_its_advice_works():
    def problems():
        x = cp.Variable(2)
        return [minimise(cp.norm(x - point)) for point in ([0, 0], [4, 0], [1, 3])]

    stalled = solve(problems(), tolerance=1e-17)
    (advised,) = re.findall(r"stalled.*good to .*: raise `tolerance=` to (\S+)\.$", stalled.message)
    assert stalled.status == "round-limit" and solve(problems(), tolerance=float(advised)).status == "converged"


def test_a_problem_with_no_certificate_gets_no_verdict():
    """The cost falls for ever, but along no straight line."""
    x, y = cp.Variable(), cp.Variable()
    result = solve([minimise(-cp.log(x)), minimise(0, y >= 0)], [x == y])
    assert result.status == "round-limit" and "stalled" in result.message and "can all hold" in result.message


@pytest.mark.parametrize("offset", [1e3, 1e4, 1e5])
def test_a_small_cost_is_verified_far_from_the_origin(offset):
    def convoy(origin):
        positions = [cp.Variable(20) for _ in range(3)]
        problems = []
        for place, position in enumerate(positions):
            speed = cp.Variable(20)
            before = cp.hstack([origin - 10.01 * place, position[:-1]])
            cost = cp.sum_squares(speed - 20)
            if place:
                cost += 2 * cp.sum_squares(positions[place - 1] - position - 10)
            problems.append(cp.Problem(cp.Minimize(cost), [position == before + 0.1 * speed, speed <= 30]))
        return problems

    far = solve(convoy(offset))
    assert far.status == "converged" and far.value == pytest.approx(solve(convoy(0.0)).value, rel=1e-6)
