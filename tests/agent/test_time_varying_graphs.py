"""Links and agents that come and go, in one process and message by message."""

import random
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from nrc.testing import Network
from nrc_protocol.messages import decode
from support import estimates, ring, solve, trial, worst_error

TURNS = [[[0, 1], [2, 3]], [[1, 2], [1, 3], [0, 1]], []]


def bowls(agents, seed=0, **tables):
    """Scenario and minimiser for any set of agents."""
    draw = np.random.default_rng(seed)
    a, b = draw.uniform(0.2, 3, (agents, 2)), draw.normal(3, 2, (agents, 2))
    tables = {"topology": {"kind": "ring", "agents": agents}, **tables}
    scenario = nrc.Scenario(seed=seed, cost={"kind": "quadratic", "a": a, "b": b}, **tables)
    return scenario, lambda gone=(): np.delete(a * b, gone, 0).sum(axis=0) / np.delete(a, gone, 0).sum(axis=0)


class Averaging(nrc.Method):
    """It declares nothing."""

    def start(self, node, x0):
        return nrc.State(x=x0 + int(node.id))

    def send(self, node, state):
        return state.x

    def receive(self, node, state, sent, inbox):
        state.x = node.mix(sent, inbox)


def test_an_own_method_gets_each_rounds_metropolis_weights():
    scenario = bowls(4, topology={"sequence": TURNS}, algorithm={"name": Averaging})[0]
    result, x = solve(scenario, rounds=7, tolerance=0), np.arange(4.0)
    for logged, links in zip(result.history.x[:, :, 0], TURNS * 3, strict=False):
        degree, mix = nx.Graph(links).degree, np.zeros((4, 4))
        for a, b in links:
            mix[a, b] = mix[b, a] = 1 / (1 + max(degree[a], degree[b]))
        x = x + mix @ x - mix.sum(axis=1) * x
        assert np.allclose(logged, x)
    assert result.links == 4


def test_sleep_and_flickering_keep_the_mean_and_follow_the_seed():
    def history(seed):
        scenario = bowls(6, dynamics={"links_up": 0.6, "awake": 0.7}, algorithm={"name": Averaging})[0]
        return solve(scenario, rounds=40, tolerance=0, set={"seed": seed}).history.x[:, :, 0]

    assert np.allclose(history(1).mean(axis=1), 2.5) and np.array_equal(history(1), history(1))
    assert not np.array_equal(history(1), history(2))


def test_a_sequence_of_files():
    for at, links in enumerate(TURNS[:2]):
        Path(f"{at}.edges").write_text("".join(f"{a} {b}\n" for a, b in links))
    inline, files = (solve(bowls(4, topology={"sequence": one})[0]) for one in (TURNS, ["0.edges", "1.edges", []]))
    assert np.array_equal(inline.history.x, files.history.x) and files.scenario["algorithm"]["name"] == "gossip"


@pytest.mark.parametrize("algorithm", [{"name": "gossip"}, {"name": "nrc", "epsilon": 0.3}])
def test_an_absent_link_carries_no_values_and_no_sums(algorithm):
    network = Network(bowls(4, topology={"sequence": TURNS}, algorithm=algorithm)[0])
    network.run()
    for packet in (packet for packet in network.sent if packet.kind == "round"):
        note, ends = decode(packet.data).note, sorted([int(packet.sender), int(packet.receiver)])
        if ends not in TURNS[(packet.round - 1) % 3]:
            assert not len(packet.values) and not (note and (note.up or note.down or (note.result and not note.ended)))
    assert network.status == "converged"


@st.composite
def stormy(draw):
    agents, seed = draw(st.integers(2, 7)), draw(st.integers(0, 10**6))
    movers, rounds = draw(st.permutations(range(agents))), st.integers(1, 40)
    dynamics = {"links_up": draw(st.sampled_from([1, 0.7])), "awake": draw(st.sampled_from([1, 0.6]))}
    dynamics["leave"] = [[movers[0], draw(rounds)]] * draw(st.booleans())
    dynamics["join"] = [[movers[1], draw(rounds)]] * (agents > 2 and draw(st.booleans()))
    scenario = ring(
        agents,
        seed=seed,
        cost_split="sorted" if agents > 3 else "random",
        topology_kind=draw(st.sampled_from(["ring", "complete"])),
    )
    return scenario.set({"dynamics": dynamics, "cost.l1": draw(st.sampled_from([0, 0, 8.0]))})


