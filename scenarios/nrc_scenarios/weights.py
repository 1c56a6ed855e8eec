"""The weight of each link. An agent's own weight is whatever brings its row of P to 1.

A weight matrix that a user gives must be symmetric, not negative, zero off the links, with rows that sum to 1 and
ρ < 1. One that is off only by rounding to three or more decimals is repaired, with a notice, because inexact sums bias
the answer.
"""

from pathlib import Path

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted, suggest
from nrc_scenarios.graphs.graph import Graph
from nrc_scenarios.scenario import NAMED_WEIGHTS, Scenario

_PRINTING = 5.01e-4  # how far off an entry printed to three or more decimals can be


def link_ends(graph: Graph) -> tuple[np.typing.NDArray[np.intp], np.typing.NDArray[np.intp]]:
    ends = np.array(graph.links, dtype=np.intp).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]


def dense_matrix(graph: Graph, weights: Array) -> Array:
    first, second = link_ends(graph)
    matrix = np.zeros((len(graph.names),) * 2)
    matrix[first, second] = matrix[second, first] = weights
    np.fill_diagonal(matrix, 1 - matrix.sum(axis=1))
    return matrix


def _larger_degrees(graph: Graph) -> Array:
    degrees = np.array([len(others) for others in graph.out_neighbours], dtype=float)
    first, second = link_ends(graph)
    return np.asarray(np.maximum(degrees[first], degrees[second]))


def metropolis(graph: Graph) -> Array:
    return 1 / (1 + _larger_degrees(graph))


def optimal(graph: Graph) -> Array:
    """The symmetric weights with the least ρ, by quasi-Newton descent on ever sharper smoothings of it."""
    from scipy.optimize import minimize

    count = len(graph.names)
    (first, second) = link_ends(graph)
    if count > limits.OPTIMAL_WEIGHTS_AGENTS:
        raise InputError(
            f'topology.weights: "optimal" has a limit of {limits.OPTIMAL_WEIGHTS_AGENTS:,} agents. Use "metropolis".'
        )
    best = metropolis(graph)
    least = np.inf

    def smoothed(weights: Array, softness: float) -> tuple[float, Array]:
        nonlocal best, least
        values, vectors = np.linalg.eigh(dense_matrix(graph, weights) - 1 / count)
        rho = np.abs(values).max()
        if rho < least:
            best = weights.copy()
            least = rho
        above = np.exp((values - rho) / softness)
        below = np.exp((-values - rho) / softness)
        total = above.sum() + below.sum()
        slope = (vectors * ((above - below) / total)) @ vectors.T
        return rho + softness * np.log(total), 2 * slope[first, second] - slope[first, first] - slope[second, second]

    if count > 1:
        smoothed(best, 1.0)
        for sharpness in (3, 10, 30, 100, 1000):
            softness = max(min(least, 1 - least), 1e-9) / sharpness
            steps = {"maxfun": max(20, min(300, 30_000 // count)), "ftol": 1e-14, "gtol": 1e-12}
            minimize(smoothed, best, args=(softness,), jac=True, method="L-BFGS-B", options=steps)
    return best


def _read_matrix(path: Path, graph: Graph, notes: list[str]) -> Array:
    from nrc_scenarios.graphs.listed import as_matrix, read_rows  # It loads the reader of tables.

    matrix, names = as_matrix(path, read_rows(path, None, notes), notes)
    if names and sorted(names) == sorted(graph.names):
        order = [names.index(name) for name in graph.names]
        return matrix[np.ix_(order, order)]
    if names and len(names) == len(graph.names) and set(names) & set(graph.names) and not names[0].isdecimal():
        stranger = next((name for name in names if name not in graph.names), names[0])
        raise InputError(
            f"{path}: {quoted(stranger)} is not an agent, or is repeated. {suggest(stranger, graph.names)}"
        )
    return matrix


def _checked(place: str, matrix: Array, graph: Graph, notes: list[str]) -> Array:
    names = graph.names
    (first, second) = link_ends(graph)
    if len(matrix) != len(names):
        raise InputError(f"{place} has {len(matrix)} rows, but the graph has {len(names)} agents. Give a row for each.")
    allowed = np.eye(len(names), dtype=bool)
    allowed[first, second] = allowed[second, first] = True
    sums = matrix.sum(axis=1)
    slack = _printing_error(matrix)
    for row in np.flatnonzero(np.abs(sums - 1) > slack * (matrix != 0).sum(axis=1)):
        raise InputError(
            f"{place}, row {row + 1}: the weights of agent {quoted(names[row])} sum to {sums[row]:.6g}. "
            "The matrix must be doubly stochastic: make each row sum to 1."
        )
    for wrong, cause in (
        (matrix < -1e-12, "is negative. Weights must be at least 0"),
        (np.abs(matrix - matrix.T) > 2 * slack, "differs from its mirror image. Make the matrix symmetric"),
        ((np.abs(matrix) > 1e-12) & ~allowed, "is not 0, but the two agents have no link. Add the link, or write 0"),
    ):
        for row, column in np.argwhere(wrong):
            raise InputError(
                f"{place}, row {row + 1}, column {column + 1}: the weight {matrix[row, column]:.6g} {cause}."
            )
    weights = (matrix[first, second] + matrix[second, first]) / 2
    if (change := np.abs(dense_matrix(graph, weights) - matrix).max()) > 1e-12:
        notes.append(f"warning: repaired the rounded weights, by at most {change:.1g}, so that all sums are exactly 1")
    return weights


def _printing_error(matrix: Array) -> float:
    """Half a unit in the last printed place; taken as the fourth where few digits show, as in 0.25."""
    return (
        _PRINTING
        if np.allclose(matrix, matrix.round(3), 0, 1e-12) and (matrix != matrix.round(2)).any()
        else _PRINTING / 10
    )


def link_weights(scenario: Scenario, choice: str | list[list[float]], graph: Graph, notes: list[str]) -> Array:
    if choice == "metropolis":
        return metropolis(graph)
    if choice == "lazy-metropolis":
        return 1 / (2 * _larger_degrees(graph))
    if choice == "optimal":
        return optimal(graph)
    if isinstance(choice, list):
        if any(len(row) != len(choice) for row in choice):
            raise InputError("topology.weights is not square. Give N rows of N numbers.")
        return _checked("topology.weights", np.array(choice, dtype=float), graph, notes)
    path = scenario.locate(choice)
    if not path.suffix and not path.exists():
        raise InputError(f"topology.weights: {quoted(choice)} is no rule and no file. {suggest(choice, NAMED_WEIGHTS)}")
    return _checked(str(path), _read_matrix(path, graph, notes), graph, notes)
