"""Agents with their own variables: the interior-point method against tracking ADMM, and how an agent's work grows."""

import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import networkx as nx
import numpy as np
import psutil

import nrc
from harness import spread

ACCURACY = 1e-12  # the square of the cost's relative error, or of the relative violation


def bench_cars(_options):
    warnings.simplefilter("ignore")
    own_stop = nrc.run("cars")
    print(f"cars, interior-point, to its own verified stop: {own_stop.rounds} rounds, {own_stop.bytes / 1e6:.1f} MB")
    compared = nrc.compare("cars", ["interior-point", "tracking-admm"], tune=True, rounds=1500, target=ACCURACY)
    for trial in compared.trials:
        if not trial.rounds:
            print(f"cars, {trial.label}: not within {len(trial.errors):,} rounds; {trial.relative_mse**0.5:.0e} off")
            continue
        seconds = [nrc.run(trial.source, rounds=trial.rounds).seconds["rounds"] for _ in range(3)]
        print(f"cars, {trial.label}: {trial.rounds} rounds, {trial.bytes / 1e6:.1f} MB, {spread(seconds, ' s')}")


def _print_passes(title, result, graph, problems, links=()):
    import cvxpy as cp

    rows = [row for problem in problems for row in problem.constraints]
    whole = cp.Problem(sum(problem.objective for problem in problems), [*rows, *links])
    whole.solve(solver=cp.CLARABEL)
    print(
        f"{title}: {result.rounds // (2 * nx.radius(graph))} passes, against {whole.solver_stats.num_iters} iterations "
        f"of pooled Clarabel; the costs differ by {abs(result.value / whole.value - 1):.0e}"
    )


def bench_passes(_options):
    import cvxpy as cp

    from nrc_scenarios.bundled.power_flow_areas import make

    areas = [make(name) for name in ("north", "east", "south", "west")]
    first = {}
    links = [angle == first.setdefault(angle.name(), angle) for area in areas for angle in area.shared]
    result = nrc.run("power-flow", engine="in-process")
    _print_passes("power-flow", result, nx.cycle_graph(4), [area.problem for area in areas], links)

    # Five plants look for one Lyapunov function that shows them all to be stable.
    random = np.random.default_rng(0)
    P = cp.Variable((6, 6), symmetric=True)
    plants = [0.2 * random.normal(size=(6, 6)) - np.eye(6) for _ in range(5)]
    problems = [cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(6), P >> 0]) for A in plants]
    graph = nx.star_graph(4)
    _print_passes("a common Lyapunov matrix", nrc.solve(problems, graph, engine="in-process"), graph, problems)


def _banded(steps):
    """Two agents each smooth a signal, and share a budget. Returns the seconds, the bytes of memory and the passes."""
    import cvxpy as cp

    def solve(length):
        signals = [cp.Variable(length) for _ in range(2)]
        wanted = np.random.default_rng(0).normal(size=(2, length))
        problems = [
            cp.Problem(
                cp.Minimize(cp.sum_squares(x - near)), [cp.abs(cp.diff(x)) <= 0.5, cp.norm(x) <= length**0.5 / 3]
            )
            for x, near in zip(signals, wanted, strict=True)
        ]
        budget = sum(map(cp.sum, signals)) == length / 10
        result = nrc.solve(problems, nx.path_graph(2), coupling=[budget], engine="in-process")
        assert result.status == "converged", result.message
        return result

    solve(10)  # so that all is imported
    before, began = psutil.Process().memory_info().rss, time.process_time()
    result = solve(steps)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - began, peak - before, result.rounds / 2


def bench_banded(_options):
    def fresh(steps):
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            return np.array(pool.submit(_banded, steps).result())

    pairs = [(fresh(3_000), fresh(30_000)) for _ in range(3)]
    seconds, memory, _ = zip(*(large / small for small, large in pairs), strict=True)
    small, large = pairs[-1]
    print(
        f"30,000 private variables against 3,000: {spread(seconds)} in time and {spread(memory)} in memory; "
        f"{large[0]:.1f} s, {large[1] / 1e6:.0f} MB and {large[2]:.0f} passes, against {small[2]:.0f} passes"
    )
