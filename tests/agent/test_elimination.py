"""An entry of a CVXPY problem travels only among the agents who hold it, and the step is still the pooled one."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from chains import chain, platoon, pooled, solve
from drawn_verdicts import CASES, KINDS, SETTINGS, SPREADS, drawn, is_right, numbered
from nrc.testing import Network
from nrc_agent.common.arrays import pack, unpack
from nrc_agent.common.storage import dumps
from nrc_agent.elimination.terms import TermLayout
from support import estimates, sweep

pytestmark = pytest.mark.filterwarnings("ignore")


def passes(result, graph):
    return result.rounds // (2 * nx.radius(graph))


@settings(max_examples=20)
@given(st.lists(st.booleans(), max_size=7), st.integers(0, 3))
def test_a_term_is_added_at_its_own_entries(is_held, vectors):
    size, places = len(is_held), np.flatnonzero(is_held)
    layout, random = TermLayout(vectors, has_matrix=True), np.random.default_rng(0)
    rows, half = random.normal(size=(vectors, len(places))), random.normal(size=(len(places),) * 2)
    total = np.zeros(2 + layout.length(size))
    layout.add(total, size, np.concatenate(([7, 8], rows, pack(half + half.T)), axis=None), places)
    spread = np.eye(size)[places]
    assert np.array_equal(total[: 2 + vectors * size], np.append([7, 8], rows @ spread))
    assert np.array_equal(unpack(total[2 + vectors * size :], size), spread.T @ (half + half.T) @ spread)


def test_it_takes_the_passes_of_the_whole_border_to_the_same_answer():
    problems, graph = chain(7), nx.path_graph(7)
    eliminated, summed = solve(problems), solve(problems, masked=True)
    assert eliminated.value == pytest.approx(pooled(problems), rel=1e-7)
    assert passes(eliminated, graph) == passes(summed, graph) and eliminated.x == pytest.approx(summed.x)
    assert (estimates(eliminated) == eliminated.x).all()


def test_no_message_or_checkpoint_grows_with_the_rest_of_the_network():
    def largest(agents):
        network = Network(nrc.Scenario.from_problems(chain(agents, 8), nx.path_graph(agents)).set({"run.rounds": 9999}))
        network.run()
        assert network.status == "converged"
        saved = (dumps(agent.solver.snapshot()) for agent in network._agents.values() if not agent.solver.root)
        return max(len(packet.data) for packet in network.sent), max(map(len, saved))

    assert np.all(np.array(largest(12)) <= 1.1 * np.array(largest(5)))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@settings(max_examples=1)
@given(st.integers(0, 10**6), st.sampled_from(KINDS), st.sampled_from(SPREADS), st.booleans())
def test_no_verdict_is_false_where_each_variable_has_few_holders(case, seed, kind, spread, rounded_zeros):
    problem = drawn(seed, kind, case, spread, rounded_zeros, local=True)
    result = solve(problem.problems, problem.graph, coupling=problem.coupling)
    assert result.status == "round-limit" or is_right(problem, result.status, result.value), result.message


@pytest.mark.parametrize("first", sweep(range(2), in_ci=1))
def test_drawn_problems_with_few_holders_are_got_right(first):
    problems = [numbered(number, local=True) for number in range(first, len(SETTINGS), 14)]
    results = [solve(one.problems, one.graph, coupling=one.coupling) for one in problems]
    assert all(is_right(one, result.status, result.value) for one, result in zip(problems, results, strict=True))


@pytest.mark.parametrize("declared", [{}, {"nonneg": True}, {"bounds": [-0.2, 0.4]}], ids=str)
def test_a_slice_shares_only_the_entries_in_use(declared):
    """The last ten entries are in no slice."""
    x, wanted = cp.Variable(611, **declared), np.sin(np.arange(611) / 20)
    parts = [slice(first, first + 201) for first in (0, 200, 400)]
    limits = [cp.sum(x[part]) <= 15 for part in parts]
    costs = [cp.sum_squares(x[part] - wanted[part]) for part in parts]
    problems = [cp.Problem(cp.Minimize(cost), [limit]) for cost, limit in zip(costs, limits, strict=True)]
    result = solve(problems)
    found, duals = x.value.copy(), [limit.dual_value for limit in limits]
    assert result.value == pytest.approx(pooled(problems), rel=1e-6) and result.bytes < 3e5
    assert found[:601] == pytest.approx(x.value[:601], abs=1e-3) and x.project(found) == pytest.approx(found)
    assert duals == pytest.approx([limit.dual_value for limit in limits], abs=1e-5)


@pytest.mark.slow
def test_a_bound_that_one_agent_declares_holds_for_entries_that_only_another_uses():
    def program(me):
        x = cp.Variable(2, name="x", nonneg=me.id == 0)
        me.solve(nrc.Local(cp.Problem(cp.Minimize((x[me.id] + 1) ** 2)), shared=[x]))
        return x.value.round(6).tolist()

    assert nrc.launch(program, nx.path_graph(2)) == {0: [0, 0], 1: [0, 0]}


def test_a_coupling_constraint_travels_only_among_those_with_a_term():
    own = [cp.Variable(4) for _ in range(7)]
    problems = [cp.Problem(cp.Minimize(cp.sum_squares(x - agent))) for agent, x in enumerate(own)]
    coupling = [own[at + 1] - own[at] <= [0.5, 2, np.inf, 0.7] for at in range(6)]
    result = solve(problems, coupling=coupling)
    prices = np.array([row.dual_value for row in coupling])
    assert result.value == pytest.approx(
        pooled(problems, [own[at + 1] - own[at] <= [0.5, 2, 9, 0.7] for at in range(6)])
    )
    assert (prices[:, [0, 3]] > 0.1).all() and prices[:, 1:3] == pytest.approx(0, abs=1e-9)
    assert result.bytes < solve(problems, coupling=coupling, method="guarded").bytes / 2


def test_a_clash_far_from_the_root_is_named():
    own = [cp.Variable() for _ in range(7)]
    problems = [cp.Problem(cp.Minimize(x**2), [x >= 0, x <= 1]) for x in own]
    coupling = {f"pair {at}": own[at] + own[at + 1] >= (3 if at == 5 else 1) for at in range(6)}
    message = solve(problems, coupling=coupling).message
    assert "It is of pair 5; and of the constraints of agent '5', the constraints of agent '6'." in message


def test_agents_that_hold_nothing_relay_and_may_be_the_root():
    x = cp.Variable(2)
    ends = [cp.Problem(cp.Minimize(cp.sum_squares(x - near))) for near in (0, 2)]
    idle = [cp.Problem(cp.Minimize(cp.square(cp.Variable() - 1))) for _ in range(3)]
    for problems in ([ends[0], *idle, ends[1]], [*ends, *idle]):
        for engine in ("in-process", "processes")[: 1 + (problems[1] is ends[1])]:
            result = solve(problems, engine=engine)
            assert result.value == pytest.approx(4) and estimates(result) == pytest.approx(np.ones((5, 2)))


def test_a_link_that_would_carry_too_much_is_refused_by_name():
    wide, narrow = cp.Variable(2001, name="wide"), cp.Variable(name="narrow")
    costs = [cp.sum_squares(wide), cp.sum_squares(wide) + narrow**2, narrow**2]
    problems = [cp.Problem(cp.Minimize(cost)) for cost in costs]
    with pytest.raises(
        nrc.InputError, match=r"between agents 'a' and 'b' would carry 2,001 entries.* of 'wide', which"
    ):
        solve(problems, nx.path_graph("abc"))
    with pytest.raises(nrc.InputError, match="2,002 entries, over the limit of 2,000 for masks"):
        solve(problems, masked=True)


def test_each_agent_can_crash_at_any_time_and_no_bit_changes():
    scenario = platoon(**{"run.checkpoint_every": 3})
    clean, stormy = Network(scenario), Network(scenario)
    clean.run()
    for turn in range(10_000):
        if not stormy.pending:
            break
        stormy.deliver(stormy.pending[0])
        if turn % 37 == 36:
            stormy.crash(turn // 37 % 4)
    stormy.run()
    assert stormy.status == "converged" and np.array_equal(stormy.x, clean.x) and stormy.rounds == clean.rounds


@pytest.mark.slow
def test_processes_give_the_bits_and_the_bytes_of_the_engine_under_losses_and_crashes():
    clean = nrc.run(platoon(5), engine="in-process", out="clean")
    stormy = nrc.run(platoon(5, **{"faults.loss": 0.1, "faults.crash": [[0, 21], [2, 60]]}), out="stormy")
    assert np.array_equal(stormy.history.x, clean.history.x) and stormy.faults["crash"] == 2
    assert np.array_equal(stormy.history.bytes, clean.history.bytes)
    assert stormy._record.graph.bytes == clean._record.graph.bytes != []


@pytest.mark.slow
def test_a_program_gets_the_whole_x_with_the_bits_of_a_whole_run():
    def program(me):
        from nrc_scenarios.bundled.platoon_vehicles import make

        local = make(me.id)
        result = me.solve(local)
        return result.x, local.shared[0].value, me.solve(local, method="admm", rounds=3, tolerance=0).rounds

    whole = nrc.run(platoon(), engine="in-process")
    for agent, (x, own, rounds) in nrc.launch(program, nx.path_graph(4)).items():
        assert np.array_equal(x, whole.x) and np.array_equal(own, x[20 * agent : 20 * agent + 20]) and rounds == 3
