"""Agents inside users' own programs, as real processes."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import nrc
from support import alive, command, free_ports, until

STORM = {"faults.loss": 0.2, "faults.duplicate": 0.2, "faults.reorder": 0.2}
BIRDS = nx.path_graph(["crane", "heron", "stork"])
slow = pytest.mark.slow


def test_exchanges_and_sums_of_every_kind_give_the_same_bits_under_faults(capsys):
    graph = nx.grid_2d_graph(2, 3)

    def program(me):
        print("from", me.id)
        random = np.random.default_rng(me.id)
        first = me.exchange({me.neighbours[0]: np.array([[*me.id]], dtype="int8")})
        sums = [me.sum(term) for term in (2**60 + me.id[1], True, random.normal(size=(2, 3)), 1j, np.zeros(0))]
        x = random.normal(size=3)
        for _ in range(20):
            x = (x + sum(me.exchange(x).values())) / (1 + len(me.neighbours))
        return (
            {node: (array.dtype.name, array.tolist()) for node, array in first.items()},
            [s.tolist() for s in sums],
            [*x],
        )

    clean = nrc.launch(program, graph)
    assert clean[0, 0][0] == {(0, 1): ("int8", [[0, 1]]), (1, 0): ("int8", [[1, 0]])} and clean[1, 2][0] == {}
    assert all(own[1] == clean[0, 0][1] for own in clean.values()) and clean[0, 0][1][:2] == [6 * 2**60 + 6, 6]
    assert "[(1, 2)] from (1, 2)\n" in capsys.readouterr().out
    assert nrc.launch(program, graph, set=STORM | {"run.transport": "tcp"}) == clean


def test_a_bad_argument_raises_at_the_call_and_the_program_can_go_on():
    def program(me):
        said = []
        for call in (
            lambda: me.exchange("text"),
            lambda: me.exchange({"egret": np.ones(1)}),
            lambda: me.sum(np.ones(2 + (me.id == "heron"))),
            lambda: me.minimize(lambda x: x @ x, np.ones(2 + (me.id == "stork"))),
            lambda: me.minimize(lambda x: x @ x, 0, tolerance=1e-3 * (me.id == "crane")),
            lambda: me.minimize(lambda x: x @ x, 0, method="nrc", l1=1),
            lambda: me.minimize(lambda x: x @ x, 0, method="gaurded"),
        ):
            try:
                call()
            except nrc.InputError as error:
                said.append(str(error))
        return said, int(me.sum(1))

    words = [
        "is a str",
        "'egret' is no neighbour",
        "(3,) at agent 'heron'",
        "3 at agent 'stork'",
        "0.001 at agent 'crane'",
    ]
    for said, count in nrc.launch(program, BIRDS).values():
        expected = [*words, "nrc cannot take an L1", "Did you mean 'guarded'"]
        assert count == 3 and all(word in text for word, text in zip(expected, said, strict=True))


def costs(agents):
    def cost_at(centre):
        return lambda x: (np.cosh(x - centre).sum(), np.sinh(x - centre), np.diag(np.cosh(x - centre)))

    return [cost_at(np.array([agent / 3, 1 - agent / 2])) for agent in range(agents)]


@slow
def test_minimize_gives_the_bits_of_a_whole_run():
    graph, each = nx.lollipop_graph(3, 2), costs(5)
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 0.1)
    calls = [
        *({"method": name} for name in ("guarded", "tree", "gossip", "nrc", "admm", "nids")),
        {"method": "fnrc", "rounds": 7, "tolerance": 0, "epsilon": 0.3},
        {"l1": 0.2, "bounds": Bounds(-1, 0.3)},
        {"constraints": [LinearConstraint([[1, 1]], 1, 1)]},
    ]

    def program(me):
        lock = threading.Lock()  # nothing of a program's own is copied, so its functions may hold anything
        own = NonlinearConstraint(lambda x: lock and x @ x, -np.inf, 0.1)
        results = [me.minimize(each[me.id], np.zeros(2), **keys) for keys in calls]
        results.append(me.minimize(each[me.id], np.zeros(2), bounds=[(None, 0.1 * me.id + 0.2)] * 2))
        return [*results, me.minimize(each[me.id], np.zeros(2), constraints=[own] * (me.id == 3))]

    returned = nrc.launch(program, graph, set=STORM)
    private = [{"bounds": {node: [(None, 0.1 * node + 0.2)] * 2 for node in graph}}, {"constraints": {3: [disc]}}]
    for at, keys in enumerate([*calls, *private]):
        whole = nrc.minimize(each, graph, np.zeros(2), engine="in-process", **{"method": "tree"} | keys)
        for node, agent in zip(graph, whole.agents, strict=True):
            own = returned[node][at]
            assert (own.status, own.message[:80], own.binding) == (whole.status, whole.message[:80], whole.binding)
            assert np.array_equal(own.x, agent["x"]) and own.rounds == whole.rounds, keys


@slow
@pytest.mark.parametrize(
    "graph", [nx.path_graph(1), nx.path_graph(2), nx.balanced_tree(2, 2), nx.cycle_graph(6)], ids=len
)
def test_the_timetable_ends_as_a_whole_run_does_at_any_limit_on_rounds(graph):
    each, limits = costs(len(graph)), range(1, 42)

    def program(me):
        return [me.minimize(each[me.id], [0, 0], method="tree", rounds=limit) for limit in limits]

    returned = nrc.launch(program, graph)
    for at, limit in enumerate(limits):
        whole = nrc.minimize(each, graph, [0, 0], method="tree", rounds=limit, engine="in-process")
        for node, agent in zip(graph, whole.agents, strict=True):
            own = returned[node][at]
            assert (own.status, own.rounds, [*own.x]) == (whole.status, whole.rounds, [*agent["x"]]), limit
    assert whole.status == "converged"


def test_a_loop_with_fewer_rounds_than_a_pass_still_reaches_the_answer():
    def program(me):
        x = [0.0]
        for _ in range(10):
            x = me.minimize(lambda x: ((x[0] - me.id) ** 2, 2 * (x - me.id)), x, rounds=3, tolerance=0).x
        return x[0]

    assert list(nrc.launch(program, nx.cycle_graph(6)).values()) == pytest.approx([2.5] * 6, abs=1e-3)


@slow
def test_a_wrong_gradient_and_an_unbounded_cost_are_told_to_every_agent():
    each = costs(3)

    def program(me):
        wrong = me.minimize(lambda x: ((x[0] - me.id) ** 2, 2 * (x - me.id) + (me.id == 2), 2), 0)
        nan = me.minimize(lambda x: (x @ x if me.id < 2 else np.nan, 2 * x, 2), 0)
        assert "agent '2' returned NaN" in nan.message, nan.message
        assert me.minimize(each[me.id], [0, 0], rounds=9, tolerance=0).rounds == 9
        assert me.minimize(each[me.id], [0, 0], rounds=7).status == "round-limit"
        return wrong, me.minimize(lambda x: (x[0], np.ones(1), 0), 0), me.minimize(each[me.id], [0, 0])

    for wrong, endless, right in nrc.launch(program, nx.path_graph(3)).values():
        assert wrong.status != "converged" and "agent '2'" in wrong.message
        assert (endless.status, right.status) == ("diverged", "converged")


@slow
def test_solve_follows_its_parameters_and_compiles_once():
    import cvxpy as cp

    def parts(agent, load, level):
        power = cp.Variable(2, name="power")
        cost = (agent + 1) * cp.sum_squares(power) + load[0] * cp.abs(level - agent) + load[1]
        return power, cp.Problem(cp.Minimize(cost), [power <= 4])

    def program(me):
        from cvxpy.reductions import Dcp2Cone

        compilations, apply = [], Dcp2Cone.apply
        Dcp2Cone.apply = lambda *arguments: compilations.append(1) or apply(*arguments)
        load, level = cp.Parameter(2, nonneg=True), cp.Variable(name="level")
        power, problem = parts(me.id, load, level)
        balance = power >= load
        answers = []
        for value in ([1, 2], [3.5, 0.5], [5, 5], [2, 1]):
            load.value = value
            result = me.solve(nrc.Local(problem, [level], {"balance": balance}))
            answers.append((result.status, result.value, power.value, level.value, balance.dual_value))
        return answers, len(compilations)

    returned = nrc.launch(program, nx.path_graph(3))
    assert [compilations for _, compilations in returned.values()] == [1, 1, 1]
    for step, load in enumerate(np.array([[1, 2], [3.5, 0.5], [5, 5], [2, 1]])):
        level = cp.Variable()
        powers, problems = zip(*(parts(agent, load, level) for agent in range(3)), strict=True)
        balance = sum(powers) >= 3 * load
        pooled = cp.Problem(sum(problems).objective, [*sum(problems).constraints, balance])
        pooled.solve(cp.CLARABEL)
        status, *answer = returned[1][0][step]
        if pooled.status == "infeasible":
            assert (status, answer) == ("infeasible", [None] * 4)
            continue
        for ours, theirs in zip(answer, (pooled.value, powers[1].value, level.value, balance.dual_value), strict=True):
            assert np.allclose(ours, theirs, atol=1e-4)


@slow
def test_solve_writes_the_duals_of_own_constraints_and_an_unfinished_one_clears_all():
    def town(me):
        import cvxpy as cp

        line, power = cp.Variable(name="line"), cp.Variable()
        balance = 1 + 8 * me.id + (1 - 2 * me.id) * line == power
        local = nrc.Local(cp.Problem(cp.Minimize((1 + 2 * me.id) * power**2), [balance, line <= 2]), shared=[line])
        me.solve(local)
        price = abs(balance.dual_value)
        return price, me.solve(local, rounds=12, warm_start=False).status, balance.dual_value, power.value, line.value

    cleared = ("round-limit", None, None, None)
    assert nrc.launch(town, nx.path_graph(2)) == {0: (pytest.approx(6), *cleared), 1: (pytest.approx(42), *cleared)}


@slow
def test_one_that_computes_or_finishes_first_strands_nobody():
    def program(me):
        heard = me.exchange(np.ones(1))
        time.sleep(2.5 * (me.id == "crane"))  # its lost message is asked for meanwhile, and it outlasts the timeout
        return len(heard) + len(me.exchange(np.ones(1)))

    returned = nrc.launch(program, BIRDS, set={"faults.loss": 0.6, "run.timeout": 2})
    assert list(returned.values()) == [2, 4, 2]


SLIPS = {
    "raises": (
        lambda me: 1 / 0,
        r"(?s)program of agent 'heron' raised an error after call 1 \(sum\).*1 / 0.*ZeroDivision",
    ),
    "exits": (lambda me: sys.exit(4), r"(?s)'heron' raised.*SystemExit: 4"),
    "dies": (lambda me: os.kill(os.getpid(), signal.SIGKILL), r"agent 'heron' died after call 1 \(sum\).*SIGKILL"),
    "dies in a call": (
        lambda me: me.minimize(lambda x: os._exit(7), 0),
        r"'heron' died in call 2 \(minimize\).*code 7",
    ),
    "has a cost that raises": (
        lambda me: me.minimize(lambda x: {}["fix"], 0),
        r"(?s)'heron' failed in call 2.*KeyError",
    ),
    "returns early": (lambda me: None, r"agent 'heron' ended after call 1 \(sum\).*call 2 \(minimize\)"),
    "calls something else": (lambda me: me.sum(1), r"'heron' called sum|'heron' made call 2 \(sum\)"),
    "is stopped": (lambda me: os.kill(os.getpid(), signal.SIGSTOP), r"(for|of) agent 'heron'.*no sign of life"),
    "hangs": (lambda me: time.sleep(1000), r"for agent 'heron', which computed for 4 s"),
}


@pytest.mark.parametrize("slip", [pytest.param(slip, marks=[slow] * (slip != "raises")) for slip in SLIPS])
def test_a_program_that_goes_wrong_ends_all_and_is_named_with_the_call(slip):
    wrong, words = SLIPS[slip]
    folder = Path.cwd()

    def program(me):
        (folder / f"{os.getpid()}.pid").touch()
        me.sum(1)
        return wrong(me) if me.id == "heron" else me.minimize(lambda x: (x @ x, 2 * x, 2), 0)

    waits = {"run.timeout": 3, "run.round_timeout": 4} if slip in ("is stopped", "hangs") else {}
    with pytest.raises(nrc.RunFailed, match=words):
        nrc.launch(program, nx.path_graph(["egret", "crane", "heron", "stork"]), set=waits)
    pids = [int(path.stem) for path in folder.glob("*.pid")]
    assert len(pids) == 4 and not any(map(alive, pids))


@slow
def test_a_waiting_agent_gives_signs_of_life_even_if_its_queue_is_never_empty():
    def program(me):
        import threading

        import zmq

        from nrc_protocol.messages import FOR_ALL

        def flood():
            with zmq.Context() as context, context.socket(zmq.PUB) as socket:
                socket.linger = 0
                socket.connect(me._connection.address)
                while not done.is_set():
                    socket.send(FOR_ALL + b"noise")

        done = threading.Event()
        me.sum(1)
        if me.id == "crane":
            threading.Thread(target=flood, daemon=True).start()
        time.sleep({"heron": 7, "crane": 0.5}.get(me.id, 0))
        total = int(me.sum(1))
        done.set()
        return total

    returned = nrc.launch(program, nx.path_graph(["egret", "crane", "heron"]), set={"run.timeout": 4})
    assert set(returned.values()) == {3}


@slow
def test_a_dead_link_is_named():
    cut = {"faults.link": [{"between": ["heron", "stork"], "loss": 1.0}], "run.timeout": 2}
    with pytest.raises(nrc.RunFailed, match=r"'(heron|stork)', whose message did not come"):
        nrc.launch(lambda me: me.sum(1), BIRDS, set=cut)


@pytest.mark.parametrize(
    ("graph", "keys", "words"),
    [
        (BIRDS, {"faults.crash": [["heron", 2]]}, "not restarted after a crash"),
        (BIRDS, {"dynamics.links_up": 0.5}, "dynamics.links_up cannot be used"),
        (BIRDS, {"cost.kind": "logistic"}, "takes no"),
        (BIRDS, {"algorithm.name": "nrc", "algorithm.epsilom": 1}, "Did you mean 'epsilon'"),
        (nx.cycle_graph(3, nx.DiGraph), {}, "directed"),
        (nx.empty_graph(2), {}, "not connected"),
    ],
)
def test_what_a_program_cannot_have_is_refused(graph, keys, words):
    with pytest.raises(nrc.InputError, match=words):
        nrc.launch(lambda me: None, graph, set=keys)


@slow
@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_nothing_is_left_after_ctrl_c_or_a_kill(number, start, tmp_path):
    Path("script.py").write_text(
        "import networkx, nrc, os, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # a shell's background job inherits it ignored
        "def program(me):\n"
        "    print(os.getpid())\n"
        "    while True:\n"
        "        me.sum(1)\n"
        "nrc.launch(program, networkx.path_graph(3))\n"
    )
    (scratch := tmp_path / "t").mkdir()
    environment = os.environ | {"NRC_START": start, "TMPDIR": str(scratch)}
    with subprocess.Popen([sys.executable, "script.py"], stdout=subprocess.PIPE, text=True, env=environment) as script:
        try:
            pids = [int(script.stdout.readline().split()[1]) for _ in range(3)]
            script.send_signal(number)
            script.communicate(timeout=20)
        finally:
            script.kill()
    until(lambda: not any(map(alive, pids)), 10)
    if (start, number) != ("spawn", signal.SIGKILL):  # where nobody is left to clear up
        until(lambda: not list(scratch.iterdir()), 10)


@pytest.fixture
def fleet():
    Path("fleet.toml").write_text('[topology]\nkind = "path"\nagents = 3\n[run]\ntimeout = 3\n[faults]\nloss = 0.3\n')
    Path("hosts.toml").write_text(f'[hosts.here]\naddress = "127.0.0.1"\nport = {free_ports(3)}\nagents = [0, 1, 2]\n')
    command("deploy", "fleet.toml", "--placement", "hosts.toml", "--out", "fleet")
    return [Path(f"fleet/here/agent-{agent}").absolute() for agent in range(3)]


def in_threads(fleet, program):
    def run(agent):
        time.sleep(0.3 * agent)
        try:
            with nrc.join(fleet[agent], timeout=20) as me:
                return program(me)
        except Exception as error:
            return error

    with ThreadPoolExecutor(3) as pool:
        return list(pool.map(run, range(3)))


def test_join_works_twice_from_any_thread_and_leaves_the_process_as_it_was(fleet):
    before = threading.active_count(), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    assert in_threads(fleet, lambda me: (me.neighbours, int(me.sum(10**me.id)))) == [
        ([1], 111),
        ([0, 2], 111),
        ([1], 111),
    ]
    assert in_threads(fleet, lambda me: int(me.sum(me.id))) == [3, 3, 3]
    assert before == (threading.active_count(), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM))


@slow
def test_across_machines_others_hear_who_failed_and_not_its_errors_text(fleet):
    def program(me):
        me.sum(1)
        if me.id == 0:
            raise KeyError("the code of the safe")
        me.sum(1)

    own, *others = in_threads(fleet, program)
    assert isinstance(own, KeyError) and all(isinstance(error, nrc.RunFailed) for error in others)
    assert {str(error) for error in others} == {"the program of agent '0' raised KeyError after call 1 (sum)."}


ROBOT = """
import sys, time, nrc
with nrc.join(sys.argv[1]) as me:
    print(me.sum(1), flush=True)
    while True:
        me.sum(1)
        time.sleep(0.05)
