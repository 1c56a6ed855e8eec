"""Shows what the launched programs print, line by line, with each agent's name."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from nrc.programs.mailbox import Mailbox

_MOST_BYTES = 2**20  # from one file at a time, so that one that prints without end holds up no other


class Printer:
    """It writes to the caller's `sys.stdout` and `sys.stderr`, which in a notebook are the cell."""

    def __init__(self, mailboxes: Sequence[Mailbox], names: Sequence[str]) -> None:
        self._files = [
            (name, stream, path)
            for name, mailbox in zip(names, mailboxes, strict=True)
            for stream, path in zip(("stdout", "stderr"), mailbox.printed, strict=True)
        ]
        self._shown: dict[Path, int] = {path: 0 for _, _, path in self._files}

    def show(self, to_the_end: bool = False) -> None:
        for name, stream, path in self._files:
            while lines := self._new_lines(path, to_the_end):
                with contextlib.suppress(OSError, ValueError):  # as when a pipe's reader has gone
                    print(*(f"[{name}] {line}" for line in lines), sep="\n", file=getattr(sys, stream), flush=True)
                if not to_the_end:
                    break

    def _new_lines(self, path: Path, to_the_end: bool) -> list[str]:
        if not path.exists() or path.stat().st_size == self._shown[path]:
            return []
        with path.open("rb") as file:
            file.seek(self._shown[path])
            data = file.read(_MOST_BYTES)
        whole = data[: data.rfind(b"\n") + 1]
        if not whole and (to_the_end or len(data) == _MOST_BYTES):
            whole = data
        self._shown[path] += len(whole)
        return whole.decode(errors="replace").splitlines()
