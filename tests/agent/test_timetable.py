"""Where agents hold parts of x, a link carries two messages in each pass, and nothing in between."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nrc
from chains import chain, platoon, solve
from nrc.testing import Network
from nrc_agent.rounds.timetable import Timetable
from nrc_scenarios.plan import make_plan

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.slow
def test_the_bytes_on_a_link_for_each_pass_do_not_grow_with_the_depth():
    def for_a_link_and_pass(agents):
        result = solve(chain(agents, 1))
        return result.bytes / (agents - 1) / (result.rounds / (agents - 1))

    assert for_a_link_and_pass(41) <= 1.2 * for_a_link_and_pass(5)


def test_a_link_carries_one_message_each_way_in_a_pass():
    network = Network(platoon(7))
    network.run()
    by_link = Counter((packet.sender, packet.receiver) for packet in network.sent if packet.kind == "round")
    passes = network.rounds[0] // 6
    assert network.status == "converged" and set(by_link.values()) == {passes, passes + 1}


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(0, 30))
def test_both_ends_agree_and_news_from_any_agent_reaches_all_in_time(seed, agents, round_):
    random = np.random.default_rng(seed)
    graph = nx.Graph([(agent, int(random.integers(agent))) for agent in range(1, agents)])
    specs = make_plan(nrc.Scenario.from_costs([abs] * agents, graph, [0.0], method="tree")).specs
    timetables = [Timetable(spec) for spec in specs]
    informed = {seed % agents}
    for now in range(round_ + 1, round_ + timetables[seed % agents].hops_of_news(round_) + 1):
        sent = {(one, to) for one, own in enumerate(timetables) for to in own.receivers(now)}
        assert sent == {(sender, one) for one, own in enumerate(timetables) for sender in own.senders(now)}
        informed |= {to for one, to in sent if one in informed}
    assert len(informed) == agents


@pytest.mark.parametrize(("failing", "engine"), [(0, "in-process"), (3, "in-process"), (5, "processes")])
def test_a_cost_that_is_not_finite_ends_all_agents(failing, engine):
    def cost_of(agent):
        return lambda x: (np.nan if agent == failing else x @ x, 2 * x, 2 * np.eye(len(x)))

    graph = nx.path_graph(7)
    uses = {agent: [agent, *graph[agent]] for agent in graph}
    result = nrc.minimize([cost_of(agent) for agent in graph], graph, np.zeros(7), uses=uses, engine=engine)
    assert result.status == "diverged" and f"agent '{failing}'" in result.message and result.rounds <= 15
