"""Files that are whole or absent, never half-written."""

import contextlib
import os
import zlib
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from nrc_agent.arrays import WIRE
from nrc_agent.errors import InputError

CHECKPOINT_FORMAT = 1
_MAGIC = b"nrc-checkpoint\n"


def write_whole(path: Path, data: bytes, *, private: bool = False, durable: bool = False) -> None:
    """Replace `path` in one step, so that a crash or a full disk leaves the old content."""
    partial = path.with_name(path.name + ".partial")
    try:
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666)) as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def _pack_array(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        dtype = WIRE if value.dtype.kind == "f" else value.dtype
        return msgpack.ExtType(1, msgpack.packb([dtype.str, value.shape, value.astype(dtype, copy=False).tobytes()]))
    raise TypeError(f"a method's state may hold numbers, arrays, lists and dicts, but not {type(value).__name__}")


def _unpack_array(_code: int, data: bytes) -> object:
    dtype, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, dtype).reshape(shape).copy()


def dumps(value: object) -> bytes:
    """msgpack, with numpy arrays as an extension type."""
    data: bytes = msgpack.packb(value, default=_pack_array)
    return data


def loads(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_unpack_array, strict_map_key=False)


def save_checkpoint(path: Path, content: dict[str, Any], *, durable: bool = False) -> None:
    body = dumps({"format": CHECKPOINT_FORMAT, **content})
    write_whole(path, b"".join((_MAGIC, zlib.crc32(body).to_bytes(4, "little"), body)), private=True, durable=durable)


def load_checkpoint(path: Path) -> dict[str, Any] | None:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    checksum, body = data[len(_MAGIC) : len(_MAGIC) + 4], data[len(_MAGIC) + 4 :]
    if not data.startswith(_MAGIC) or checksum != zlib.crc32(body).to_bytes(4, "little"):
        raise InputError(
            f"{path}: the checkpoint is damaged or half-written. Restore it, or recompute the run from round 1: "
            "`nrc resume --from-start`, or across machines, empty every agent's state folder."
        )
    content: dict[str, Any] = loads(body)
    if content["format"] > CHECKPOINT_FORMAT:
        raise InputError(f"{path}: checkpoint format {content['format']} is from a later release. Upgrade.")
    return content
