"""Facts about how fast a graph averages: its eigenvalues, and the best way to use a few rounds."""

from collections.abc import Iterator
from math import ceil, log, sqrt

import numpy as np

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError
from nrc_agent.spec import GraphFacts
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.weights import dense_matrix, link_ends

DENSE_AGENTS = 1_200
_NEWTON_STEPS = 5  # what a typical problem needs, each taking an epoch
_LOOSEST = 0.03  # the most disagreement that an epoch may leave
_GOAL = 1e-6
_STEEPEST = 1e3  # a polynomial this much steeper than Chebyshev's would amplify rounding

Epoch = list[tuple[float, float]]


def _extremes(graph: Graph, weights: Array) -> Array:
    """λ_min and λ₂ of a large graph, a little widened, by sparse methods."""
    from scipy import sparse
    from scipy.sparse import linalg

    count = len(graph.names)
    half = sparse.coo_array((weights, link_ends(graph)), shape=(count, count))
    laplacian = (sparse.diags_array((half + half.T).sum(axis=1)) - half - half.T).tocsc()
    start = np.random.default_rng(0).standard_normal(count)
    options = {"v0": start, "return_eigenvectors": False}
    top = 1.01 * linalg.eigsh(laplacian, 1, which="LA", tol=1e-3, **options)[0]
    deflated = linalg.LinearOperator((count, count), lambda v: laplacian @ v + top * v.mean(), dtype=float)
    try:
        gap = linalg.eigsh(deflated, 1, which="SA", tol=1e-4, maxiter=40, ncv=40, **options)[0]
    except linalg.ArpackNoConvergence:
        # Lanczos is slow on thin graphs, and those factorise cheaply.
        gap = linalg.eigsh(laplacian, 2, sigma=-1e-12, tol=1e-6, **options).max()
    return np.array([max(1 - top, gap - 1), 1 - 0.999 * gap])


def connectivity(graph: Graph) -> float:
    """The second eigenvalue of the graph's Laplacian."""
    if len(graph.names) < 2:
        return 0.0
    share = 1 / (2 * max(map(len, graph.out_neighbours)))
    weights = np.full(len(graph.links), share)
    if len(graph.names) > DENSE_AGENTS:
        return float(1 - _extremes(graph, weights)[-1]) / share
    return float(1 - np.linalg.eigvalsh(dense_matrix(graph, weights))[-2]) / share


def _chebyshev(low: float, high: float) -> Iterator[tuple[float, float]]:
    """The recurrence of the polynomials that are smallest on all of [low, high]."""
    centre = (high + low) / 2
    radius = (high - low) / 2 / (1 - centre)
    boost = 2.0
    yield 1 / (1 - centre), 0.0
    while True:
        boost = 1 / (1 - radius**2 * boost / 4)
        yield boost / (1 - centre), boost - 1


def _fitted(values: Array) -> Iterator[tuple[float, float]]:
    """The recurrence of the polynomials that are smallest on these eigenvalues: conjugate residuals on I - P."""
    gaps = 1 - values[np.append(True, np.diff(values) > 1e-11)]
    residual = np.ones(len(gaps))
    change = np.zeros(len(gaps))
    previous = None
    for _ in range(2 * len(gaps)):
        size = float(residual @ (gaps * residual))
        if not size > 1e-26:
            return
        carry = size / previous[0] / previous[1] if previous else 0.0
        direction = carry * change - gaps * residual
        step = size / float(direction @ direction)
        yield step, step * carry
        change = step * direction
        previous = (size, step)
        residual = residual + change


def _best_epoch(recurrence: Iterator[tuple[float, float]], values: Array) -> tuple[float, Epoch, float]:
    """The epoch that promises the fewest rounds in all: that estimate, its coefficients, and what it leaves."""
    gaps = 1 - values
    epoch = []
    level = np.ones(len(gaps))
    change = np.zeros(len(gaps))
    slope = np.zeros(len(gaps))
    slope_change = np.zeros(len(gaps))
    best = (np.inf, 0, 1.0)
    for length, (mixing, memory) in enumerate(recurrence, 1):
        if length * _NEWTON_STEPS > best[0]:
            break
        epoch.append((mixing, memory))
        slope_change = memory * slope_change - mixing * (level + gaps * slope)
        change = memory * change - mixing * gaps * level
        level = level + change
        slope = slope + slope_change
        leftover = max(float(np.abs(level).max()), 1e-12)
        if leftover <= _LOOSEST and np.abs(slope).max() <= _STEEPEST * max(length**2, 1 / gaps.min()):
            best = min(best, (length * (_NEWTON_STEPS + log(_GOAL) / log(leftover)), length, leftover))
    return best[0], epoch[: best[1]], best[2]


def graph_facts(graph: Graph, weights: Array) -> tuple[GraphFacts, int]:
    """The facts that agents get, and the default limit on rounds."""
    count = len(graph.names)
    degree = max(map(len, graph.out_neighbours))
    if count == 1:
        return GraphFacts(1, 0, 0.0, 0, [(0.0, 0.0)], 0.0, 0), 1000
    exact = count <= DENSE_AGENTS
    values = np.linalg.eigvalsh(dense_matrix(graph, weights))[:-1].astype(float) if exact else _extremes(graph, weights)
    low = float(values[0])
    high = float(values[-1])
    rho = max(-low, high)
    if rho > 1 - 1e-12:
        raise InputError(
            f"topology.weights: the matrix has the eigenvalue {max(low, high, key=abs):.6g}, "
            "so ρ is not below 1 and the agents "
            'would never agree. Give some agent a weight of its own and every part a link, or use "metropolis".'
        )
    plans = [_best_epoch(_chebyshev(low, high), values)]
    if exact:
        plans.append(_best_epoch(_fitted(values), values))
    _, epoch, leftover = min(plans, key=lambda plan: plan[0])
    radius = (high - low) / (2 - high - low)
    settling = ceil(2 / (1 - sqrt(2 / (1 + sqrt(1 - radius**2)) - 1)))
    return GraphFacts(count, graph.diameter, rho, degree, epoch, leftover, graph.depth), max(1000, 200 * settling)
