"""A task is a generator that runs at the root. It yields queries, is sent their totals, and returns a typed result.

    def pooled_mean(column: int) -> Task[float]:
        total, rows = yield SumColumn(column)
        return total / rows

One task calls another with `yield from`. A task needs no code for checkpoints: the root logs what it has sent to the
task, and after a crash replays that log (runner.py). So a task must depend on nothing but its arguments and what it
is sent: no clock, and no random numbers without a seed.

A query's term may leave a record at its agent with `oracle.keep`, for a later one to `recall`. It survives a restart,
and each query changes it exactly once. What cannot be stored, such as a factorisation, goes in a `cached_property` of
the record. In a long loop, `iterate` keeps the log short.

A message has room for an evaluation of Newton's method. For a larger term, define the method's `largest_sum`.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

from msgspec import Struct

from nrc_agent.aggregation.query import Query
from nrc_agent.common.arrays import Array

Result = TypeVar("Result")
LoopState = TypeVar("LoopState", bound=Struct)


class Start(Struct, frozen=True):
    """Points from which a solver may start, as the user's x."""

    points: list[Array]
    is_near: bool  # the method has all but converged on the first


class AwaitStart(NamedTuple):
    """A task that yields this is sent a Start, once the root's method has one."""

    retry: bool = False  # an earlier start was in vain, so the method first gets as many rounds again


class BeginLoop(NamedTuple):
    state: Struct


class EndIteration(NamedTuple):
    loop: int  # where in the log its state is
    state: Struct


Task = Generator[Query | AwaitStart | BeginLoop | EndIteration, Any, Result]


def iterate(iteration: Callable[[LoopState], Task[Result | None]], state: LoopState) -> Task[Result]:
    """Call `iteration`, which changes `state`, until it returns a result.

    A plain loop is just as safe, but its log grows with every pass. Here the log holds only the state and the totals
    of the present iteration, so all that one iteration leaves for the next must be in the state.
    """
    loop, state = yield BeginLoop(state)
    while (result := (yield from iteration(state))) is None:
        yield EndIteration(loop, state)
    return result
