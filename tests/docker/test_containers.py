"""On real Docker engines. The two-host tests need DOCKER_HOST_1, DOCKER_HOST_2 and HOST_ADDRESS_1, HOST_ADDRESS_2."""

import json
import os
import re
import shlex
import shutil
import subprocess
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import nrc
from chains import platoon
from consortium import NAMES, ROWS, Consortium
from nrc.deploy.containers import STATUS_COMMAND
from nrc_scenarios.scenario import BUNDLED
from support import ROOT, assert_shown, command, fixed, logged_rounds, ring, saved, solve, trial, until

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]
two_hosts = pytest.mark.skipif("DOCKER_HOST_2" not in os.environ, reason="needs two engines")
with_either_compose = pytest.mark.parametrize("compose", ["docker compose", "docker-compose"])


def on(host):
    engine = {"DOCKER_HOST": os.environ[f"DOCKER_HOST_{host}"]} if f"DOCKER_HOST_{host}" in os.environ else {}
    return os.environ | engine | {"PATH": f"{ROOT / '.venv/bin'}{os.pathsep}{os.environ['PATH']}"}


def shell(line, host=1, cwd=".", check=True, compose="docker compose"):
    done = subprocess.run(
        line.replace("docker compose", compose),
        shell=True,
        cwd=cwd,
        env=on(host),
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    assert not re.search("Pulling|obsolete", done.stderr), done.stderr
    return done.stdout


@contextmanager
def project(folder, host=1, compose="docker compose"):
    if not shutil.which(compose.split()[0]):
        pytest.skip(f"needs {compose}")
    run = partial(shell, host=host, cwd=folder, compose=compose)
    try:
        yield run
    finally:
        print(run("docker compose logs --tail 20; docker compose down -v -t 1", check=False))


def last_line(log):
    return json.loads(re.sub(r"^[^{]*", "", log.splitlines()[-1]))


@with_either_compose
def test_the_root_compose_file_reaches_the_optimum_twice(compose):
    shutil.copytree(ROOT, "clone", ignore=shutil.ignore_patterns(".venv*", ".git", "*runs", ".*_cache"))
    shell("docker rmi -f newton-consensus:local", check=False)  # so that there would be a reason to pull it
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    with project("clone", compose=compose) as run:
        for flags in ("", "--build"):
            run(f"docker compose up {flags}")
            log = run("docker compose logs --no-color --no-log-prefix coordinator")
            assert_shown(re.search(r"docker compose up.*?```text\n(.*?)```", readme, re.DOTALL)[1], log)
            assert run(STATUS_COMMAND).strip() == "0"
        assert [nrc.load(folder).status for folder in Path("clone/compose-runs").iterdir()] == ["converged"] * 2
        seen = run(
            "docker compose run --rm --no-deps -T --entrypoint sh agent-1 -c 'id -u; "
            "find / -xdev -name secret.key; ls /site'",
            check=False,
        )
        assert seen.split() == ["10001", "bundle.json", "secret.key", "state"]


@with_either_compose
def test_a_killed_container_rejoins_and_stop_keeps_the_log(compose):
    scenario = fixed(2000, "fnrc", 3)
    command("deploy", saved(scenario.set({"faults": {"slow": [[0, 0.005]], "crash": [[1, 300]]}})), "--out", "d")
    with project("d", compose=compose) as run:
        run("docker compose up --build -d")
        folder = until(lambda: next(Path("d/runs").iterdir(), None))
        until(lambda: logged_rounds(folder) > 400)
        run("docker compose stop -t 60")
        assert "137" not in run("docker compose ps -a").split()
        assert nrc.load(folder).status == "interrupted" and 400 < nrc.load(folder).rounds < 2000
        run("docker compose up")
    assert nrc.load(folder).faults["crash"] == 1
    assert nrc.load(folder).history.x == pytest.approx(solve(scenario).history.x, rel=1e-9)


def test_a_cvxpy_model_in_containers():
    command("deploy", "dispatch", "--out", "d")
    with project("d") as run:
        run("docker compose up --build")
    (result,) = map(nrc.load, Path("d/runs").iterdir())
    assert result.status == "converged" and result.value == pytest.approx(solve("dispatch").value, rel=1e-9)


def follow_walk_through():
    """The blocks of docs/machines.md, with the test hosts' addresses, up to `nrc deploy`."""
    page = (ROOT / "docs/machines.md").read_text(encoding="utf-8").split("## Two machines")[1].split("\n## ")[0]
    for host in (1, 2):
        page = page.replace(f"192.0.2.{host}", os.environ[f"HOST_ADDRESS_{host}"])
    for name, text in re.findall(r"```toml\n# (\S+)\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    deploying, *starts = re.findall(r"```console\n(.*?)```", page, re.DOTALL)
    shell(deploying)
    return starts


@two_hosts
def test_the_walk_through_on_two_hosts_gives_the_local_iterates():
    on_beta, on_alpha, reading = follow_walk_through()
    with project("sites/alpha", 1), project("sites/beta", 2) as beta:
        shell(on_beta, 2, "sites")
        shell(on_alpha, 1, "sites")
        until(lambda: "Up" not in beta("docker compose ps"))
        assert "report.html" in shell(reading, 1, "sites/alpha")
    (folder,) = Path("sites/alpha/runs").iterdir()
    assert np.allclose(nrc.load(folder).history.x, solve("scenario.toml").history.x, 1e-9, 0)


@two_hosts
def test_a_swarm_stack_gives_the_local_iterates():
    follow_walk_through()
    image, manager = re.search(r"-t (\S+)", Path("sites/stack.yml").read_text())[1], os.environ["HOST_ADDRESS_1"]
    try:
        shell(f"docker swarm init --advertise-addr {manager}")
        shell(f"docker swarm join --token {shell('docker swarm join-token -q worker').strip()} {manager}:2377", 2)
        for host, name in ((1, "alpha"), (2, "beta")):
            shell(f"docker build -t {image} sites/{name}/image", host)
            shell(f"docker node update --label-add nrc={name} " + shell("docker info -f '{{.Swarm.NodeID}}'", host))
        shell("docker stack deploy --resolve-image never -c stack.yml nrc", cwd="sites")
        container = until(lambda: shell("docker ps -aq -f name=nrc_coordinator -f status=exited").strip(), 400)
        shell(f"docker cp {container}:/runs runs")
        (folder,) = Path("runs").iterdir()
        assert nrc.load(folder).status == "converged", nrc.load(folder).message
        assert np.allclose(nrc.load(folder).history.x, solve("scenario.toml").history.x, 1e-9, 0)
    finally:
        print(shell("docker stack ps --no-trunc nrc; docker stack rm nrc", check=False))
        for host in (2, 1):
            shell("docker swarm leave --force", host, check=False)


@two_hosts
def test_a_name_that_does_not_resolve():
    command("deploy", saved(ring(2)), "--out", "d")
    with project("d") as run:
        run("docker compose up --build setup")
        volume, image = "d_agent-0:/site", re.search(r"-t (\S+)", Path("d/stack.yml").read_text())[1]
        said = run(f"docker run --rm --network none -v {volume} {image} agent /site --timeout 2 2>&1", check=False)
    assert "agent '0'" in said and "'coordinator' does not resolve" in said


@two_hosts
def test_a_platoon_on_two_hosts_gives_the_local_iterates():
    scenario = platoon(**{"run.log_held": True, "cost.function": f"{BUNDLED / 'platoon_vehicles.py'}:make"})
    tables = (
        f'[hosts.{name}]\naddress = "{os.environ[f"HOST_ADDRESS_{at}"]}"\nagents = {agents}\n'
        for at, (name, agents) in enumerate({"alpha": ["0", "2"], "beta": ["1", "3"]}.items(), 1)
    )
    Path("hosts.toml").write_text('coordinator = "alpha"\n' + "".join(tables))
    command("deploy", saved(scenario), "--placement", "hosts.toml", "--out", "sites")
    with project("sites/alpha", 1) as alpha, project("sites/beta", 2) as beta:
        beta("docker compose up --build -d")
        alpha("docker compose up --build")
    (remote,) = map(nrc.load, Path("sites/alpha/runs").iterdir())
    assert remote.status == "converged" and np.allclose(remote.history.x, solve(scenario).history.x, 1e-9, 1e-9)


@two_hosts
def test_a_masked_model_on_two_hosts():
    files = [f"{name}.csv" for name in ("north", "royal", "west")]
    for seed, file in enumerate(files):
        trial(seed, 120).to_csv(file, index=False)
    local = nrc.fit("Surv(time, status) ~ age * arm", files, "cox", out="fit")
    hosts = {"alpha": ["north"], "beta": ["royal", "west"]}
    tables = (
        f'[hosts.{name}]\naddress = "{os.environ[f"HOST_ADDRESS_{at}"]}"\nagents = {agents}\n'
        for at, (name, agents) in enumerate(hosts.items(), 1)
    )
    Path("hosts.toml").write_text('coordinator = "alpha"\n' + "".join(tables))
    command("deploy", "fit/scenario.toml", "--placement", "hosts.toml", "--out", "sites")
    with project("sites/alpha", 1) as alpha, project("sites/beta", 2) as beta:
        beta("docker compose up --build -d")
        alpha("docker compose up --build")
    (remote,) = map(nrc.load, Path("sites/alpha/runs").iterdir())
    assert remote.scenario["algorithm"]["masked"] and remote.model["rows"] == 360
    assert np.allclose(remote.params, local.params, 1e-9, 0) and np.allclose(remote.bse, local.bse, 1e-9, 0)


def test_an_asynchronous_run_in_containers():
    scenario = ring(4, run_asynchronous=True, dynamics_leave=[[1, 9]], faults_crash=[[2, 5]])
    command("deploy", saved(scenario), "--out", "d")
    with project("d") as run:
        run("docker compose up --build")
    (result,) = map(nrc.load, Path("d/runs").iterdir())
    assert result.status == "converged" and result.departed == ["1"] and result.faults["crash"] == 1
    assert np.allclose(result.x, solve(scenario.set({"run": {}})).x, 1e-6)


@two_hosts
def test_the_tutorials_robots_join_on_two_hosts_and_print_what_they_do_here():
    hosts = {"alpha": (1, [0, 1, 2]), "beta": (2, [3, 4, 5])}
    Path("fleet.toml").write_text('[topology]\nkind = "ring"\nagents = 6\n')
    Path("hosts.toml").write_text(
        "".join(
            f'[hosts.{name}]\naddress = "{os.environ[f"HOST_ADDRESS_{host}"]}"\nagents = {agents}\n'
            for name, (host, agents) in hosts.items()
        )
    )
    program = f"{ROOT / 'examples/robots.py'}:robot"
    command("deploy", "fleet.toml", "--placement", "hosts.toml", "--program", program, "--out", "fleet")
    with project("fleet/alpha", 1) as alpha, project("fleet/beta", 2) as beta:
        beta("docker compose up --build -d")
        alpha("docker compose up --build")
        codes = [run("docker wait $(docker compose ps -aq)").split() for run in (alpha, beta)]
        logs = alpha("docker compose logs --no-color") + beta("docker compose logs --no-color")
    local = shell(f"python {ROOT / 'examples/robots.py'}")
    assert codes == [["0"] * 4] * 2
    assert sorted(re.findall(r"agent-(\d).*(mean error.*)", logs)) == sorted(re.findall(r"\[(\d)\] (.*)", local))


@two_hosts
def test_standing_sites_on_another_host_publish_no_port():
    sites = Consortium(".", host=os.environ["HOST_ADDRESS_1"])
    for name in NAMES:
        command(*sites.arguments(name), "--service", name)
    with project("north", 2) as north, project("royal", 2) as royal, project("west", 2) as west:
        for run in (north, royal, west):
            run("docker compose up --build -d")
        assert "->" not in shell("docker ps --format '{{.Ports}}'", 2)
        shell("docker build -q -t analyst north/image", 1)

        def analyst(*arguments, check=True):
            flags = f"--rm -u {os.getuid()} -p {sites.port}:{sites.port} -v {Path.cwd()}:/study -w /study"
            study = "--study study.toml --key analyst.key 2>&1"
            return shell(f"docker run {flags} analyst {shlex.join(arguments)} {study}", 1, check=check)

        fitted = last_line(analyst("fit", "sick ~ age + arm", "--family", "binomial", "--json"))
        local = nrc.fit("sick ~ age + arm", ROWS, "binomial", engine="in-process")
        assert np.allclose(fitted["x"], local.x, 1e-6, 0)
        Path("edited.toml").write_text("deny_columns = ['age']")
        Path("edited.toml").replace("royal.toml")  # as an editor saves it
        west("docker compose restart")
        assert "site 'royal': refused by the rule deny_columns" in analyst("describe", "age", check=False)
        assert "quartiles" in analyst("describe", "dose")
    assert [line["decision"] for line in sites.audit("royal") if "decision" in line] == [
        "answered",
        "refused",
        "answered",
    ]
