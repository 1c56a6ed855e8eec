"""`make soak`: a platoon solves 10,000 steps while a tenth of its messages are lost. It fails if memory grows."""

import sys

import networkx as nx
import numpy as np
import psutil

import control
import nrc

VEHICLES = 3
STEPS = 10_000
MOST_GROWTH = 1e6  # A leak of only 111 bytes in each step would add this many bytes after the first tenth.


def program(me):
    process = psutil.Process()
    memory = np.ones(STEPS)
    steps = iter(range(STEPS))

    def make_planner(driver):
        plan = control.by_solve(me)(driver)  # It asserts that each step has been verified.

        def watched():
            memory[next(steps)] = process.memory_info().rss
            return plan()

        return watched

    rounds = control.drive(me.id, VEHICLES, make_planner, STEPS)[:, 1]
    return memory[STEPS // 10], memory[-1], np.median(rounds), np.mean(rounds > 3 * np.median(rounds))


if __name__ == "__main__":
    returned = nrc.launch(program, nx.path_graph(VEHICLES), set={"faults.loss": 0.1})
    for agent, (early, late, rounds, share) in returned.items():
        print(
            f"vehicle {agent}: {early / 1e6:.1f} MB after {STEPS // 10:,} steps and {late / 1e6:.1f} MB after "
            f"{STEPS:,}; a median of {rounds:g} rounds, and {share:.1%} of the steps took over three times that"
        )
    sys.exit(any(late - early > MOST_GROWTH for early, late, _, _ in returned.values()))