def optimum(scenario):
    """From the centralised reference of a run in step."""
    result = solve(scenario)
    assert result.status == "converged" and result.relative_mse < 1e-12, result.message
    return result.x


@pytest.mark.slow
@settings(max_examples=20)
@given(stormy(), st.sampled_from([0, 0.3]))
def test_drawn_schedules_converge_for_those_who_remain(scenario, loss):
    result, dynamics = solve(scenario.set({"faults.loss": loss})), scenario.tables["dynamics"]
    assert result.status == "converged" and result.relative_mse < 1e-12
    assert result.departed == [str(agent) for agent, _ in dynamics["leave"]]
    assert result.rounds >= max([round_ for _, round_ in dynamics["leave"] + dynamics["join"]], default=0)
    assert np.array_equal(result.history.x[-1][~np.isnan(result.history.x[-1, :, 0])], estimates(result))


def shake(network, draw, steps):
    for _ in range(steps):
        event, agent = draw.random(), draw.choice(network.ids)
        if network.finished:
            return
        if event < 0.004 and agent not in [packet.sender for packet in network.pending]:
            network.crash(agent)
        elif event < 0.06 or not network.pending:
            network.time_out(agent)
        else:
            act = network.drop if event < 0.2 else network.repeat if event < 0.25 else network.deliver
            act(draw.choice(network.pending))


@pytest.mark.slow
@settings(max_examples=25)
@given(stormy(), st.booleans(), st.sampled_from([None, None, 45]))
def test_no_order_of_delivery_gives_a_false_converged(scenario, asynchronous, rounds):
    network = Network(scenario.set({"run": {"asynchronous": asynchronous, "checkpoint_every": 7, "rounds": rounds}}))
    shake(network, random.Random(scenario.tables["seed"]), 1500)
    network.run()
    assert network.status == "converged" or rounds, network.message
    if network.status == "converged":
        assert np.allclose(network.x, optimum(scenario), 1e-6, 0)


def test_robust_runs_asynchronously_too():
    scenario, minimiser = bowls(4, run={"asynchronous": True}, algorithm={"name": "robust"})
    network = Network(scenario)
    network.run()
    assert network.status == "converged" and np.allclose(network.x, minimiser(), 0, 2e-6)


def test_in_an_asynchronous_run_the_network_falls_quiet_while_one_agent_is_silent():
    network = Network(ring(5, run_asynchronous=True))
    for _ in range(20_000):
        if not (packets := [packet for packet in network.pending if packet.receiver != "3"]):
            break
        network.deliver(packets[0])
    assert not packets and len(network.pending) <= 10 and network.rounds[3] == 0 < network.rounds[2]
    network.run()
    assert network.status == "converged"


def test_gossip_takes_a_penalty_and_shared_constraints():
    constrained = ring(5, cost_l1=3.0, constraints_upper={"make": 0.5}, dynamics_links_up=0.5)
    result = solve(constrained)
    assert result.relative_mse < 1e-14 and result.x[0] == 0.5 and result.binding == ["make <= 0.5"]


def test_gossips_own_estimates_track_the_minimiser_before_a_late_change():
    scenario, minimiser = bowls(6, dynamics={"leave": [[2, 80], [3, 160]]})
    x = solve(scenario).history.x
    assert np.allclose(x[70], minimiser()) and np.allclose(x[150, 0], minimiser([2])) and np.isnan(x[79:, 2]).all()


def test_a_link_that_never_works_is_left_out_of_the_tree():
    for link in range(4):
        scenario, minimiser = bowls(4, algorithm={"name": "gossip"})
        result = solve(scenario.set({"faults.link": [{"between": [link, (link + 1) % 4], "loss": 1.0}]}))
        assert result.status == "converged" and worst_error(result, minimiser()) < 1e-9


