"""The stopping rule on 2,000 drawn problems that the tests do not see. Arguments: the first seed, and how many."""

import sys
from collections import Counter
from functools import partial
from pathlib import Path

from nrc.simulation.workers import spread

TESTS = str(Path(__file__).parents[1] / "tests")
KINDS = ("own_cost", "odd_columns", "own_cost", "odd_columns", "no_minimiser")


def outcome(seed, tests):
    sys.path.append(tests)
    import drawn

    kind, method = KINDS[seed % len(KINDS)], ("guarded", "tree")[seed // len(KINDS) % 2]
    problem = getattr(drawn, kind)(seed)
    found = problem.outcome(method)
    undiagnosed = problem.title.startswith(("separable", "no events")) and "separable" not in problem.result.message
    if found == "false" or undiagnosed or (problem.exact and found != "right"):
        print(f"{kind}, {problem.title}, {method}: {found}. {problem.result.message}", flush=True)
    return kind, method, found


def main():
    first, count = map(int, sys.argv[1:]) if sys.argv[1:] else (10_000, 2_000)
    outcomes = Counter(spread([partial(outcome, seed, TESTS) for seed in range(first, first + count)]))
    for (kind, method, found), times in sorted(outcomes.items()):
        print(f"{kind}, {method}: {times} {found}")


if __name__ == "__main__":
    main()
