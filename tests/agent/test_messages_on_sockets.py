"""A real agent in its own process, with the test as its neighbours."""

import subprocess
import sys

import numpy as np
import pytest
import zmq

from nrc.testing import ScriptedNeighbours
from nrc_scenarios.plan import make_plan
from support import alive, fixed

SCENARIO = fixed(5)
VALUES = {"1": np.linspace(0.1, 1.4, 14), "3": np.linspace(-1 / 3, 7, 14)}


def second_message(order, meddle=lambda _: None):
    with ScriptedNeighbours(SCENARIO, 0) as script:
        script.receive(1)
        meddle(script)
        for name in order:
            script.send(name, 1, VALUES[name])
        return script.receive(1).values.tobytes()


def test_it_sends_each_neighbour_its_model_and_no_row():
    with ScriptedNeighbours(SCENARIO, 0) as script:
        assert script.neighbours == ["1", "3"]
        packets = [script.receive(name) for name in script.neighbours]
    assert packets[0].data == packets[1].data and len(packets[0].values) == 4 + 10
    assert not any(
        row.tobytes() in packets[0].data for row in make_plan(SCENARIO).specs[0].cost.holding.features if row.any()
    )
    assert not alive(script.pid)


def test_it_waits_for_all_buffers_one_ahead_and_asks_again():
    with ScriptedNeighbours(SCENARIO, 0) as script:
        first = script.receive(1)
        script.send(1, 1, first.values)
        script.send(1, 2, first.values)
        assert script.receive(3, "want").round == 1
        with pytest.raises(TimeoutError):
            script.receive(1, timeout=0.05)
        script.send(3, 1, first.values)
        script.send(3, 2, first.values)
        assert [script.receive(1).round for _ in range(2)] == [2, 3]
        assert script.estimate(1).tolist() == [0, 0, 0, 0]


def test_order_and_bad_messages_change_no_bit():
    def meddle(script):
        good = script.message(1, 1, np.ones(14))
        for data in (b"\xc1", good.altered(values=[1.0]), good.altered(run=b"another!"), good.altered(sender=2)):
            script.send_bytes(1, data)
        script.send_bytes(1, good.altered(round=0))
        script.wait_for_rejections(4)
        with zmq.Context() as context, context.socket(zmq.XPUB) as stranger:  # ZeroMQ hangs up on an oversized frame
            stranger.linger = 1000
            stranger.connect(script.address)
            assert stranger.poll(20_000)
            stranger.send(good.altered(values=np.ones(100_000)))

    assert second_message("13") == second_message("31") == second_message("31", meddle)


def test_an_agent_starts_light():
    heavy = {"scipy", "pydantic", "networkx", "openpyxl", "pandas", "pyarrow"}
    code = f"import sys, nrc.core.spawning.fork_server; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
