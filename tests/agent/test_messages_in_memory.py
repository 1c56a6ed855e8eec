"""Behaviour message by message, without sockets."""

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from msgspec.structs import replace

import nrc
from nrc.testing import Network
from nrc_protocol.messages import decode
from nrc_scenarios.plan import make_plan
from support import estimates, fixed, solve

CLEAN = fixed(6)


def ends_clean(network):
    network.run()
    return np.array_equal(network.x, estimates(solve(CLEAN)))


def test_an_agent_sends_one_message_a_round_to_neighbours_only_and_no_row():
    network = Network(CLEAN)
    network.run()
    own = [packet for packet in network.sent if packet.sender == "0"]
    assert sorted((p.receiver, p.round) for p in own) == [(other, k) for other in "13" for k in range(7)]
    rows = [row.tobytes() for row in make_plan(CLEAN).specs[0].cost.holding.features if row.any()]
    assert not any(row in packet.data for row in rows for packet in own)


def test_an_agent_waits_for_all_and_buffers_one_that_is_ahead():
    network = Network(CLEAN)
    late = network.find(1, 0, round=2)
    network.hold(late)
    network.settle()
    assert (network.rounds["0"], network.waiting_for(0)) == (1, {"1"})
    assert any((p.sender, p.receiver, p.round) == ("3", "0", 3) for p in network.sent)
    network.deliver(late)
    assert network.rounds["0"] == 3  # round 3 was in its buffer
    assert ends_clean(network)


def test_the_order_of_arrival_changes_no_bit():
    network = Network(CLEAN)
    while network.pending:
        network.deliver(network.pending[-1])
    assert network.finished and ends_clean(network)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"values": [1.0]}, "malformed"),
        ({"values": None}, "malformed"),
        ({"note": {"stop": "now"}}, "malformed"),
        ({"values": np.zeros(10_000)}, "oversized"),
        ({"run": b"another!"}, "another run"),
        ({"sender": 2}, "not a neighbour"),
        ({"round": 10**6}, "far ahead"),
    ],
)
def test_a_bad_message_is_rejected_and_harms_nothing(change, reason):
    network = Network(CLEAN)
    network.inject(0, network.find(1, 0, round=3).altered(**change))
    assert [reason in text for _, text in network.rejected] == [True]
    assert ends_clean(network)


def test_a_network_has_a_status_takes_ids_either_way_and_warns_of_faults():
    with pytest.warns(UserWarning, match=r"faults have no effect"):
        network = Network(CLEAN.set({"faults.loss": 0.5, "run.tolerance": 1e-3, "run.rounds": 200}))
    network.hold(network.find("1", 0, round=2))
    network.settle()
    assert network.status == "running" and network.rounds[0] == network.rounds["0"] == 1
    assert network.waiting_for("0") == {1} == network.waiting_for(0) and 1 in network.waiting_for(0)
    with pytest.raises(KeyError, match="no agent '9'"):
        network.find(9, 0, round=1)
    network.run()
    assert network.status == "converged"


def test_a_stale_message_harms_nothing():
    network = Network(CLEAN)
    network.inject(0, network.find(1, 0, round=4).altered(round=1, values=np.ones(14)))
    assert ends_clean(network)


def test_an_altered_message_does_change_the_result():
    network = Network(CLEAN)
    packet = network.find(1, 0, round=2)
    network.alter(packet, values=2 * packet.values)
    assert not ends_clean(network)


@pytest.mark.parametrize("term", ["scenario", "method", "columns", "weight"])
def test_neighbours_compare_terms_before_round_one(term):
    network = Network(CLEAN)
    hello = network.find(1, 0, round=0)
    network.alter(hello, note=replace(decode(hello.data).note, **{term: 0.9 if term == "weight" else "another"}))
    with pytest.raises(nrc.InputError, match=term):
        network.deliver(hello)


@pytest.mark.parametrize("name", ["guarded", "tree", "nids"])
def test_only_the_trees_links_carry_sums(name):
    network = Network(
        CLEAN.set({"topology.kind": "complete", "algorithm": {"name": name}, "run.tolerance": 1e-6, "run.rounds": 30})
    )
    network.run()
    notes = [(packet, decode(packet.data).note) for packet in network.sent if packet.kind == "round"]
    used = {frozenset((packet.sender, packet.receiver)) for packet, note in notes if note and (note.down or note.up)}
    opened = {frozenset((packet.sender, packet.receiver)) for packet in network.sent}
    assert len(used) == 3 and len(opened) == (3 if name == "tree" else 6)


class Turmoil(RuleBasedStateMachine):
    """Whatever happens to the messages and the agents, the run ends on the fault-free bits."""

    @initialize(name=st.sampled_from(["guarded", "tree", "fnrc", "jc"]))
    def start(self, name):
        self.scenario = nrc.Scenario(
            topology={"edges": [[0, 1], [1, 2], [2, 0], [2, 3]]},
            cost={"kind": "quadratic", "dimension": 2},
            algorithm={"name": name},
            run={"checkpoint_every": 2, "tolerance": 1e-3},
        )
        self.network = Network(self.scenario)

    @precondition(lambda self: self.network.pending)
    @rule(fate=st.sampled_from(["deliver", "drop", "repeat", "hold"]), place=st.integers(0, 100))
    def meddle(self, fate, place):
        getattr(self.network, fate)(self.network.pending[place % len(self.network.pending)])

    @rule(count=st.integers(1, 60))
    def flow(self, count):
        for _ in range(count):
            if self.network.pending:
                self.network.deliver(self.network.pending[0])

    @rule(agent=st.integers(0, 3))
    def time_out(self, agent):
        self.network.time_out(agent)

    @rule(agents=st.sets(st.integers(0, 3), min_size=1, max_size=2))
    def crash(self, agents):
        for agent in agents:
            self.network.crash(agent)

    def teardown(self):
        if hasattr(self, "network"):
            self.network.run()
            clean = solve(self.scenario)
            assert np.array_equal(self.network.x, estimates(clean))
            assert set(self.network.rounds.values()) == {clean.rounds}


TestTurmoil = Turmoil.TestCase
TestTurmoil.settings = settings(max_examples=60, stateful_step_count=60)
