"""A link on which bytes move is not dead, and a long message crosses it once."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nrc
from consortium import NAMES, Consortium
from nrc_protocol import pieces
from nrc_protocol.errors import ProtocolError
from slow_wire import SlowWire
from support import command, free_ports, saved, until


@given(st.lists(st.integers(0, 3 * pieces.PIECE_BYTES), max_size=4), st.sets(st.integers(0, 9), max_size=2))
def test_a_message_is_put_together_whole_or_not_at_all(lengths, lost):
    messages = [np.random.default_rng(place).bytes(pieces.PIECE_BYTES + 1 + n) for place, n in enumerate(lengths)]
    sent = [(message, piece) for message in messages for piece in pieces.cut(message, 7)]
    joiner = pieces.Joiner(10**6)
    joined = [joiner.add(7, piece) for place, (_, piece) in enumerate(sent) if place not in lost]
    spoiled = {message for place, (message, _) in enumerate(sent) if place in lost}
    assert [message for message in joined if message] == [message for message in messages if message not in spoiled]


def test_a_message_that_would_be_too_long_is_refused_at_its_first_piece():
    with pytest.raises(ProtocolError, match="oversized"):
        pieces.Joiner(20_000).add(0, next(pieces.cut(bytes(20_001), 0)))


def deploy(scenario, roles, coordinator=""):
    """Each role is called at one port, and listens at that plus `roles`, so that a wire fits in between."""
    port = free_ports(2 * roles)
    Path("hosts.toml").write_text(f'{coordinator}[hosts.a]\naddress = "127.0.0.1"\nport = {port}\nagents = [0, 1]\n')
    command("deploy", saved(scenario), "--placement", "hosts.toml", "--out", "d")
    return port


@pytest.mark.slow
@pytest.mark.parametrize("is_cut", [False, True], ids=["steady", "reset on the way"])
def test_programs_exchange_messages_that_take_longer_than_the_timeout(is_cut):
    port = deploy(nrc.Scenario(topology={"kind": "path", "agents": 2}, run={"timeout": 2}), 2)
    messages = np.random.default_rng(0).random((2, 2, 50_000))

    def program(agent):
        with nrc.join(f"d/a/agent-{agent}", listen=f"127.0.0.1:{port + 2 + agent}") as me:
            return [me.exchange(message)[1 - agent] for message in messages[agent]]

    with ExitStack() as stack:
        wires = [stack.enter_context(SlowWire(port + agent, port + 2 + agent, 100_000)) for agent in range(2)]
        heard = stack.enter_context(ThreadPoolExecutor()).map(program, range(2))
        if is_cut:
            until(lambda: wires[0].bytes > 100_000)
            wires[0].cut()
        assert np.array_equal(list(heard), messages[::-1])
    assert wires[1].bytes < 1.05 * messages[0].nbytes and wires[0].bytes < (1.05 + 0.7 * is_cut) * messages[1].nbytes


@pytest.mark.slow
def test_a_whole_run_and_its_log_cross_links_on_which_a_message_takes_longer_than_the_timeout(spawn):
    scenario = nrc.Scenario(
        topology={"kind": "path", "agents": 2},
        cost={"kind": "quadratic", "dimension": 250},
        algorithm={"name": "nrc"},
        run={"timeout": 2, "rounds": 2, "tolerance": 0, "log_state": ["z"]},
    )
    port = deploy(scenario, 3, 'coordinator = "a"\n')
    roles = [
        ("coordinator", "d/a/coordinator", "--out", "run", "--json"),
        *(("agent", f"d/a/agent-{k}") for k in (0, 1)),
    ]
    with ExitStack() as stack:
        rates = (300_000, 70_000, 70_000)
        wires = [stack.enter_context(SlowWire(port + k, port + 3 + k, rate)) for k, rate in enumerate(rates)]
        processes = [spawn(*role, "--listen", f"127.0.0.1:{port + 3 + k}") for k, role in enumerate(roles)]
        output, errors = processes[0].communicate(timeout=100)
        assert [process.wait(30) for process in processes] == [0] * 3, errors
    result = json.loads(output)
    assert np.array_equal(nrc.load("run").history.x, nrc.run(scenario, engine="in-process").history.x)
    assert wires[1].bytes + wires[2].bytes < 1.05 * result["bytes"] and not result["faults"].get("resent")
    assert wires[0].bytes < 2 * Path("run/method-state.jsonl").stat().st_size


@pytest.mark.slow
def test_a_standing_site_whose_reply_takes_longer_than_the_timeout_is_waited_for():
    columns = [f"c{k}" for k in range(70)]
    with Consortium(".") as sites:
        far = free_ports(1)
        Path("far.toml").write_text(Path("study.toml").read_text().replace(f":{sites.port}", f":{far}"))
        tables = [
            pd.DataFrame(np.random.default_rng(k).normal(size=(400, 71)), columns=[*columns, "y"]) for k in range(3)
        ]
        for name, table in zip(NAMES, tables, strict=True):
            sites.give(name, table)
        sites.start(*NAMES[:2]).start(NAMES[2], study="far.toml")
        with SlowWire(far, sites.port, 30_000), sites.open() as study:
            nrc.fit("y ~ c0", study)
            study._listener.timeout = 2
            result = nrc.fit(f"y ~ {' + '.join(columns)}", study)
    pooled = pd.concat(tables)
    assert np.asarray(result.params)[:70] == pytest.approx(
        np.linalg.lstsq(pooled[columns].assign(one=1), pooled.y)[0][:70]
    )
