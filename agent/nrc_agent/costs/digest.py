"""The digest of an agent's numbers. Checkpoints hold it, so it must stay as the first release computed it."""

import hashlib
from collections.abc import Iterator, Sequence

import msgpack
import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.sparse import Matrix, SparseMatrix
from nrc_agent.common.storage import dumps
from nrc_protocol.values import WIRE

_BLOCK_CELLS = 2**15


def _in_blocks(matrix: Matrix) -> Iterator[bytes]:
    """The bytes that `dumps` gives for its dense form, a few rows at a time."""
    rows, width = matrix.shape
    if rows * width > limits.TABLE_CELLS:  # the first release refused such a table
        yield dumps(matrix)
    elif rows * width <= _BLOCK_CELLS:
        yield dumps(matrix.dense() if isinstance(matrix, SparseMatrix) else matrix)
    else:
        size = rows * width * WIRE.itemsize
        head = b"\x93" + msgpack.packb(WIRE.str) + msgpack.packb(matrix.shape) + b"\xc6" + size.to_bytes(4, "big")
        yield b"\xc9" + (len(head) + size).to_bytes(4, "big") + b"\x01" + head
        step = max(_BLOCK_CELLS // width, 1)
        for start in range(0, rows, step):
            if isinstance(matrix, SparseMatrix):
                yield matrix[np.arange(start, min(start + step, rows))].dense().astype(WIRE, copy=False).tobytes()
            else:
                yield np.ascontiguousarray(matrix[start : start + step], WIRE).tobytes()


def digest_of(parts: Sequence[object]) -> str:
    digest = hashlib.sha256(msgpack.Packer().pack_array_header(len(parts)))
    for part in parts:
        is_matrix = isinstance(part, SparseMatrix) or (isinstance(part, np.ndarray) and part.ndim == 2)
        for chunk in _in_blocks(part) if is_matrix else [dumps(part)]:  # type: ignore[arg-type]
            digest.update(chunk)
    return digest.hexdigest()
