"""Kills random agents from outside at random moments, and checks that no log changes and no process is left."""

import contextlib
import random
import time

import numpy as np
import psutil

import nrc
from harness import running

KILLS = 200
METHODS = ("robust", "guarded", "nrc", "fnrc", "admm")


def soak(scenario, transport, draw):
    """Returns how many agents were killed, as the run counts them."""
    seen = set()
    with running(scenario.set({"run.transport": transport})) as run:
        run.reach(1)
        for _ in range(25):
            time.sleep(draw.uniform(0, 0.25))
            with contextlib.suppress(psutil.NoSuchProcess):
                family = {child.pid: child for child in run.process.children(recursive=True)}
                seen |= set(family.values())
                for pid in draw.sample(run.pids(), draw.choice([1, 1, 2, 3])):
                    if pid in family:
                        family[pid].kill()
        result = run.result()
        history = nrc.load(run.folder).history
    clean = nrc.run(scenario, engine="in-process").history
    assert np.array_equal(history.x, clean.x) and np.array_equal(history.rounds, clean.rounds), "the log changed"
    assert not any(process.is_running() for process in seen), "a process was left"
    return result["recovery"]["restarts"]


def main():
    draw, kills, runs = random.Random(1), 0, 0
    while kills < KILLS:
        name, transport = METHODS[runs % len(METHODS)], ("ipc", "tcp")[runs % 2]
        run = {"rounds": 2500, "tolerance": 0, "checkpoint_every": draw.choice([3, 40, 250])}
        if name == "robust":
            run["deadline"] = 30  # It repeats its numbers only if it waits for a restart.
        changes = {"topology": {"kind": "torus", "agents": 12}, "algorithm.name": name, "run": run}
        # A small ε keeps the iterates moving to the last round, so that a slip cannot hide in a fixed point.
        changes |= {"algorithm.epsilon": 0.004} if name in ("nrc", "fnrc", "robust") else {}
        kills += soak(nrc.Scenario.load("spambase").set(changes), transport, draw)
        runs += 1
        print(f"{name} over {transport}: the same bits; {kills} kills so far", flush=True)
    print(f"{kills} kills in {runs} runs: no changed result, no process left")


if __name__ == "__main__":
    main()
