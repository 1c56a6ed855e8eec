"""Verdicts on drawn conic problems whose truth is known, beside those of Clarabel on the pooled problems."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import nrc

sys.path.append(str(Path(__file__).parents[1] / "tests"))

PROBLEMS = 2_000


def _judged(number):
    """Returns our outcome and Clarabel's, each as "right", "false" or "none"."""
    from drawn_verdicts import clarabels_answer, is_right, numbered

    warnings.simplefilter("ignore")
    problem = numbered(number)
    ours = nrc.solve(problem.problems, problem.graph, coupling=problem.coupling, engine="in-process")

    def outcome(status, value):
        if status not in ("converged", "infeasible", "unbounded"):
            return "none"
        return "right" if is_right(problem, status, value) else "false"

    return outcome(ours.status, ours.value), outcome(*clarabels_answer(problem))


def bench_verdicts(_options):
    with ProcessPoolExecutor(mp_context=get_context("forkserver")) as pool:
        outcomes = list(pool.map(_judged, range(PROBLEMS), chunksize=10))
    for solver, own in zip(("ours", "Clarabel"), zip(*outcomes, strict=True), strict=True):
        print(f"{PROBLEMS:,} drawn problems, {solver}: {dict(Counter(own))}")
    of_clarabels = [ours for ours, theirs in outcomes if theirs == "right"]
    print(f"of those that Clarabel gets right, we get {of_clarabels.count('right') / len(of_clarabels):.1%}")
    print("not right:", {number: ours for number, (ours, _) in enumerate(outcomes) if ours != "right"})
