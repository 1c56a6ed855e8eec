"""Finds a method's best parameter by racing the candidates, and dropping those that fall behind.

It races the values of a grid, and then six more around the winner. After each stretch of rounds, only those go on that
are furthest or that are falling fast enough to arrive first. The winner must then beat the values next to it over the
full distance. So it can miss only a value that starts badly, ends well, and lies beyond a worse one.
"""

from collections.abc import Mapping, Sequence
from math import ceil, inf, log

import numpy as np

from nrc.comparisons.trial import Arena, Attempt, Goal, Trial, simulating
from nrc_agent.common.arrays import Array
from nrc_agent.common.keys import Tables
from nrc_scenarios.scenario import Scenario

_FINER = 6  # values tried between the best of a grid and its neighbours
_SHORTEST_HEAT = 30
_FIRST_HEAT, _FIRST_CHEAP_HEAT = 1 / 64, 1 / 16  # of the most rounds
_KEPT, _KEPT_IF_CHEAP = 1, 3  # the fewest that go on, by each of the two rankings


def _recent(errors: Array) -> float:
    """The logarithm of the worst error in the last tenth of the rounds, so that a passing dip does not count."""
    return float(np.log(np.nan_to_num(errors[-1 - len(errors) // 10 :], nan=np.inf).max(initial=1e-300)))


def _expected_end(errors: Array, accuracy: float) -> float:
    """The round in which it would reach the accuracy, at the rate of the last third of its rounds."""
    earlier = 2 * len(errors) // 3
    now = _recent(errors)
    rate = (_recent(errors[:earlier]) - _recent(errors)) / (len(errors) - earlier)
    return len(errors) + (now - log(accuracy)) / rate if rate > 0 else np.inf


def _survivors(running: list[Attempt], accuracy: float) -> list[Attempt]:
    """The third that are furthest, and the third that should arrive first: a slow start often has the quickest end."""
    kept = max(ceil(len(running) / 3), _KEPT_IF_CHEAP if running[0].is_cheap else _KEPT)
    furthest = sorted(running, key=lambda attempt: _recent(attempt.errors))
    soonest = sorted(furthest, key=lambda attempt: _expected_end(attempt.errors, accuracy))
    return list(dict.fromkeys(soonest[:kept] + furthest[:kept]))


def _advance(attempt: Attempt, until: float, best: Trial) -> Trial:
    """The better of the two, if the attempt ends by then. Nobody goes on to the round in which another has arrived."""
    to_beat = max(best.rounds - 1, 1) if best.rounds else inf
    attempt.run(min(until, to_beat))
    if attempt.round < to_beat and not attempt.is_over:
        return best
    if attempt.has_arrived:  # see that it stays there
        attempt.run()
    attempt.is_over = True
    return min(best, attempt.trial(), key=Trial.rank)


def _race(arena: Arena, running: list[Attempt], best: Trial) -> Trial:
    """Each heat is twice as long as the last."""
    share = _FIRST_CHEAP_HEAT if running[0].is_cheap else _FIRST_HEAT
    until = max(ceil(arena.plan.specs[0].rounds * share), _SHORTEST_HEAT)
    if best.rounds:  # close baselines take longer to tell apart
        until = max(until, best.rounds // (2 if len(running) <= _FINER else 4))
    until += arena.plan.schedule.last_change if arena.plan.schedule else 0
    while running:
        for attempt in running:
            best = _advance(attempt, until, best)
        running = [attempt for attempt in running if not attempt.is_over]
        until = 2 * until
        running = running and _survivors(running, arena.accuracy)
    return best


def _around(grid: Sequence[float], value: float) -> tuple[float, float]:
    """The points of the grid on either side of the value, or the value itself where there is none."""
    low = max((other for other in grid if other < value), default=value)
    return low, min((other for other in grid if other > value), default=value)


def _climb(attempts: list[Attempt], key: str, best: Trial) -> Trial:
    """A slow starter may have been dropped too soon, so the winner must beat its neighbours over the full distance."""
    while isinstance(value := best.scenario["algorithm"].get(key), float):
        beside = {*_around([attempt.changes[key] for attempt in attempts], value)} - {value}
        dropped = [attempt for attempt in attempts if attempt.changes[key] in beside and not attempt.is_over]
        if not dropped:
            break
        best = _advance(dropped[0], inf, best)
    return best


def _best_of(arena: Arena, chosen: Tables, key: str, values: Sequence[float], best: Trial) -> Trial:
    attempts = [Attempt(arena, chosen | {key: value}) for value in values]
    return _climb(attempts, key, _race(arena, attempts, best)) if attempts else best


def _finer(grid: Sequence[float], value: object) -> list[float]:
    if not isinstance(value, float):
        return []
    low, high = _around(grid, value)
    between = np.geomspace(low, high, _FINER + 2)[1:-1] if low > 0 else np.zeros(0)
    return sorted({float(f"{other:.3g}") for other in between} - {value})


def tune(scenario: Scenario, grids: Mapping[str, Sequence[float]], goal: Goal) -> Trial:
    """For each key in turn: the best of its default and its grid, and then of a finer grid around that."""
    with simulating():
        arena = Arena(scenario, goal)
        default = Attempt(arena, {})
        default.run()
        best = default.trial()
        for key, grid in grids.items():
            chosen = {other: value for other, value in best.scenario["algorithm"].items() if other in grids}
            best = _best_of(arena, chosen, key, grid, best)
            best = _best_of(arena, chosen, key, _finer(grid, best.scenario["algorithm"].get(key)), best)
        return best
