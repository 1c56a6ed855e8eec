"""How an agent's process speaks to its own site, and ends."""

import contextlib
import os
import queue
import sys
import threading
from typing import NoReturn

from nrc_agent.common.errors import printable, quoted

_LAST_WORDS_SECONDS = 1.0


class Console:
    """A thread of its own does the writing, so that an error stream that is closed or full holds nothing up.

    A `supervised` agent exits 0 when it ends for good, so that its supervisor restarts it only after a crash.
    """

    def __init__(self, name: str, standalone: bool, supervised: bool) -> None:
        self._name = name
        self._standalone = standalone
        self._supervised = supervised
        self._lines: queue.Queue[str | None] = queue.Queue(100)
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._starting = threading.Lock()

    def _write(self) -> None:
        while (text := self._lines.get()) is not None:
            with contextlib.suppress(OSError, ValueError):
                print(text, file=sys.stderr, flush=True)
        with contextlib.suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()

    def _put(self, text: str | None) -> None:
        with self._starting:
            if self._writer.ident is None:
                self._writer.start()
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(text)

    def say(self, text: str) -> None:
        self._put(f"agent {quoted(self._name)}: " + "\n".join(map(printable, text.split("\n"))))

    def leave(self, code: int, text: str = "", restart: bool = False) -> NoReturn:
        """End the process, from any thread. A local agent leaves the talking to its coordinator."""
        try:
            if text and self._standalone:
                self.say(text)
            self._put(None)
            self._writer.join(_LAST_WORDS_SECONDS)
        finally:
            os._exit(0 if self._supervised and not restart else code)
