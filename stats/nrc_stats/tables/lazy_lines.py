"""The lines of a large text file, of which only the first few and the last are held until another is asked for."""

import codecs
from collections.abc import Sequence
from pathlib import Path
from typing import Self, overload

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.files import chunks, decode_text, read_bytes
from nrc_stats.tables.dialect import split_lines

_HEAD_LINES = 6_000  # more than any guess about a file's form looks at
_LINE_FEED = ord("\n")


class LazyLines(Sequence[str]):
    def __init__(self, path: Path, head: bytes, last: bytes, count: int) -> None:
        self._path = path
        self._count = count
        self.notes = ["encoding: utf-8-sig"] if head.startswith(codecs.BOM_UTF8) else []
        ends = np.flatnonzero(np.frombuffer(head, np.uint8) == _LINE_FEED)[: min(_HEAD_LINES, count - 1)]
        self.starts: list[int] = [0, *(ends + 1).tolist()]  # where each of the first lines begins, in bytes
        self._known, self._last = self._decoded(head[: self.starts[-1]])[:-1], self._decoded(last)[0]

    @classmethod
    def scan(cls, path: Path) -> Self | None:
        """None unless it is UTF-8, with one kind of line ending and nothing else that decoding would have to mend."""
        head = b""
        before = b""
        chunk = b""
        breaks = 0
        lone_returns = 0
        decoder = codecs.getincrementaldecoder("utf-8")()
        for following in chunks(path):
            before = chunk
            chunk = following
            head += chunk if breaks < _HEAD_LINES else b""
            breaks += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == _LINE_FEED))
            lone_returns += chunk.count(b"\r") - chunk.count(b"\r\n") if b"\r" in chunk else 0
            lone_returns -= before[-1:] + chunk[:1] == b"\r\n"
            if b"\0" in chunk or not _decodes(decoder, chunk):
                return None
        tail = before + chunk
        body = tail.rstrip(b"\r\n")
        _, found, last = body.rpartition(b"\n")
        odd_ends = not last.strip(b" \t,;") or b"\x1a" in last or b"sep=" in head[:20].lower()
        if lone_returns or odd_ends or not found or decoder.getstate()[0]:
            return None
        return cls(path, head, last, breaks - tail.count(b"\n", len(body)) + 1)

    def _decoded(self, data: bytes) -> list[str]:
        return split_lines(self._path, decode_text(self._path, data, "utf-8"))

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, at: int) -> str: ...

    @overload
    def __getitem__(self, at: slice) -> list[str]: ...

    def __getitem__(self, at: int | slice) -> str | list[str]:
        wanted = range(self._count)[at]
        if wanted == self._count - 1:
            return self._last
        if (wanted.stop if isinstance(wanted, range) else wanted + 1) > len(self._known):
            self._known = self._decoded(read_bytes(self._path, limits.DATA_BYTES))[: self._count]
        return self._known[at]


def _decodes(decoder: codecs.IncrementalDecoder, chunk: bytes) -> bool:
    try:
        if decoder.getstate()[0] or not chunk.isascii():
            decoder.decode(chunk)
    except UnicodeError:
        return False
    return True
