"""The audit file has up to three lines of JSON for each request.

The first has `"stage": "started"`, with `kind`, `formula` and `keys` as below. It is on disk before the site opens its
table. The second has the decision, and is on disk before the first sum of values leaves:

- `format`, `time`, `request`: 1; the time in UTC; the request's id.
- `decision`: `answered` or `refused`.
- `kind`, `formula`, `keys`, `columns`: `fit`, `describe` or `survival`; what was asked, in short and in full; the
  columns that it uses.
- `rows`: how many of the site's were in use.
- `rule`, `column`, `reason`: of a refusal. Beside the site's rules, `rule` may be `identifier`, `request`, `data`,
  `masks`, `study file`, `rules file`, `release` or `error`. It is `withdrawn` if the request ended before any sum, as
  when another site refused.

The third follows if the request was answered. It has no `decision`, but the number of `passes`, which are the sums that
were sent, and any `error` that ended them.
"""

import json
import os
import shutil
import stat
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from msgspec import Struct, to_builtins

from nrc_agent.common.keys import Tables

FORMAT = 1
_ROOM_BYTES = 2**17  # that must be free before anything leaves: more than the longest line


class Started(Struct, kw_only=True):
    request: str
    stage: Literal["started"] = "started"
    formula: str
    kind: str
    keys: Tables


class Decision(Struct, kw_only=True):
    request: str  # its id, as the analyst drew it
    decision: Literal["answered", "refused"] = "refused"
    formula: str = ""
    kind: str = ""
    keys: Tables = {}  # all of the request
    columns: list[str] = []  # that it touches
    rows: int | None = None  # in use at this site
    rule: str | None = None
    column: str | None = None
    reason: str | None = None  # as the analyst was told it


class Passes(Struct, omit_defaults=True):
    request: str
    passes: int
    error: str | None = None  # that ended it


class AuditFile:
    """It is opened for each line, so it can be rotated at any time. The methods raise OSError."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def _open(self) -> int:
        flags = os.O_RDWR | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
        descriptor = os.open(self.path, flags, 0o600)
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.close(descriptor)
            raise OSError(0, "It is no ordinary file")
        return descriptor

    def check(self) -> None:
        """That a line could be written now."""
        os.close(self._open())
        if shutil.disk_usage(self.path).free < _ROOM_BYTES:
            raise OSError(0, "Its disk is full")

    def write(self, entry: Started | Decision | Passes) -> None:
        """It is on disk when this returns."""
        head = {"format": FORMAT, "time": datetime.now(UTC).isoformat(timespec="milliseconds")}
        line = json.dumps(head | to_builtins(entry), allow_nan=False) + "\n"
        with open(self._open(), "r+b") as file:
            if size := file.seek(0, os.SEEK_END):
                file.seek(size - 1)
                line = line if file.read(1) == b"\n" else f"\n{line}"  # a crash has cut the last one short
            file.write(line.encode())
            file.flush()
            os.fsync(file.fileno())
