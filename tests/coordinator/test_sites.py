"""Standalone roles on loopback."""

import contextlib
import fcntl
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
import zmq
from zmq.utils.monitor import recv_monitor_message

import nrc
from nrc.deploy import provision, standalone
from nrc_protocol.control import Failure, encode_control
from nrc_protocol.messages import encode, round_message
from support import NRC, command, estimates, fixed, free_ports, logged_rounds, ring, saved, solve, until

SLOW = fixed(500, "fnrc", run_checkpoint_every=20, faults_slow=[[0, 0.01]])


def deploy(scenario, *flags, out="d", port=None, extra=""):
    port = port or free_ports(5)
    Path("hosts.toml").write_text(
        f'coordinator = "a"\n[hosts.a]\naddress = "127.0.0.1"\nport = {port}\nagents = [0, 1]\n'
        f'[hosts.b]\naddress = "127.0.0.1"\nport = {port + 3}\nagents = [2, 3]\n{extra}'
    )
    command("deploy", saved(scenario), "--placement", "hosts.toml", "--out", out, *flags)
    return port


def folder(agent, out="d"):
    return f"{out}/{'ab'[agent // 2]}/agent-{agent}"


def start_all(spawn, *flags):
    agents = [spawn("agent", folder(agent), *flags) for agent in range(4)]
    return spawn("coordinator", "d/a/coordinator", "--out", "run", "--json", *flags), agents


def ends_as_local(coordinator, agents, scenario):
    output, errors = coordinator.communicate(timeout=90)
    assert [process.wait(30) for process in (coordinator, *agents)] == [0] * 5, errors
    assert json.loads(output)["relative_mse"] is None
    return np.array_equal(nrc.load("run").history.x, solve(scenario.set({"faults": {}})).history.x)


@pytest.mark.slow
def test_sites_give_the_local_iterates_and_one_makes_its_own_key(spawn):
    public = command("keygen", "mine.key").stdout.strip()
    deploy(ring(), extra=f'[keys]\n3 = "{public}"')
    assert sorted(str(path.parent) for path in Path("d/b").rglob("*.key")) == [folder(2)]
    assert not list(Path("d").rglob("*.csv")) and Path("mine.key").stat().st_mode & 0o077 == 0
    shutil.move("mine.key", f"{folder(3)}/secret.key")
    assert ends_as_local(*start_all(spawn), ring())


@pytest.mark.slow
def test_plain_text_needs_the_flag_everywhere(spawn):
    deploy(ring(), "--insecure")
    assert "--insecure" in command("agent", folder(0), code=2).stderr
    assert ends_as_local(*start_all(spawn, "--insecure"), ring())


@pytest.mark.slow
def test_agents_ride_out_restarts_of_the_coordinator_and_of_each_other(spawn):
    deploy(SLOW)
    coordinator, agents = start_all(spawn)
    until(lambda: logged_rounds("run") > 30)
    coordinator.kill()
    coordinator.wait()
    coordinator = spawn("coordinator", "d/a/coordinator", "--out", "run", "--json")
    seen = logged_rounds("run")
    until(lambda: logged_rounds("run") > seen)
    agents[2].kill()
    agents[2].wait()
    agents[2] = spawn("agent", folder(2))
    assert ends_as_local(coordinator, agents, SLOW)


@pytest.mark.slow
def test_a_second_agent_is_refused_and_the_run_goes_on(spawn):
    deploy(longer := SLOW.set({"run.rounds": 900}))
    coordinator, agents = start_all(spawn)
    until(lambda: logged_rounds("run"))
    assert "still going" in command("agent", folder(1), code=2).stderr
    in_use = spawn("agent", folder(1), "--state", "elsewhere")
    beside = spawn("agent", folder(2), "--state", "elsewhere", "--advertise", f"127.0.0.1:{free_ports(1)}")
    assert "another process is running as this agent" in beside.communicate(timeout=30)[1]
    assert "in use" in in_use.communicate(timeout=30)[1]
    assert ends_as_local(coordinator, agents, longer) and not nrc.load("run").recovery["restarts"]


