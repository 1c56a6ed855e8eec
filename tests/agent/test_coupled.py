"""Agents with CVXPY problems of their own."""

import json
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from drawn_coupled import CONES, ENDINGS, coupled, pooled
from nrc.testing import Network
from nrc_scenarios.bundled.power_flow_areas import make as make_area
from support import command, sweep

PAIR = nx.path_graph(2)


def solve(problems, graph=PAIR, **keys):
    return nrc.solve(problems, graph, **{"engine": "in-process", **keys})


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def plants(count=4, load=9.0):
    power = [cp.Variable(name="power") for _ in range(count)]
    problems = [minimise((1 + place) * p**2 + place * p, p >= 0, p <= 4) for place, p in enumerate(power)]
    return problems, {"balance": sum(power) == load}


def values(problems):
    return np.concatenate([np.ravel(variable.value) for problem in problems for variable in problem.variables()])


def agrees_with_clarabel(seed, cone, ending, odd_units):
    problems, coupling, graph, cost_unit = coupled(seed, cone, ending, odd_units)
    result = solve(problems, graph, coupling=coupling)
    assert result.status == ending, result.message
    if ending != "converged":
        assert result.value is None and not result.prices and problems[0].variables()[0].value is None
        return
    least = pooled(*coupled(seed, cone)[:2]).value
    assert result.value / cost_unit == pytest.approx(least, rel=2e-6, abs=2e-6)
    assert sum(problem.objective.value for problem in problems) / cost_unit == pytest.approx(least, rel=2e-6, abs=2e-6)
    for constraint in (*coupling, *(one for problem in problems for one in problem.constraints)):
        assert (constraint.violation() <= 1e-6 * max(1, *(np.abs(side.value).max() for side in constraint.args))).all()


@pytest.mark.parametrize("cone", CONES[:4])
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from(ENDINGS), st.booleans())
@pytest.mark.slow
def test_drawn_problems_agree_with_clarabel(cone, seed, ending, odd_units):
    agrees_with_clarabel(seed, cone, ending, odd_units)


@pytest.mark.parametrize("first", sweep(range(3), in_ci=1))
@pytest.mark.parametrize("cone", CONES)
@pytest.mark.parametrize("ending", ENDINGS)
def test_many_more_of_them(cone, ending, first):
    for seed in range(first, 20 if ending == "converged" else 6, 3):
        agrees_with_clarabel(seed, cone, ending, odd_units=seed % 2)


def test_values_and_prices_are_written_back_in_cvxpys_shapes_and_signs():
    table = cp.Variable((2, 3), name="x", nonneg=True)
    twin, square, boxed = cp.Variable(name="x"), cp.Variable((2, 2), symmetric=True), cp.Variable(3, bounds=[-1, 0.5])
    wanted, weight = np.arange(6.0).reshape(2, 3) - 1, cp.Parameter(nonneg=True, value=2.0)
    problems = [
        cp.Problem(
            cp.Maximize(
                7 - weight * cp.sum_squares(table - wanted) - cp.sum_squares(square - [[1, 2], [0, 3]]) - twin**2
            )
        ),
        cp.Problem(cp.Maximize(-cp.sum_squares(table) - cp.sum_squares(boxed - 1) + twin), [boxed <= np.inf]),
    ]
    coupling = [table[:, :2] + square <= 2, cp.cumsum(boxed) - square[0, 1] >= [0, 1.2, -9], cp.sum(table) + twin == 4]
    result = solve(problems, coupling=coupling)
    ours, prices = values(problems), [constraint.dual_value for constraint in coupling]
    assert result.variables[:2] == ["x[0, 0]", "x[1, 0]"] and result.variables[-1] == "x'" and not result.warnings
    assert result.value == pytest.approx(pooled(problems, coupling).value)
    assert np.allclose(ours, values(problems), atol=1e-6)
    for price, constraint in zip(prices, coupling, strict=True):
        assert np.shape(price) == constraint.shape and np.allclose(price, constraint.dual_value, atol=1e-5)


