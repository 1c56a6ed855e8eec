"""Graphs that are saved as sparse or dense matrices, by MATLAB or in Matrix Market's format."""

from pathlib import Path
from typing import Any

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, listing
from nrc_scenarios.graphs.graph import Drawn, check_size
from nrc_stats.tables.formats.matrices import market_matrix, matlab_arrays


def _drawn(path: Path, matrix: Any) -> Drawn:
    """Agents are numbered from 1, as both formats number rows."""
    from scipy import sparse

    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{path}: the matrix is {matrix.shape[0]} x {matrix.shape[1]}. A graph needs a square one.")
    check_size(matrix.shape[0], 0)
    linked = sparse.csr_array(matrix) != 0
    check_size(0, sparse.triu(linked + linked.T, 1).nnz)
    names = [str(row + 1) for row in range(matrix.shape[0])]
    one_sided = not sparse.tril(linked, -1).nnz or not sparse.triu(linked, 1).nnz
    return Drawn([(names[a], names[b]) for a, b in zip(*linked.nonzero(), strict=True)], names, directed=not one_sided)


def read_market(path: Path, text: str) -> Drawn:
    return _drawn(path, market_matrix(path, text))


def read_matlab(path: Path, notes: list[str]) -> Drawn:
    arrays = matlab_arrays(path, limits.GRAPH_BYTES)
    square = [name for name, array in arrays.items() if len(array.shape) == 2 and array.shape[0] == array.shape[1]]
    square = ["Problem.A"] if "Problem.A" in square else square  # as the SuiteSparse collection saves a graph
    if len(square) != 1:
        raise InputError(f"{path} holds {listing(square) or 'no square matrix'}. Save the adjacency matrix alone.")
    notes.append(f"matrix: {square[0]}")
    return _drawn(path, arrays[square[0]])