@pytest.mark.slow
def test_changed_data_stop_the_run_until_they_are_put_back(spawn):
    deploy(SLOW)
    agents = [spawn("agent", folder(agent)) for agent in range(4)]
    coordinator = spawn("coordinator", "d/a/coordinator", "--json")
    run = until(lambda: next(Path().glob("runs/*"), None))
    until(lambda: logged_rounds(run) > 30)
    rows = Path(folder(2), "rows.npz")
    original = rows.read_bytes()
    shutil.copy(Path(folder(3), "rows.npz"), rows)
    agents[2].kill()
    agents[2].wait()
    agents[2] = spawn("agent", folder(2))
    assert json.loads(coordinator.communicate(timeout=60)[0])["message"] == nrc.load(run).message
    assert "have changed" in nrc.load(run).message and [agent.wait(30) for agent in agents] == [2] * 4
    rows.write_bytes(original)
    agents = [spawn("agent", folder(agent)) for agent in range(4)]
    command("coordinator", "d/a/coordinator")
    assert list(Path("runs").iterdir()) == [run] and nrc.load(run).history.rounds.tolist() == list(range(1, 501))


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["gone", "stuck"])
def test_an_agent_whose_errors_nobody_reads_still_times_out(reader):
    deploy(ring())
    read, write = os.pipe()
    if reader == "gone":
        os.close(read)
    else:
        os.write(write, bytes(fcntl.fcntl(write, fcntl.F_GETPIPE_SZ)))
    assert subprocess.run([NRC, "agent", folder(0), "--timeout", "2"], stderr=write, timeout=30).returncode == 3


def test_provisioning_keeps_no_file_of_an_earlier_deployment(monkeypatch):
    for name in ("bundles/agent-0", "sites/agent-0/state"):
        Path(name).mkdir(parents=True)
    Path("bundles/agent-0/bundle.json").write_text("new")
    Path("sites/agent-0/data.csv").write_text("old")
    for name in ("sites", "bundles", "runs"):
        monkeypatch.setattr(provision, f"_{name.upper()}", Path(name))
    monkeypatch.setattr(provision, "USER_ID", os.getuid())
    monkeypatch.setattr(os, "chown", lambda *_: None)
    provision.provision(demo=False)
    assert sorted(os.listdir("sites/agent-0")) == ["bundle.json", "state"]
    Path("bundles/agent-0/data.csv").symlink_to("/nowhere/data.csv")
    with pytest.raises(nrc.InputError, match="link to /nowhere"):
        provision.provision(demo=False)


@pytest.mark.slow
def test_each_deployment_names_its_own_swarm_configs_and_a_large_one_is_warned_of():
    def names(out):
        stack = yaml.safe_load(Path(out, "stack.yml").read_text())
        return {*stack["configs"], *stack["secrets"]}

    large = ring(1).set({"cost": {"kind": "quadratic", "dimension": 40_000}})
    assert "docker wait" in command("deploy", saved(ring(1)), "--out", "one").stdout
    assert "over Swarm's limit" in command("deploy", saved(large), "--out", "two").stdout
    assert len(names("one") | names("two")) == 8


@pytest.mark.slow
@pytest.mark.parametrize(("host", "flags"), [("[::1]", []), ("127.0.0.1", ["--advertise", "127.0.0.1"])])
def test_batch_agents_take_their_ports_from_the_system(host, flags, spawn):
    if ":" in host and not socket.has_dualstack_ipv6():
        pytest.skip("needs IPv6")
    assert "wait" in command("deploy", saved(ring(3)), "--batch", f"{host}:{free_ports(1)}", "--out", "d").stdout
    agents = [spawn("agent", "d", "--rank", *flags, env=os.environ | {"PMI_RANK": str(rank)}) for rank in range(3)]
    assert json.loads(command("coordinator", "d/coordinator", "--json").stdout)["status"] == "converged"
    assert [agent.wait(30) for agent in agents] == [0, 0, 0]


def test_a_host_name_that_maps_to_loopback_is_advertised_as_a_name(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(socket.AF_INET, ("127.0.1.1", 7100))])
    assert standalone._batch_addresses("tcp://node7:7100") == ("tcp://0.0.0.0:*", "tcp://node7:*")


