"""Whatever stops a run, it can be continued to the clean run's log, or says why not."""

import json
import os
import signal
import subprocess
import sys
import time
from itertools import count
from pathlib import Path

import pytest

import nrc
from nrc.common.text import shell_word
from nrc.core.spawning.launcher import can_fork
from nrc_agent.common.storage import write_whole
from support import NRC, command, fixed, logged_rounds, pids, ring, saved, solve, until


def logs(folder):
    return [Path(folder, name).read_bytes() for name in ("states.csv", "metrics.csv")]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["states.csv", "metrics.csv", "run.json", "pids.json", "0.checkpoint", "1.checkpoint"])
def test_each_write_fails_in_turn(name):
    scenario = ring(3, algorithm_name="fnrc", run_checkpoint_every=6, faults_slow=[[0, 0.06]])
    solve(scenario.set({"faults": {}}), out="clean")
    for turn in count(1):
        Path("it-failed").unlink(missing_ok=True)
        doomed = os.environ | {"PYTHONPATH": str(Path(__file__).with_name("full_disk")), "FAIL_WRITE": f"{name} {turn}"}
        done = subprocess.run(
            [NRC, "run", saved(scenario), "--out", out := f"run-{turn}"], env=doomed, capture_output=True, text=True
        )
        if not Path("it-failed").exists():
            break
        assert done.returncode == 3 and name in done.stderr and "Traceback" not in done.stderr
        command("resume", out)
        assert logs(out) == logs("clean")
    assert turn > 1 and done.returncode == 0


@pytest.mark.slow
def test_a_header_that_changes_between_a_crash_and_the_restart(spawn):
    rows = "".join(f"{k},{k * k % 7},{k % 4}\n" for k in range(9))
    for agent in range(3):
        Path(f"site-{agent}.csv").write_text("a,b,y\n" + rows)
    scenario = fixed(300, agents=3).set({"cost": {"kind": "huber", "data": os.path.abspath("site-{agent}.csv")}})
    process = spawn("run", saved(scenario.set({"faults.slow": [[0, 0.01]]})), "--out", "run", "--json")
    until(lambda: logged_rounds("run"))
    Path("site-1.csv").write_text("b,a,y\n" + rows)
    os.kill(pids("run")["1"], signal.SIGKILL)
    output, errors = process.communicate(timeout=60)
    assert process.returncode == 2 and "names of agent '1' have changed" in errors
    assert json.loads(output)["status"] == nrc.load("run").status == "failed"
    Path("site-1.csv").write_text("a,b,y\n" + rows)
    command("resume", "run")
    solve(scenario, out="clean")
    assert logs("run")[0] == logs("clean")[0]


@pytest.mark.slow
def test_a_coordinator_killed_during_start_up(spawn):
    Path("own.py").write_text("import time\ntime.sleep(1)\ndef cost(x):\n    return x @ x - x[0], 2 * x - 1, 2\n")
    process = spawn(
        "run",
        saved(ring().set({"cost": {"kind": "python", "function": os.path.abspath("own.py:cost"), "dimension": 1}})),
        "--out",
        "run",
    )
    while not Path("run/run.json").exists():
        time.sleep(0.001)
    process.kill()
    process.wait()
    assert json.loads(command("resume", "run", "--json").stdout)["x"] == [0.5]


@pytest.mark.slow
@pytest.mark.parametrize("streams", ["2>&1 | head -1", ">&- 2>&-"])
def test_a_reader_that_goes_away_does_not_fail_the_run(streams):
    scenario = saved(fixed(250, faults_slow=[[0, 0.01]]))
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f"{NRC} run {scenario} --out run {streams}"], capture_output=True
    )
    assert (done.returncode, nrc.load("run").rounds) == (0, 250)


@pytest.mark.slow
def test_a_folder_whose_name_is_not_utf_8():
    folder = Path(os.fsdecode(b"donn\xe9es"))
    folder.mkdir()
    (folder / "0.csv").write_text("a,y\n1,2\n3,5\n")
    (folder / "1.csv").write_text("a,y\n2,2\n4,7\n")
    scenario = nrc.Scenario(topology={"kind": "path", "agents": 2}, cost={"kind": "huber", "data": "{agent}.csv"})
    path = saved(scenario.set({"faults.crash": [[0, 2]], "run.restarts": 0}), folder / (folder.name + ".toml"))
    assert "Traceback" not in command("run", path, "--out", folder / "run", code=3).stderr
    command("resume", folder / "run")
    command("report", folder / "run")
    command("deploy", path, "--out", folder / "sites")
    (folder / "1.csv").write_text("a,y\n2,x\n4,7\n5,1\n")
    assert "line 2" in command("run", path, code=2).stderr


@pytest.mark.slow
def test_a_busy_agent_with_a_long_queue_outlives_a_neighbour(spawn):
    Path("own.py").write_text(
        "import time\ncalls = 0\ndef cost(x, agent):\n    global calls\n    calls += 1\n"
        "    time.sleep(24 * (agent == 1 and calls == 20))\n    return x @ x - x[0], 2 * x - 1, 2\n"
    )
    cost = {"kind": "python", "function": "own:cost", "dimension": 1}
    scenario = fixed(3500, "robust", 3, run_transport="tcp", run_deadline=0.001).set({"cost": cost})
    process = spawn("run", saved(scenario), "--out", "run", "--json")
    until(lambda: logged_rounds("run"))
    time.sleep(12)
    os.kill(pids("run")["0"], signal.SIGKILL)
    assert json.loads(process.communicate(timeout=100)[0])["recovery"]["restarts"] == 1


def test_other_platforms(monkeypatch):
    def held_once(source, path, replace=os.replace):
        if not tries:
            tries.append(path)
            raise PermissionError
        replace(source, path)

    tries, path = [], Path("run.json")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        assert not can_fork()
        patch.setattr(sys, "platform", "win32")
        patch.setattr(os, "replace", held_once)
        write_whole(path, b"whole")
        assert (shell_word(r"runs\a"), shell_word(r"my runs\a")) == (r"runs\a", r'"my runs\a"')
    assert tries and path.read_bytes() == b"whole"