def one_of_each_constraint():
    x, S = cp.Variable(4, name="x"), cp.Variable((2, 2), symmetric=True)
    table = cp.Variable((2, 3))
    own = [
        table[0] == x[:3],
        table[1] >= np.array([1, -np.inf, 2]),
        cp.SOC(x[:2] + 1, table[:, :2] - 3),
        cp.square(x[3]) <= 2,
        cp.SOC(x[2] + 1, cp.hstack([2 * x[0], x[2] - 1])),
    ]
    others = [
        S >> np.array([[1, 2], [2, -1]]),
        cp.ExpCone(x[0], cp.Constant(1), S[1, 1] + 1),
        cp.PowCone3D(x[1], x[2], x[3] + 2, 0.3),
        cp.PowConeND(x[:3], S[0, 1] + 1, np.array([0.2, 0.3, 0.5])),
    ]
    return [
        minimise(cp.sum_squares(table) - 9 * x[3], *own),
        minimise(cp.sum_squares(S + 1) + cp.sum_squares(x), *others),
    ]


def test_the_dual_values_of_own_constraints_are_cvxpys_and_are_cleared_with_no_answer():
    problems = one_of_each_constraint()
    duals = [one for problem in problems for row in problem.constraints for one in row.dual_variables]
    problems[0].constraints[0].label = "link"
    result = solve(problems)
    ours = [one.value for one in duals]
    assert list(result.agents[0]["duals"])[:2] == ["link", "constraints[1]"]
    assert result.value == pytest.approx(pooled(problems, []).value)
    for value, one in zip(ours[:-2], duals, strict=False):
        assert np.shape(value) == np.shape(one.value) and np.allclose(value, one.value, atol=2e-3)
    assert solve(problems, rounds=3).status == "round-limit" and all(one.value is None for one in duals)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("others_sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("slope", [0, 1])
def test_a_constant_objective_counts_as_it_is_written(sense, others_sense, slope):
    x = cp.Variable()
    problems = [cp.Problem(sense(2)), cp.Problem(others_sense(5 + x if slope else 5), [x == 1])]
    assert solve(problems).value == pytest.approx(7 + slope)


def test_one_agents_infinite_coupling_bound_frees_all():
    terms = "{'cap': cp.hstack([own, -own]) <= [float('inf') if agent else 0, -4 * agent]}"
    result = nrc.run(scenario_with(f"nrc.Local(problem, [x], {terms})"), engine="in-process")
    assert result.agents[0]["private"]["own"] == pytest.approx(2) and result.prices["cap"] == pytest.approx([0, 2])


def test_agents_with_nothing_in_common_and_one_with_nothing_at_all():
    x, y = cp.Variable(), cp.Variable()
    result = solve([minimise(cp.abs(x - 2)), minimise(3), minimise(cp.exp(y) - y)], nx.path_graph(3))
    assert result.value == pytest.approx(4) and x.value == pytest.approx(2) and not len(result.x) and not result.prices
    assert solve([minimise((x - 1) ** 2)], nx.path_graph(1)).status == "converged" and x.value == pytest.approx(1)


def test_a_tie_gets_a_warning():
    x, y = cp.Variable(), cp.Variable()
    result = solve([minimise(x, x >= 0), minimise(y, y >= 0)], coupling=[x + y >= 1])
    assert result.value == pytest.approx(1) and "not unique" in result.warnings[0]


def test_a_certificate_names_what_clashes():
    problems, coupling = plants(load=17)
    result = solve(problems, nx.path_graph(4), coupling=coupling)
    assert result.status == "infeasible" and "balance; and of the constraints of agent '0'" in result.message


def test_a_least_cost_that_is_never_reached_is_not_infeasible():
    x = cp.Variable()
    assert solve([minimise(cp.exp(-x))] * 2).status in ("converged", "round-limit")


X = cp.Variable(2, name="x")


@pytest.mark.parametrize(
    ("problems", "coupling", "words"),
    [
        ([minimise(cp.sum(X)), minimise(-cp.norm(X))], [], "agent '1': its objective .* is not convex"),
        ([minimise(cp.sum(X), cp.norm(X) >= 1)] * 2, [], "its constraint .* is not convex"),
        ([minimise(cp.Variable(boolean=True, name="on"))] * 2, [], "'on' is an integer"),
        ([minimise(cp.normNuc(cp.Variable((50, 1))))] * 2, [], "matrix of 51 rows, over the limit of 50"),
        ([minimise(cp.sum(X))] * 2, {"cap": X[0] <= -np.inf}, "'cap' holds .* an infinity that no point can meet"),
        ([minimise(cp.abs(cp.Variable(complex=True)))] * 2, [], "complex"),
        ([minimise(cp.Parameter(name="price") * X[0])] * 2, [], "'price' has no value"),
        ([minimise(cp.sum(X), np.nan <= X)] * 2, [], "NaN"),
        ([minimise(cp.sum(X)), cp.Problem(cp.Maximize(X[0]))], [], "agent '1' maximises, and agent '0' minimises"),
        ([minimise(cp.sum(X))] * 2, [cp.norm(X) <= 1], r"'coupling\[0\]' is not affine"),
        ([minimise(cp.sum(X))] * 2, {"cap": True}, "'cap' is a bool"),
        ([minimise(cp.sum(X))] * 2, [cp.Variable(name="stray") == X], "'stray', which is in no agent's problem"),
        ([minimise(cp.sum(cp.Variable(2001)))] * 2, [], "2,001 entries, over the limit of 2,000"),
        ([minimise(cp.sum(X)), cp.sum(X)], [], "Pass a cvxpy.Problem"),
        ([minimise(cp.sum(X))], [], "1 problems, but the graph has 2"),
    ],
)
def test_what_is_refused_by_name(problems, coupling, words):
    with pytest.raises(nrc.InputError, match=words):
        solve(problems, coupling=coupling)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"algorithm.name": "nrc"}, "nrc needs a cost of x alone"),
        ({"algorithm.name": "tracking-admm"}, "'x' is shared"),
        ({"dynamics.links_up": 0.5}, "interior-point needs a fixed one"),
        ({"cost.l1": 1}, "takes no"),
    ],
)
def test_what_does_not_go_with_them(keys, words):
    with pytest.raises(nrc.InputError, match=words):
        solve([minimise(cp.norm(X))] * 2, set=keys)


