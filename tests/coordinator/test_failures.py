"""Lost messages, killed processes and full disks."""

import csv
import json
import os
import resource
import signal
from pathlib import Path

import numpy as np
import pytest

import nrc
from nrc.core.log.record import read_record
from support import alive, command, fixed, logged_rounds, pids, ring, saved, solve, until

LONG = fixed(400, "fnrc", run_checkpoint_every=20)


@pytest.fixture
def running(spawn):
    """A run that is past its first checkpoints, and slow enough to be disturbed."""

    def start(scenario=LONG, **options):
        process = spawn("run", saved(scenario.set({"faults.slow": [[0, 0.008]]})), "--out", "run", "--json", **options)
        until(lambda: logged_rounds("run") > 45)
        return process

    return start


def has_clean_log(scenario=LONG):
    solve(scenario, out="clean")
    return all(
        Path("run", name).read_bytes() == Path("clean", name).read_bytes() for name in ("states.csv", "metrics.csv")
    )


@pytest.mark.parametrize(
    ("faults", "counted"),
    [
        ({"loss": 0.3, "duplicate": 0.3, "reorder": 0.3}, ["loss", "duplicate", "reorder"]),
        ({"delay": 0.005, "jitter": 0.005}, ["delay"]),
        ({"link": [{"between": [0, 1], "down_at": 3, "down_for": 0.3}]}, ["down"]),
        ({"crash": [[0, 1], [1, 5], [2, 5], [1, 6], [3, 12]], "loss": 0.1}, ["crash"]),
    ],
)
def test_injected_faults_change_no_bit(faults, counted):
    scenario = fixed(12, "guarded", run_checkpoint_every=4)
    result = nrc.run(scenario.set({"faults": faults}))
    assert np.array_equal(result.history.x, solve(scenario).history.x)
    assert all(result.faults[kind] for kind in counted)
    assert result.recovery["restarts"] == result.faults["crash"] == len(faults.get("crash", ()))


@pytest.mark.slow
def test_faults_follow_from_the_seed_and_are_traced():
    scenario = fixed(10, faults_loss=0.3, faults_duplicate=0.2)
    result = json.loads(command("run", saved(scenario), "--out", "run", "--json", "--trace-values").stdout)
    assert result["faults"] == nrc.run(scenario).faults != nrc.run(scenario.set({"seed": 2})).faults
    lost = list(csv.DictReader(command("trace", "run", "--fate", "loss", "--csv").stdout.splitlines()))
    assert len(lost) == result["faults"]["loss"] and len(lost[0]["values"].split()) == 14
    linked = list(
        csv.DictReader(command("trace", "run", "--link", 1, 0, "--round", "2-3", "--csv").stdout.splitlines())
    )
    assert {(row["from"], row["to"], row["round"]) for row in linked} == {
        (a, b, k) for a, b in ("01", "10") for k in "23"
    }


def test_robust_resends_nothing_and_recovers_over_one_way_links():
    scenario = ring(5, topology_directed=True, algorithm_name="robust", faults_loss=0.3, run_deadline=30)
    result = nrc.run(scenario)
    assert result.status == "converged" and not any(result.recovery.values())
    assert np.array_equal(result.history.x, solve(scenario).history.x)
    assert np.array_equal(nrc.run(scenario.set({"faults.crash": [[2, 30]]})).history.x, result.history.x)


def test_robust_ends_without_waiting_when_the_announcement_is_lost():
    scenario = ring(
        4, topology_directed=True, algorithm_name="robust", faults_loss=0.9, run_deadline=60, run_rounds=20_000
    )
    result = nrc.run(scenario)
    assert result.status == "converged" and result.relative_mse < 1e-12 and not result.recovery["late"]
    assert np.array_equal(result.history.x, solve(scenario).history.x)


@pytest.mark.slow
def test_two_neighbours_killed_together(running):
    process, before = running(), pids("run")
    for agent in "12":
        os.kill(before[agent], signal.SIGKILL)
    assert json.loads(process.communicate(timeout=60)[0])["recovery"]["restarts"] == 2
    assert pids("run")["1"] != before["1"] and has_clean_log()


@pytest.mark.slow
@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)])
def test_a_stopped_run_leaves_no_process_and_resumes_to_the_same_log(running, number, code):
    process = running()
    with pytest.raises(nrc.InputError, match="still going"):  # a command could outlast the run on a busy machine
        nrc.resume("run")
    process.send_signal(number)
    assert process.wait(30) == code
    until(lambda: not any(map(alive, pids("run").values())), 5)
    assert nrc.load("run").status == "interrupted"
    with open("run/states.csv", "a") as file:
        file.write("999,0,0.12")
    command("resume", "run")
    assert has_clean_log()


@pytest.mark.slow
def test_resume_refuses_changed_data_and_a_damaged_checkpoint(running):
    original = ring().locate("bundled:spambase.csv").read_text()
    Path("mail.csv").write_text(original)
    process = running(LONG.set({"cost.data": os.path.abspath("mail.csv")}))
    process.terminate()
    process.wait(30)
    log = Path("run/states.csv").read_bytes()
    Path("mail.csv").write_text(original.replace("0.64", "0.65", 1))
    assert "changed" in command("resume", "run", code=2).stderr
    Path("mail.csv").write_text(original)
    os.truncate("run/state/1.checkpoint", 100)
    assert "1.checkpoint: the checkpoint is damaged" in command("resume", "run", code=2).stderr
    assert Path("run/states.csv").read_bytes() == log
    command("resume", "run", "--from-start")
    assert has_clean_log()