def knock(port, kind, key, server, messages):
    """Sends as a client with that key pair; says whether the handshake succeeded and whether anything came back."""
    with zmq.Context() as context, context.socket(kind) as client, client.get_monitor_socket() as monitor:
        client.linger = 0
        if key:
            client.curve_publickey, client.curve_secretkey, client.curve_serverkey = (
                k.encode() for k in (*key, server)
            )
        client.connect(f"tcp://127.0.0.1:{port}")
        events = []
        while not {zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED} & set(events):
            assert monitor.poll(20_000)
            events.append(recv_monitor_message(monitor)["event"])
        admitted = zmq.EVENT_HANDSHAKE_SUCCEEDED in events
        for _ in range(2 * (admitted and kind == zmq.XPUB)):
            assert client.recv()[0] == 1  # the agent's subscriptions
        for data in messages:
            with contextlib.suppress(zmq.Again):
                client.send(data, zmq.DONTWAIT)
        return admitted, bool(client.poll(200))


@pytest.mark.slow
def test_strangers_and_impostors_get_nothing_and_change_nothing(spawn):
    port = deploy(SLOW)
    coordinator, agents = start_all(spawn)
    until(lambda: logged_rounds("run"))
    files = [json.loads(Path(place, "secret.key").read_text()) for place in [*map(folder, range(4)), "d/a/coordinator"]]
    keys, unknown = [(file["public"], file["secret"]) for file in files], [key.decode() for key in zmq.curve_keypair()]
    run, now = bytes.fromhex(json.loads(Path("run/run.json").read_text())["recovery_keys"]["run"]), logged_rounds("run")
    poison = [encode(round_message(run, 1, k, np.ones(14).tobytes())) for k in range(now, now + 200)]
    lie = [encode_control(1, Failure("stop", input=False, round=1))]
    assert knock(port + 1, zmq.XPUB, keys[3], keys[0][0], poison) == (True, False)  # a neighbour, posing as another
    assert knock(port, zmq.DEALER, keys[3], keys[4][0], lie) == (True, False)
    for key in (None, unknown, keys[2]):
        assert knock(port + 1, zmq.XPUB, key, keys[0][0], poison) == (False, False)
    for key in (None, unknown):
        assert knock(port, zmq.DEALER, key, keys[4][0], lie) == (False, False)
    assert ends_as_local(coordinator, agents, SLOW)
    assert nrc.load("run").recovery["rejected"] > 0


@pytest.mark.slow
def test_a_neighbour_that_never_starts(spawn):
    port = deploy(ring())
    agent = spawn("agent", folder(0))
    assert "waiting for the coordinator" in agent.stderr.readline()
    errors = command("coordinator", "d/a/coordinator", "--timeout", 7, code=3).stderr
    assert f"agent '1' at tcp://127.0.0.1:{port + 2}" in errors
    assert "waiting for agent '1'" in agent.communicate(timeout=30)[1] and agent.returncode == 3


@pytest.mark.slow
def test_mistakes_of_one_site(spawn):
    port = deploy(ring())
    assert "Nothing listens" in command("agent", folder(0), "--timeout", 1, code=3).stderr
    with socket.create_server(("127.0.0.1", port + 1)):
        assert f"{port + 1}: Address already in use" in command("agent", folder(0), code=3).stderr
    assert "wrong key" in command("agent", folder(0), "--key", f"{folder(1)}/secret.key", code=2).stderr
    assert "loopback" in command("agent", folder(0), "--coordinator", "elsewhere.invalid", code=2).stderr
    deploy(ring(), out="other", port=port)
    coordinator = spawn("coordinator", "d/a/coordinator")
    assert "agents" in coordinator.stderr.readline()
    assert "keys do not match" in command("agent", folder(0, "other"), "--timeout", 1, code=3).stderr
    os.chmod(f"{folder(0)}/secret.key", 0o644)
    assert "chmod 600" in command("agent", folder(0), code=2).stderr


@pytest.mark.slow
def test_a_scenario_that_differs_between_sites(spawn):
    deploy(ring(cost_gamma=2.0), "--insecure", out="other", port=deploy(ring(), "--insecure"))
    agent = spawn("agent", folder(2, "other"), "--insecure")
    assert "agent '2' at tcp" in command("coordinator", "d/a/coordinator", "--insecure", code=2).stderr
    assert "another scenario" in agent.communicate(timeout=30)[1]


