"""Turns Ctrl-C and SIGTERM into a flag, so that they cannot land in the middle of a write."""

import signal
import threading
from typing import Any, Self


class Interrupts:
    def __init__(self) -> None:
        self.caught = self.terminated = False
        self._previous: dict[int, Any] = {}

    def _catch(self, number: int, _frame: object) -> None:
        self.caught = True
        self.terminated = number == signal.SIGTERM

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._catch) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
