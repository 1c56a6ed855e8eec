"""The root of the spanning tree runs the task: it turns each of the task's queries into a pass, round by round."""

from math import inf

import numpy as np
from msgspec import Struct

from nrc_agent.aggregation.query import Query
from nrc_agent.aggregation.worker import Worker
from nrc_agent.common.arrays import Array, norm, scale_of
from nrc_agent.methods.base import Method, State, TaskMethod
from nrc_agent.rounds.main_task import main_task
from nrc_agent.tasks.context import Solution, TaskContext
from nrc_agent.tasks.runner import LogEntry, TaskRunner
from nrc_agent.tasks.task import AwaitStart, Start
from nrc_protocol.messages import Verdict

_AT_REST = 1e-4  # From a step of the method this small, relative to x, Newton's method needs only a few passes.
_WARM_UP_ROUNDS = 2  # Some methods do not move in their first rounds, and would seem to be at rest.
_QUICK_PASSES = 5  # If the task needs more passes than this, its estimate is better than the method's.
# With tolerance = 0, a run goes on after these verdicts.
_HARMLESS: tuple[Verdict, ...] = ("converged", "precision", "stalled", "singular")


class RootState(Struct):
    is_in_pass: bool  # a query is on its way, or its total is
    log: list[LogEntry] = []
    passes: int = 0  # that it has asked for, after the preparation
    has_sent_means: bool = False
    waiting_since: int | None = None  # the round in which the task asked for a start
    last_x: Array | None = None  # the method's estimate a round ago, while the task waits


class Root:
    """It runs the task. `x0` is where its method began, and `rounds` is the run's limit."""

    def __init__(
        self, worker: Worker, method: Method, context: TaskContext, x0: Array, rounds: int, is_saved: bool
    ) -> None:
        self._worker = worker
        self._method = method
        self._task_method = method if isinstance(method, TaskMethod) else None
        self._x0 = x0
        self._rounds = rounds
        self.context = context
        self._state = RootState(is_in_pass=worker.query is not None)  # all have begun on the first query unasked
        self._runner = TaskRunner(main_task(method, context, len(x0)), keeps_log=is_saved)

    @property
    def solution(self) -> Solution | None:
        return self._runner.result

    @property
    def has_begun(self) -> bool:
        return bool(self._state.passes or self.solution)

    @property
    def is_idle(self) -> bool:
        """Whether it has nothing to do until a total comes."""
        return self._state.is_in_pass or self._runner.result is not None

    @property
    def error(self) -> float:
        """The task's latest view of the relative error."""
        if solution := self._runner.result:
            return solution.error if self._task_method else inf
        return self.context.progress.error if self.context.progress else inf

    def advance(self, total: Array | None, state: State, round_: int) -> Verdict | None:
        """Takes the total that has come in this round, if any. It returns a verdict when the run should end."""
        runner = self._runner
        if total is not None:
            self._state.is_in_pass = False
            runner.resume(total)
        elif self._state.is_in_pass or runner.result:
            return None
        while isinstance(runner.request, AwaitStart):
            start = self._start_for(runner.request, state, round_)
            if start is None:
                return None
            runner.resume(start)
        if runner.request is not None:
            self._ask(runner.request, state)
            return None
        assert runner.result
        return self._conclude(runner.result)

    def _start_for(self, request: AwaitStart, state: State, round_: int) -> Start | None:
        """Returns the points from which the task may start, or None while it is too early."""
        own = self._state
        if own.waiting_since is None:
            own.waiting_since = round_
        if request.retry and round_ < 2 * own.waiting_since:
            return None
        is_late = 2 * round_ >= self._rounds  # the task needs rounds too
        if method := self._task_method:
            points = method.starting_points(state, self._x0)
            is_late = is_late and self._worker.sums.repeats  # otherwise the method is sure to offer some in time
        else:
            points = [state.x, self._x0] if self._is_at_rest(state.x) and round_ > _WARM_UP_ROUNDS else []
        if not points and not is_late:
            return None
        own.waiting_since = None
        return Start(points or [state.x, self._x0], is_near=bool(method and method.is_active(state)))

    def _is_at_rest(self, x: Array) -> bool:
        last = self._state.last_x
        self._state.last_x = x.copy()
        return last is not None and norm(x - last) <= max(_AT_REST, self.context.tolerance) * scale_of(x)

    def _ask(self, query: Query, state: State) -> None:
        own = self._state
        if not query.is_preparatory:
            own.passes += 1
        own.is_in_pass = True
        # A repeated question may be the only one that an agent gets to see, so it is complete in itself.
        sends_means = not own.has_sent_means or self._worker.sums.repeats
        own.has_sent_means = True
        self._worker.ask(query, self._news(state), self.context.centring.means if sends_means else None)

    def _news(self, state: State) -> Array | None:
        """Returns the task's estimate, if the agents should take it for theirs. Those with fronts have their own."""
        method = self._task_method
        progress = self.context.progress
        if not (method and progress) or self._state.passes == 1 or self.context.front:
            return None
        if method.is_active(state) and self._state.passes <= _QUICK_PASSES:
            return None
        estimate = progress.estimate
        return estimate if self._worker.sums.repeats or not np.array_equal(estimate, state.x) else None

    def _conclude(self, solution: Solution) -> Verdict | None:
        if self._task_method and solution.x is not None and not self.context.front:
            self._worker.broadcast(solution.x)
        return solution.verdict if self.context.tolerance or solution.verdict not in _HARMLESS else None

    def snapshot(self) -> RootState:
        self._state.log = self._runner.log
        return self._state

    def restore(self, saved: RootState) -> None:
        self._state = saved
        self._runner = TaskRunner(main_task(self._method, self.context, len(self._x0)), saved.log)
