"""Prints the figures of docs/dynamics.md."""

import time
import warnings
from statistics import median

import numpy as np

import nrc

CONDITIONS = {
    "Half of the links up": {"dynamics.links_up": 0.5},
    "Half of the agents awake, and 30 % loss": {"dynamics.awake": 0.5, "faults.loss": 0.3},
    "An agent leaves in round 25": {"dynamics.leave": [[3, 25]]},
}


def rounds(scenario, name):
    result = nrc.run(scenario, set={"algorithm.name": name}, engine="in-process")
    return f"{np.flatnonzero(result.history.relative_mse > 1e-12)[-1] + 2} | {result.rounds}"


def baseline(scenario):
    return nrc.compare(scenario, "robust", tune=True, rounds=1000).trials[0].rounds or "over 1,000"


def one_slow_agent():
    """Seconds of the whole run, asynchronous and with `guarded`, for each choice of the slow agent in turn."""
    for kind in ("ring", "geometric"):
        pairs = []
        for slow in (0, 4, 8):
            scenario = nrc.Scenario.load("spambase").set(
                {"topology": {"kind": kind, "agents": 12}, "faults.slow": [[slow, 0.3]]}
            )
            pairs.append([])
            for asynchronous in (True, False):
                began = time.monotonic()
                assert nrc.run(scenario, set={"run.asynchronous": asynchronous}).relative_mse < 1e-12
                pairs[-1].append(time.monotonic() - began)
        free, in_step = map(median, zip(*pairs, strict=True))
        ratios = sorted(a / b for a, b in pairs)
        print(
            f"| {kind} | {free:.1f} s | {in_step:.1f} s | {ratios[1]:.2f} ({ratios[0]:.2f} to {ratios[2]:.2f}) |",
            flush=True,
        )


def main():
    warnings.simplefilter("ignore")
    for title, change in CONDITIONS.items():
        scenario = nrc.Scenario.load("spambase").set(change)
        print(
            f"| {title} | {rounds(scenario, 'gossip')} | {'cannot' if 'leave' in title else baseline(scenario)} |",
            flush=True,
        )
    one_slow_agent()


if __name__ == "__main__":
    main()
