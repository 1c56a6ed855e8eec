"""R packs its files with gzip, bzip2 or xz. They are unpacked here, within the limits on size."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError
from nrc_agent.common.files import check_unpacked, read_bytes

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_CHUNK = 2**22
_MOST_LAYERS = 2


def unpacked(path: Path) -> bytes:
    data = read_bytes(path, limits.DATA_BYTES)
    for _ in range(_MOST_LAYERS + 1):
        opener = next((opener for mark, opener in _OPENERS.items() if data.startswith(mark)), None)
        if opener is None:
            return data
        try:
            with opener(io.BytesIO(data)) as file:
                size = 0
                while chunk := file.read(_CHUNK):  # measure first, so that a refusal comes before the memory is taken
                    size += len(chunk)
                    check_unpacked(path, size, path.stat().st_size, limits.DATA_BYTES)
                file.seek(0)
                data = file.read()
        except (EOFError, OSError, lzma.LZMAError, zlib.error):
            raise InputError(f"{path}: the packed file is damaged or cut short. Copy or save it again.") from None
    raise InputError(f"{path} is packed several times over. Unpack it.")