def scenario_with(body):
    Path("own.py").write_text(
        "import cvxpy as cp\nimport nrc\n\ndef make(agent):\n"
        '    x, own = cp.Variable(2 + SECOND * agent, name="x"), cp.Variable(name="own")\n'.replace(
            "SECOND", str(int("WIDER" in body))
        )
        + "    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - agent) + (own - 1) ** 2))\n"
        + f"    return {body}\n"
    )
    return nrc.Scenario(topology={"kind": "path", "agents": 2}, cost={"kind": "cvxpy", "function": "own.py:make"})


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("nrc.Local(problem, [x])  # WIDER", r"'x' has the shape \(2,\) at agent '0', but \(3,\) at agent '1'"),
        ("nrc.Local(problem, coupling={'c': own == 1 if agent else own <= 1})", "'c' is an equality at only one"),
        ("nrc.Local(problem, [cp.Variable()])", "no name to be matched by"),
        ("nrc.Local(problem, [x + 1])", "List CVXPY variables"),
        ("nrc.Local(problem, coupling=[own == 1])", "Pass a dict"),
        ("problem", "agent '0': its function returned a Problem"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_what_is_refused_of_an_agents_own_function(body, words):
    with pytest.raises(nrc.InputError, match=words):
        nrc.run(scenario_with(body), engine="in-process")


def test_names_match_across_agents_in_any_order_and_a_lone_one_gets_a_warning():
    terms = "{'sum': own == 0, 'cap': own <= 9} if agent else {'typo': own <= 5, 'sum': own == 3}"
    result = nrc.run(scenario_with(f"nrc.Local(problem, [x], {terms})"), engine="in-process")
    assert result.x == pytest.approx([0.5, 0.5]) and result.agents[1]["private"] == {"own": pytest.approx(1.5)}
    assert result.prices == pytest.approx({"typo": 0, "sum": -1, "cap": 0})
    assert result.warnings == [
        f"only agent '{a}' has the coupling constraint '{b}'" for a, b in ((0, "typo"), (1, "cap"))
    ]


@pytest.mark.parametrize("cone", ["quadratic", "exponential"])
def test_a_crash_at_any_stage_leaves_the_bits_as_they_are(cone):
    problems, coupling, graph, _ = coupled(11, cone)
    scenario = nrc.Scenario.from_problems(problems, graph, coupling=coupling).set({"run.checkpoint_every": 3})
    clean = nrc.run(scenario, engine="in-process")
    network = Network(scenario)
    for round_ in range(4, clean.rounds - 2, 5):
        network.find(0, 1, round_)
        network.crash(round_ % len(problems))
    network.run()
    assert network.status == "converged" and np.array_equal(network.x, clean.history.x[-1])


def test_masks_give_the_same_answer_and_hide_a_lone_agents_term():
    problems, coupling = plants()
    scenario = nrc.Scenario.from_problems(problems, nx.star_graph(3), coupling=coupling)
    plain, masked = (nrc.run(scenario.set({"algorithm.masked": flag}), engine="in-process") for flag in (False, True))
    assert masked.value == pytest.approx(plain.value, rel=1e-12) and masked.rounds == plain.rounds

    def shows_own_cost(flag):
        network = Network(scenario.set({"algorithm.masked": flag}))
        network.run()
        power = plain.agents[1]["private"]["power"]
        own_cost = np.float64(2 * power**2 + power).tobytes()[3:]  # its leading digits
        return any(own_cost in packet.data for packet in network.sent)

    assert shows_own_cost(False) and not shows_own_cost(True)


@pytest.mark.slow
def test_a_run_resumes_and_its_folder_and_report_have_the_schedule():
    stopped = ["--set", "faults.crash=[['gas', 70]]", "--set", "run.restarts=0", "--set", "run.checkpoint_every=20"]
    command("run", "dispatch", "--out", "run", *stopped, code=3)
    result = json.loads(command("resume", "run", "--json").stdout)
    clean = nrc.run("dispatch", engine="in-process")
    assert result["value"] == clean.value and result["prices"]["balance"] == clean.prices["balance"].tolist()
    assert np.array_equal(nrc.load("run").agents[3]["private"]["power"], clean.agents[3]["private"]["power"])
    command("report", "run")
    assert all(f"<h2>The {part}</h2>" in Path("run/report.html").read_text() for part in ("schedule", "prices"))


@pytest.mark.slow
def test_power_flow_has_the_pooled_prices_and_its_report_draws_them():
    areas, first = [make_area(name) for name in ("north", "east", "south", "west")], {}
    links = [angle == first.setdefault(angle.name(), angle) for area in areas for angle in area.shared]
    whole = pooled([area.problem for area in areas], links)
    expected = {row.label: float(row.dual_value) for row in whole.constraints if getattr(row, "label", None)}
    result = nrc.run("power-flow", engine="in-process", out="run")
    duals = {label: value for agent in nrc.load("run").agents for label, value in agent["duals"].items()}
    assert result.value == pytest.approx(whole.value)
    assert {label: duals[label] for label in expected} == pytest.approx(expected, abs=1e-3)
    assert [label for label in expected if " -- " in label and duals[label]] == ["Moor -- Cape", "City -- Bay"]
    command("report", "run", "--figures")
    assert "<!-- 50.4 -->" in Path("run/figures/network-prices.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_cars_take_fewer_rounds_than_tracking_admm_at_its_best():
    result = nrc.run("cars", engine="in-process")
    assert result.status == "converged" and result.rounds < 324
    assert np.sum([agent["private"]["draw"] for agent in result.agents], axis=0).max() == pytest.approx(24)


# The baselines. With f = a p², an agent's minimiser has a closed form.

CURVATURES, MIXING = np.array([1.0, 2.0, 4.0]), np.array([[2, 1, 0], [1, 1, 1], [0, 1, 2]]) / 3


def logged_prices(method, **keys):
    power = [cp.Variable() for _ in CURVATURES]
    problems = [minimise(a * p**2) for a, p in zip(CURVATURES, power, strict=True)]
    result = solve(problems, nx.path_graph(3), coupling=[sum(power) == 6], method=method, rounds=6, tolerance=0, **keys)
    return result.history.x[:, :, 0], values(problems)


def test_the_dual_subgradient_method_follows_its_equations():
    logged, answer = logged_prices("dual-subgradient", step=2.0)
    prices, weighted = np.zeros(3), 0
    for k, seen in enumerate(logged, 1):
        power = -MIXING @ prices / (2 * CURVATURES)
        prices, weighted = MIXING @ prices + 2 / k * (power - 2), weighted + power / k
        assert np.allclose(seen, prices)
    assert np.allclose(answer, weighted / sum(1 / k for k in range(1, 7)))


def test_tracking_admm_follows_its_equations():
    logged, answer = logged_prices("tracking-admm", penalty=3.0)
    lazy, prices, power = (np.eye(3) + MIXING) / 2, np.zeros(3), 3 * 2 / (2 * CURVATURES + 3)
    mean = power - 2
    for seen in logged:
        new = (3 * (power - lazy @ mean) - lazy @ prices) / (2 * CURVATURES + 3)
        mean, power = lazy @ mean + new - power, new
        prices = lazy @ prices + 3 * mean
        assert np.allclose(seen, prices)
    assert np.allclose(answer, power)


def test_a_baseline_takes_the_semidefinite_and_the_power_cone():
    S, x, t = cp.Variable((2, 2), symmetric=True), cp.Variable(2), cp.Variable()
    problems = [minimise(cp.sum_squares(S + 1), S >> 0), minimise(cp.sum_squares(x) - t, cp.PowCone3D(*x, t, 0.3))]
    coupling = [cp.trace(S) + cp.sum(x) == 2]
    assert solve(problems, coupling=coupling, method="tracking-admm", penalty=1.0, tolerance=1e-4).status == "converged"
    ours = values(problems)
    pooled(problems, coupling)
    assert np.allclose(ours, values(problems), atol=1e-3)


def test_a_baseline_stops_only_at_the_answer():
    problems, coupling = plants()
    solve(problems, nx.path_graph(4), coupling=coupling)
    answer = values(problems)
    result = solve(problems, nx.path_graph(4), coupling=coupling, method="tracking-admm", penalty=2.0)
    assert result.status == "converged" and np.linalg.norm(values(problems) - answer) <= 1e-6 * np.linalg.norm(answer)
    assert (
        solve(problems, nx.path_graph(4), coupling=coupling, method="dual-subgradient", rounds=200).status
        == "round-limit"
    )


@pytest.mark.slow
def test_a_comparison_takes_the_methods_that_can_and_measures_a_tie_by_its_cost():
    x, y = cp.Variable(), cp.Variable()
    tie = [minimise(x, x >= 0, x <= 2), minimise(y, y >= 0, y <= 3)]
    compared = nrc.compare(nrc.Scenario.from_problems(tie, PAIR, coupling=[x + y >= 1]), rounds=300)
    statuses = {trial.label.split()[0]: trial.status for trial in compared.trials}
    assert statuses == {"interior-point": "reached", "dual-subgradient": "round-limit", "tracking-admm": "reached"}
    assert "not unique" in compared.warnings[0]
