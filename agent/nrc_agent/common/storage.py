"""Records as bytes, and files that are whole or absent, never half-written."""

import contextlib
import os
import sys
import threading
from pathlib import Path
from typing import Any, TypeVar

import msgpack
import msgspec
import numpy as np

from nrc_agent.common.keys import Keyed
from nrc_protocol.values import WIRE

T = TypeVar("T")

_SECRET_BYTES = 32
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)


def _replace(source: Path, path: Path) -> None:
    """Windows refuses while a reader, such as a virus scanner, has the file open."""
    for pause in _RETRY_SECONDS if sys.platform == "win32" else ():
        try:
            return os.replace(source, path)
        except PermissionError:
            threading.Event().wait(pause)
    return os.replace(source, path)


def write_whole(path: Path, data: bytes, *, private: bool = False, durable: bool = False) -> None:
    """Replace `path` in one step, so that a crash or a full disk leaves the old content."""
    partial = path.with_name(path.name + ".partial")
    try:
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666)) as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def stored_secret(path: Path) -> bytes:
    """Random bytes, which are made on the first call."""
    if not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_whole(path, os.urandom(_SECRET_BYTES), private=True)
    return path.read_bytes()


def _plain(value: object) -> object:
    if isinstance(value, msgspec.Struct):
        config = value.__struct_config__
        if config.array_like:
            return msgspec.structs.astuple(value)
        fields = dict(zip(value.__struct_encode_fields__, msgspec.structs.astuple(value), strict=True))
        return fields | ({config.tag_field: config.tag} if config.tag_field else {})
    if isinstance(value, Keyed):
        return vars(value)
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
    """msgpack, with records as maps and numpy arrays as an extension type."""
    data: bytes = msgpack.packb(value, default=_plain, unicode_errors="surrogateescape")  # a path need not be UTF-8
    return data


def loads(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_unpack_array, strict_map_key=False, unicode_errors="surrogateescape")


def typed(content: object, kind: type[T]) -> T:
    """A record from what `loads` or a JSON parser gave. Raises msgspec.ValidationError if it does not fit."""
    return msgspec.convert(content, kind, dec_hook=lambda _, array: np.asarray(array), str_keys=True)
