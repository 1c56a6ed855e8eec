"""Runs a task, and restores it after a crash.

A generator cannot be saved, but a deterministic one can be brought back by sending it the same replies again. This
is recovery by message logging (Elnozahy, Alvisi, Wang and Johnson, "A survey of rollback-recovery protocols in
message-passing systems"). Each iteration of `iterate` acts as a checkpoint, which cuts the log short.
"""

from collections.abc import Sequence
from typing import Any, Generic

from msgspec import Struct

from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import PublicAgentError
from nrc_agent.common.storage import dumps, loads, typed
from nrc_agent.tasks.task import AwaitStart, BeginLoop, EndIteration, Result, Start, Task


class LogEntry(Struct, array_like=True, frozen=True):
    request: str  # the name of its class
    reply: bytes  # encoded at once, so that the task is free to change what it is sent


class TaskRunner(Generic[Result]):
    """Answer `request` with `resume`, until it is None. The task has then returned `result`.

    One that will never be restored need not keep its log.
    """

    def __init__(self, task: Task[Result], log: Sequence[LogEntry] = (), keeps_log: bool = True) -> None:
        self._keeps_log = keeps_log
        self._task = task
        self.log = list(log)
        self._position = 0  # the entries before it have been sent to the task
        self.request: Query | AwaitStart | None = None
        self.result: Result | None = None
        self._run_on(None)
        while self.request is not None and self._is_replaying:
            self._run_on(self._replayed(self.request, Start if isinstance(self.request, AwaitStart) else Array))
        self._refuse_if(self._is_replaying)

    def resume(self, reply: Array | Start) -> None:
        self._record(self.request, reply)
        self._run_on(reply)

    def _run_on(self, reply: object) -> None:
        """As far as the next request that the runner cannot serve itself."""
        while True:
            try:
                request = self._task.send(reply)
            except StopIteration as end:
                self.request = None
                self.result = end.value
                return
            if isinstance(request, BeginLoop):
                reply = self._begin_loop(request)
            elif isinstance(request, EndIteration):
                self._end_iteration(request)
                reply = None
            else:
                self.request = request
                return

    def _begin_loop(self, request: BeginLoop) -> tuple[int, Struct]:
        loop = self._position
        if self._is_replaying:
            return loop, self._replayed(request, type(request.state))
        self._record(request, request.state)
        return loop, request.state

    def _end_iteration(self, request: EndIteration) -> None:
        """The log becomes what it would be if the loop had begun with this state."""
        self._refuse_if(self._is_replaying)
        del self.log[request.loop :]
        self._record(BeginLoop(request.state), request.state)

    def _record(self, request: object, reply: object) -> None:
        if self._keeps_log:
            self.log.append(LogEntry(type(request).__name__, dumps(reply)))
        self._position = len(self.log)

    @property
    def _is_replaying(self) -> bool:
        return self._position < len(self.log)

    def _replayed(self, request: object, kind: Any) -> Any:
        entry = self.log[self._position]
        self._refuse_if(entry.request != type(request).__name__)
        self._position += 1
        return typed(loads(entry.reply), kind)

    @staticmethod
    def _refuse_if(has_strayed: bool) -> None:
        if has_strayed:
            raise PublicAgentError(
                "its task now takes another course than its checkpoint records. Recompute the run with "
                "`nrc resume --from-start`, or across machines, empty every agent's state folder."
            )
