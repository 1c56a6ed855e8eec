"""Users' own methods: messages of their own for each neighbour, on any links, passed as classes."""

from dataclasses import dataclass
from typing import ClassVar

import networkx as nx
import numpy as np
import pytest

import nrc
from nrc.simulation.engine import build_costs
from nrc.testing import Network, ScriptedNeighbours
from nrc_agent.methods.node import Node
from nrc_scenarios.plan import make_plan
from support import estimates, ring, solve

BOWLS = nrc.Scenario(topology={"kind": "ring", "agents": 4}, cost={"kind": "quadratic", "dimension": 2})


def methods():
    """Made in a function, as in a notebook they have no module from which an agent could import them."""

    @dataclass(frozen=True)
    class Tracking(nrc.Method):
        step: float = 0.1
        grid: ClassVar = {"step": (1e-4, 0.1)}

        def size(self, n):
            return 2 * n

        def start(self, node, x0):
            return nrc.State(x=x0, d=node.cost.gradient(x0))

        def send(self, node, state):
            return np.concatenate((state.x, state.d))

        def receive(self, node, state, sent, inbox):
            x, d = node.mix(sent, inbox).reshape(2, -1)
            x = x - self.step * state.d
            state.x, state.d = x, d + node.cost.gradient(x) - node.cost.gradient(state.x)

    @dataclass(frozen=True)
    class Whisper(nrc.Method):
        """Tells one random neighbour a random number of small integers, and counts what it hears."""

        needs: ClassVar = nrc.Needs(two_way=False)

        def size(self, n):
            return None

        def start(self, node, x0):
            return nrc.State(x=x0)

        def send(self, node, state):
            digits = node.random.integers(1, 9, node.random.integers(1, 40), dtype=np.int8)
            return {node.random.choice(node.targets): (digits, np.float32(0.5))} if node.round % 3 else None

        def receive(self, node, state, sent, inbox):
            assert [message is not None for message in inbox] == list(node.heard)
            for digits, scale in filter(None, inbox):
                assert (digits.dtype, scale.dtype) == (np.int8, np.float32)
                state.x = state.x + scale * digits.sum()

    @dataclass(frozen=True)
    class Careless(Whisper):
        needs: ClassVar = nrc.Needs(two_way=False, reliable=False)

    return Tracking, Whisper, Careless


Tracking, Whisper, Careless = methods()
CHORDED = {"edges": [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2], [2, 1]], "directed": True}


def using(method, **changes):
    return BOWLS.set({"algorithm.name": method, "run.rounds": 30, "run.tolerance": 0}).set(changes)


@pytest.mark.slow
@pytest.mark.parametrize("topology", [{"kind": "ring", "agents": 4}, CHORDED])
def test_varying_messages_survive_faults_and_count_their_real_size(topology):
    scenario = using(Whisper, topology=topology).set({"run.checkpoint_every": 4})
    clean, network = solve(scenario), Network(scenario)
    stormy = nrc.run(scenario.set({"faults": {"loss": 0.2, "duplicate": 0.2, "crash": [[2, 10]]}}))
    assert clean.x.all() and np.array_equal(stormy.history.x, clean.history.x)
    network.run()
    sizes = [len(packet.data) for packet in network.sent if packet.kind == "round"]
    assert stormy.bytes == clean.bytes == sum(sizes) and len(set(sizes)) > 5


def test_a_method_that_copes_with_loss_sees_the_gaps():
    scenario = using(Careless, topology=CHORDED).set({"faults.loss": 0.4, "run.deadline": 60})
    result = nrc.run(scenario)
    assert np.array_equal(result.history.x, solve(scenario).history.x)
    assert result.x.sum() < solve(scenario.set({"faults": {}})).x.sum() and not result.recovery["resent"]


def test_a_lost_message_on_a_one_way_link_is_sent_again_unasked():
    network = Network(using(Whisper, topology=CHORDED))
    network.drop(network.find(3, 0, round=0))
    network.time_out(3)
    network.drop(network.find(3, 0, round=1))
    network.run()
    assert np.array_equal(network.x, estimates(solve(using(Whisper, topology=CHORDED))))


def test_only_the_addressee_gets_values():
    with ScriptedNeighbours(using(Whisper), 0) as script:
        told = [isinstance(script.receive(name).values, tuple) for name in script.neighbours]
        script.send(1, 1, (np.array([3], np.int8), np.float32(2)))
        script.send(3, 1, None)
        assert sorted(told) == [False, True] and script.estimate(1).tolist() == [6, 6]


def test_random_numbers_follow_from_the_seed():
    assert solve(using(Whisper)).bytes == solve(using(Whisper)).bytes != solve(using(Whisper, seed=2)).bytes


def test_a_minibatch_gradient_is_unbiased():
    plan = make_plan(ring())
    node, x = Node(plan.specs[0], build_costs(plan)[0][0]), np.full(4, 0.3)
    draws = np.array([node.minibatch_gradient(x, 100) for _ in range(2000)])
    assert (np.abs(draws.mean(axis=0) - node.cost.gradient(x)) < 4 * draws.std(axis=0) / 2000**0.5).all()
    assert np.array_equal(node.minibatch_gradient(x, 10**6), node.cost.gradient(x))


@pytest.mark.slow
def test_minimize_compare_and_sweep_take_a_class_or_an_instance():
    costs = [lambda x, a=a: ((x[0] - a) ** 2, 2 * (x - a), 2) for a in (1, 2, 6)]
    result = nrc.minimize(costs, nx.path_graph(3), x0=0, method=Tracking, step=0.05)
    assert (result.status, result.x) == ("converged", pytest.approx([3]))
    trials = nrc.compare(BOWLS, [Tracking, Tracking(step=1e-4)], tune=True, rounds=200, processes=True).trials
    assert [(trial.label.split()[0], trial.status) for trial in trials] == [
        ("Tracking", "reached"),
        ("Tracking", "round-limit"),
    ]
    slow, fast = nrc.sweep(BOWLS, "algorithm.step", [0.02, 0.1], method=Tracking).trials
    assert slow.rounds > fast.rounds


def test_a_run_of_a_class_says_why_it_cannot_be_resumed():
    with pytest.raises(nrc.RunFailed):
        nrc.run(using(Tracking).set({"faults.crash": [[0, 2]], "run.restarts": 0}), out="run")
    with pytest.raises(nrc.InputError, match=r"file\.py:Class"):
        nrc.resume("run")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"topology": CHORDED}, r'Tracking needs links that work both ways\. Set `method="robust"'),
        ({"faults.down_rounds": 3}, "Tracking, which waits for every message"),
        ({"algorithm.name": dict}, "not a subclass"),
        ({"algorithm.step": print}, "algorithm.step"),
    ],
)
def test_what_a_method_cannot_do_is_refused(changes, said):
    with pytest.raises(nrc.InputError, match=said):
        solve(using(Tracking).set(changes))


@pytest.mark.parametrize(
    ("size", "message", "said"),
    [
        (2, np.ones(3), r"shape \(3,\), where size\(n\) is 2"),
        (None, "hello", "not an array of numbers"),
        (None, {7: np.ones(1)}, "addressed '7', but it sends only to 1, 3"),
    ],
)
def test_a_message_that_cannot_be_sent_is_explained(size, message, said):
    class Wrong(Whisper):
        def send(self, node, state):
            return message

    Wrong.size = lambda self, n: size
    with pytest.raises(nrc.RunFailed, match=said):
        solve(using(Wrong))