def test_gossip_says_when_there_is_no_minimiser():
    trial(0, 60).assign(sick=lambda rows: rows.age > 60).to_csv("t.csv")
    cost = {"kind": "logistic", "data": "t.csv", "formula": "sick ~ age", "gamma": 0.0}
    result = solve(nrc.Scenario(topology={"kind": "ring", "agents": 4}, cost=cost, dynamics={"awake": 0.6}))
    assert result.status == "diverged" and "separable" in result.message
    one_class = solve(ring(2, cost_split="sorted", dynamics_leave=[[1, 5]]))
    assert one_class.status == "diverged" and "no row of some class" in one_class.message


def test_push_diging_on_one_way_links_that_flicker():
    topology = {"edges": [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]], "directed": True}
    scenario, minimiser = bowls(4, topology=topology, algorithm={"name": "push-diging", "step": 0.03})
    for changes in ({}, {"dynamics.links_up": 0.7}):
        result = solve(scenario, set=changes)
        assert result.status == "converged" and worst_error(result, minimiser()) < 1e-6


@pytest.mark.slow
def test_studies_take_dynamics():
    scenario = bowls(5, dynamics={"links_up": 0.6})[0]
    labels = [trial.label.split()[0] for trial in nrc.compare(scenario, rounds=150).trials]
    assert labels == ["gossip", "nrc", "jc", "gdc", "robust", "dgd", "dsm", "gradient-tracking"]
    early, late = nrc.sweep(scenario, "dynamics.leave", [[[1, 5]], [[1, 90]]]).trials
    assert early.rounds < 90 < late.rounds


def test_a_late_site_must_fit_the_agreed_model():
    for site in range(3):
        trial(site, 50).replace({"drug": "other" if site == 2 else "drug"}).to_csv(f"{site}.csv", index=False)
    cost = {"kind": "poisson", "data": "{agent}.csv", "formula": "visits ~ age + arm"}
    scenario = nrc.Scenario(topology={"kind": "ring", "agents": 3}, cost=cost, dynamics={"join": [[2, 9]]})
    with pytest.raises(nrc.InputError, match=r"agent '2' joins late.*arm = other"):
        solve(scenario)
    assert solve(scenario, set={"cost.levels": {"arm": ["drug", "placebo", "other", "Z ray"]}}).model["rows"] == 150


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"dynamics_awake": 0.5, "algorithm_name": "extra"}, 'extra needs a fixed one. Set `method="gossip"'),
        ({"dynamics_leave": [[1, 5]], "algorithm_name": "nrc"}, 'dynamics.leave changes the agents.*"gossip"'),
        ({"run_asynchronous": True, "algorithm_name": "tree"}, 'has no rounds.*"gossip"'),
        ({"run_asynchronous": True}, "needs a process"),
        ({"run_dropouts": 1, "algorithm_name": "guarded"}, "run.dropouts"),
        ({"dynamics_leave": [[0, 5], [2, 9]]}, r"cuts the graph for good.*\{1\}, \{3\}"),
        ({"dynamics_leave": [[7, 5]]}, "no agent '7'"),
        ({"dynamics_leave": [[1, 0]]}, "rounds from 1"),
        ({"dynamics_leave": [[1, 5]], "dynamics_join": [[1, 9]]}, "cannot come back"),
        ({"dynamics_join": [[agent, 3] for agent in range(4)]}, "no agent in round 1"),
        ({"dynamics_join": [[1, 50]], "run_rounds": 20}, "Raise it"),
        ({"dynamics_links_up": 0}, "dynamics.links_up is 0"),
        ({"dynamics_links_up": 0.5, "topology_weights": "optimal", "algorithm_name": "nrc"}, "for a fixed graph"),
        ({"topology_sequence": [[[0, 1]], [[2, 3]]]}, "not connected"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(nrc.InputError, match=words):
        solve(ring(4, **keys))