"""


@slow
@pytest.mark.parametrize(("is_restarted", "words"), [(False, "no sign of life"), (True, "started again")])
def test_a_killed_program_is_named_and_a_new_one_cannot_take_its_place(fleet, is_restarted, words):
    if is_restarted:  # so that it is back in time on any machine
        for folder in fleet:
            bundle = json.loads((folder / "bundle.json").read_text())
            bundle["spec"]["fixed"]["options"]["timeout"] = 60
            (folder / "bundle.json").write_text(json.dumps(bundle))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    robots = [subprocess.Popen([sys.executable, "-c", ROBOT, folder], **pipes) for folder in fleet]
    try:
        assert [robot.stdout.readline() for robot in robots] == ["3\n"] * 3
        robots[0].kill()
        robots[0].wait()
        if is_restarted:
            robots.append(subprocess.Popen([sys.executable, "-c", ROBOT, fleet[0]], **pipes))
        for robot in robots[1:3]:
            last = robot.communicate(timeout=50)[1].splitlines()[-1]
            assert "RunFailed" in last and "agent '0'" in last and words in last
    finally:
        for robot in robots:
            robot.kill()
            robot.communicate()


@slow
def test_a_missing_neighbour_and_a_strangers_key_end_in_a_message(fleet):
    with pytest.raises(nrc.RunFailed, match=r"agent '1' at .* did not join .* Nothing listens there"):
        nrc.join(fleet[0], timeout=0.5)
    command("deploy", "fleet.toml", "--placement", "hosts.toml", "--out", "other")
    with ThreadPoolExecutor(2) as pool:
        ours, theirs = (
            pool.submit(nrc.join, folder, timeout=t) for folder, t in ((fleet[0], 2), ("other/here/agent-1", 5))
        )
        assert "keys do not match" in str(ours.exception()) and isinstance(theirs.exception(), nrc.RunFailed)


@slow
def test_a_deployed_function_runs_as_nrc_agent(fleet, spawn):
    Path("code.py").write_text("def program(me):\n    return int(me.sum(me.id + 1))\n")
    assert "--program" in command("agent", fleet[0], code=2).stderr
    assert "no [cost]" in " ".join(command("deploy", "fleet.toml", "--out", "d", code=2).stderr.split())
    command("deploy", "fleet.toml", "--placement", "hosts.toml", "--program", "code.py:program", "--out", "d")
    agents = [spawn("agent", f"d/here/agent-{agent}") for agent in range(3)]
    assert [agent.communicate(timeout=60)[0] for agent in agents] == ["6\n"] * 3
    assert "coordinator" not in Path("d/here/docker-compose.yml").read_text()


@slow
def test_memory_is_flat():
    def program(me):
        import gc

        counts = []
        for _ in range(3):
            for step in range(100):
                me.minimize(lambda x, step=step: ((x[0] - step) ** 2, 2 * (x - step), 2), 0)
                for _ in range(20):
                    me.exchange(np.ones(3))
            gc.collect()
            counts.append(sys.getallocatedblocks())
        return counts[2] - counts[1]

    assert max(nrc.launch(program, nx.path_graph(2)).values()) < 100