@pytest.mark.slow
def test_resume_notices_a_gap_in_the_log(running):
    process = running()
    process.terminate()
    process.wait(30)
    for name in ("states.csv", "metrics.csv"):
        lines = Path("run", name).read_text().splitlines(keepends=True)
        Path("run", name).write_text("".join(line for line in lines if not line.startswith("7,")))
    assert "gap or damage after round 6" in command("resume", "run", code=2).stderr
    command("resume", "run", "--from-start")
    assert has_clean_log()


@pytest.mark.slow
def test_a_full_disk_is_named_and_loses_nothing():
    def shrink():
        resource.setrlimit(resource.RLIMIT_FSIZE, (90_000, 90_000))

    done = command("run", saved(LONG), "--out", "run", code=3, preexec_fn=shrink)
    assert "states.csv: File too large" in done.stderr and "Traceback" not in done.stderr
    command("resume", "run")
    assert has_clean_log()


@pytest.mark.slow
def test_a_checkpoint_that_cannot_be_written_keeps_the_last_one(running):
    process = running()
    Path("run/state/2.checkpoint.partial").mkdir()
    assert "agent '2' failed in round" in process.communicate(timeout=60)[1]
    Path("run/state/2.checkpoint.partial").rmdir()
    command("resume", "run")
    assert has_clean_log()


@pytest.mark.slow
def test_a_frozen_agent_is_named(running):
    process = running(LONG.set({"run.timeout": 3}))
    os.kill(pids("run")["2"], signal.SIGSTOP)
    output, errors = process.communicate(timeout=60)
    assert process.returncode == 3 and "agent '2' stalled in round" in errors
    assert json.loads(output)["rounds"] == logged_rounds("run") > 45
    assert not any(map(alive, pids("run").values()))


@pytest.mark.slow
def test_rounds_need_no_coordinator(running):
    process = running()
    process.send_signal(signal.SIGSTOP)
    checkpoint, seen = Path("run/state/1.checkpoint"), set()
    until(lambda: seen.add(checkpoint.read_bytes()) or len(seen) > 3)
    process.send_signal(signal.SIGCONT)
    assert process.wait(60) == 0 and has_clean_log()


def with_cost(body, **run):
    Path("own.py").write_text(
        "import os, time\ncalls = 0\ndef cost(x, agent):\n    global calls\n    calls += 1\n"
        f"    if agent == 1 and calls == 3:\n        {body}\n    return x @ x - x[0], 2 * x - 1, [[2]]\n"
    )
    cost = {"kind": "python", "function": "own:cost", "dimension": 1}
    return saved(fixed(6, "nids").set({"cost": cost, **{f"run.{key}": value for key, value in run.items()}}))


@pytest.mark.slow
def test_a_slow_agent_is_not_a_dead_one():
    result = json.loads(command("run", with_cost("time.sleep(5)", timeout=2), "--json").stdout)
    assert (result["rounds"], result["recovery"]["restarts"]) == (6, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("time.sleep(999)", "agent '1' stalled in round 3"),
        ("os._exit(7)", "agent '1' died in round 3: it exited with code 7"),
        ("1 / 0", 'own.py", line 7, in cost'),
        ("return 0.0, [1, 2], [[2]]", "agent '1' failed in round 3: its cost's gradient has shape (2,)"),
    ],
)
def test_an_agent_that_cannot_go_on_ends_the_run(body, said):
    assert said in command("run", with_cost(body, round_timeout=4), "--out", "run", code=3).stderr
    assert logged_rounds("run") == 2
    assert not any(map(alive, pids("run").values()))


def test_a_cost_that_returns_nan_is_named():
    assert "agent '1' returned NaN" in command("run", with_cost("return float('nan'), x, [[2]]"), code=1).stderr


def test_a_dead_link_is_named():
    scenario = fixed(5, run_timeout=2, faults_link=[{"between": [0, 1], "loss": 1.0}])
    with pytest.raises(nrc.RunFailed, match=r"agent '0'.*no message from agent '1'"):
        nrc.run(scenario)


@pytest.mark.slow
def test_a_run_resumes_with_the_key_that_its_message_names():
    failed = command("run", saved(ring(3, faults_crash=[[1, 3]], run_restarts=0)), "--out", "run", code=3).stderr
    assert "faults.crash killed it" in failed and "nrc resume run [--set run.restarts=...]" in failed
    for key, said in (("run.rounds=9", "only run.timeout"), ("run.dropouts=1", "to or from 0")):
        assert said in command("resume", "run", "--set", key, code=2).stderr
    command("resume", "run", "--set", "run.restarts=1")
    assert nrc.load("run").x.tolist() == solve(ring(3)).x.tolist()


@pytest.mark.slow
def test_a_mended_cost_is_recomputed_under_a_new_id():
    cost = "def cost(x):\n    assert x[0] < {}\n    return (x - 3) @ (x - 3), 2 * (x - 3), [[2.0]]\n"
    Path("own.py").write_text(cost.format(-1))
    scenario = ring(3).set({"cost": {"kind": "python", "function": "own.py:cost", "dimension": 1}})
    command("run", saved(scenario), "--out", "run", code=3)
    before = Path("run/run.json").read_text()
    Path("own.py").write_text(cost.format(1e300))
    assert "--from-start" in command("resume", "run", code=2).stderr
    command("resume", "run", "--from-start")
    assert nrc.load("run").x == pytest.approx([3])
    assert read_record(Path("run")).recovery_keys.run not in before  # or one mask could cover two values