@pytest.mark.slow
def test_a_sites_cells_stay_on_its_site(spawn):
    deploy(nrc.Scenario(topology={"kind": "ring", "agents": 4}, cost={"kind": "huber", "data": "own-{agent}.csv"}))
    Path("mine.csv").write_text("a,y\n1,2\nsecret,3\n4,5\n")
    coordinator = spawn("coordinator", "d/a/coordinator")
    assert "agents" in coordinator.stderr.readline()
    assert "'secret'" in command("agent", folder(0), "--data", "mine.csv", code=2).stderr
    errors = coordinator.communicate(timeout=30)[1]
    assert "agent '0'" in errors and "secret" not in errors


@pytest.mark.parametrize(
    ("hosts", "said"),
    [
        ('a = {address = "localhost", agents = [0, 1]}\nb = {address = "b.invalid", agents = [2, 3]}', "loopback"),
        ('a = {address = "a.invalid", agents = [0, 1]}', "2, 3 have no host"),
        ('a = {adress = "a.invalid"}', "Did you mean 'address'"),
        ('a = {address = "$(rm)", agents = [0, 1, 2, 3]}', "not an address"),
    ],
)
@pytest.mark.slow
def test_bad_placements(hosts, said):
    Path("hosts.toml").write_text(f'coordinator = "a"\n[hosts]\n{hosts}')
    assert said in command("deploy", saved(ring()), "--placement", "hosts.toml", "--out", "d", code=2).stderr


def test_users_names_never_reach_a_compose_file():
    command("deploy", saved(ring().set({"topology": {"edges": [["${HOME}", "../x: [y"]]}})), "--out", "d")
    assert list(yaml.safe_load(Path("d/docker-compose.yml").read_text())["services"]) == [
        "setup",
        "agent-0",
        "agent-1",
        "coordinator",
    ]
    assert "HOME" not in Path("d/stack.yml").read_text()


@pytest.mark.slow
def test_mpiexec_starts_the_agents_by_rank(spawn):
    command("deploy", saved(ring()), "--batch", f"127.0.0.1:{free_ports(1)}", "--out", "d")
    coordinator = spawn("coordinator", "d/coordinator", "--json")
    mpiexec = [Path(sys.executable).with_name("mpiexec"), "-hosts", "127.0.0.1", "-launcher", "fork"]
    assert (
        "Use -n 4"
        in subprocess.run([*mpiexec, "-n", "1", NRC, "agent", "d", "--rank"], capture_output=True, text=True).stderr
    )
    subprocess.run([*mpiexec, "-n", "4", NRC, "agent", "d", "--rank"], check=True, timeout=90)
    assert np.array_equal(estimates(json.loads(coordinator.communicate(timeout=30)[0])), estimates(solve(ring())))


@pytest.mark.slow
def test_a_sites_own_variables_stay_in_its_folder_and_its_image_has_cvxpy(spawn):
    Path("plants.py").write_text(
        "import cvxpy as cp, nrc\ndef make(agent):\n    power = cp.Variable(name='power')\n"
        "    problem = cp.Problem(cp.Minimize((agent + 1) * power**2), [power >= 0])\n"
        "    return nrc.Local(problem, coupling={'balance': power == 1})\n"
    )
    cost = {"kind": "cvxpy", "function": "plants.py:make"}
    deploy(nrc.Scenario(topology={"kind": "ring", "agents": 4}, cost=cost, algorithm={"masked": True}))
    coordinator, agents = start_all(spawn)
    result = json.loads(coordinator.communicate(timeout=90)[0])
    assert [process.wait(30) for process in (coordinator, *agents)] == [0] * 5
    assert result["prices"] == {"balance": pytest.approx(-3.84)} and not any(
        {"private", "duals"} & set(one) for one in result["agents"]
    )
    own = json.loads(Path(folder(2), "state/2.private.json").read_text())
    assert own["status"] == "converged" and own["private"] == {"power": pytest.approx(0.64)}
    assert own["duals"] == {"constraints[0]": 0}
    assert "cvxpy" in Path("d/a/image/requirements.txt").read_text()
    deploy(ring(), out="plain")
    assert "cvxpy" not in Path("plain/a/image/requirements.txt").read_text()
