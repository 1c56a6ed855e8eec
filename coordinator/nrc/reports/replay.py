"""The data from which report.html replays a run. They are thinned, so that the page stays small for any run."""

import base64
from math import ceil, isqrt

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nrc.core.log.record import Record
from nrc.reports.estimates import Estimates
from nrc.reports.field import places_of
from nrc.reports.figures import thinned
from nrc.reports.followers import follow_the_root, without_estimate
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import quoted
from nrc_agent.rounds.schedule import is_awake, links_in

MOST_AGENTS = 1_100
_MOST_LINKS = 4_000
_MOST_FRAMES = 300
_MOST_EVENTS = 100
# An agent's error is one byte in each frame, on a log scale. The two highest values say that it has none.
_HIGHEST = 4
_LEVELS_A_DECADE = 10
_NO_ESTIMATE = 254
_ABSENT = 255


class ShownEvent(Struct):
    frame: int
    agent: int | None
    text: str


class Replay(Struct, rename="camel"):
    """A frame is one of the logged rounds. Each of its strings is base64."""

    names: list[str]
    places: list[list[float]]
    links: list[tuple[int, int]]
    link_bytes: list[int]  # It has those of the whole run on each link, or is empty.
    directed: bool
    rounds: list[int]
    seconds: list[float] | None
    measure: str  # what the curve shows
    curve: list[float | None]  # its powers of ten
    coloured: str  # what the agents' colours show
    levels: list[str]  # a byte for each agent: its error is 10 ** (highest - byte / levels_a_decade), if it has one
    down: list[str]  # a bit for each link
    asleep: list[str]  # a bit for each agent
    events: list[ShownEvent]
    highest: int = _HIGHEST
    levels_a_decade: int = _LEVELS_A_DECADE


def _packed(values: object) -> str:
    array = np.asarray(values)
    return base64.b64encode((array if array.dtype == np.uint8 else np.packbits(array.astype(bool))).tobytes()).decode()


def _down_by_faults(record: Record, round_: int) -> set[frozenset[str]] | None:
    """The ends of the links that [faults] takes down in that round. None stands for all."""
    faults = record.scenario["faults"]
    down = set[frozenset[str]]()
    happened = any(event.kind == "down" for event in record.events)
    for rule in (faults, *({**faults, **link} for link in faults.get("link", ()))) if happened else ():
        if 0 <= round_ - rule.get("down_at", 1) < (rule.get("down_rounds") or bool(rule.get("down_for"))):
            if "between" not in rule:
                return None
            down.add(frozenset(map(str, rule["between"])))
    return down


def _absent_links(record: Record, links: list[tuple[int, int]], round_: int, present: Array) -> list[bool]:
    schedule = record.schedule
    names = record.names
    down = _down_by_faults(record, round_)
    up = set(links)
    if schedule and not schedule.asynchronous:
        listed = schedule.links or [(a, b, [0]) for a, b in links]
        up = set(links_in(replace(schedule, links=listed), record.seed, round_))
    return [
        down is None or (a, b) not in up or not (present[a] and present[b]) or frozenset((names[a], names[b])) in down
        for a, b in links
    ]


def _curve(estimates: Estimates, from_last: Array | None) -> tuple[str, Array]:
    history = estimates.history
    if np.isfinite(history.relative_mse).any():
        return "relative error", np.sqrt(history.relative_mse)
    if np.isfinite(history.stopping_measure).any():
        return "estimated error", history.stopping_measure
    if from_last is not None:
        return "distance from the last estimate", np.sqrt(estimates.mean_square_from(from_last))
    return "disagreement", np.sqrt(history.disagreement)


def replay_of(record: Record, estimates: Estimates) -> object:
    """Of a large network it shows some of the agents in rows, or leaves the links out."""
    history = estimates.history
    events = record.events[:_MOST_EVENTS]
    names = record.names
    at_events = np.searchsorted(history.rounds, [event.round for event in events]).clip(0, len(history.rounds) - 1)
    frames = np.union1d(thinned(len(history.rounds), _MOST_FRAMES), at_events).astype(int)
    agents = thinned(len(names), MOST_AGENTS)
    links = record.graph.links if len(names) <= MOST_AGENTS and len(record.graph.links) <= _MOST_LINKS else []
    if links or len(names) == 1:
        places = places_of(record.graph, len(names))
    else:
        across = isqrt(2 * len(agents)) + 1
        places = np.array(
            [[at % across / (across - 1), at // across / ceil(len(agents) / across)] for at in range(len(agents))]
        )
    rounds = history.rounds[frames].tolist()
    schedule = record.schedule
    last_estimate = estimates.last_mean() if follow_the_root(record) else None
    if record.optimum is not None:
        coloured = "error"
        centre = np.array(record.optimum)
    elif last_estimate is not None:
        coloured = "distance from the last estimate"
        centre = last_estimate
    else:
        coloured = "distance from the mean"
        centre = None
    errors, present = estimates.distances(frames, centre)
    errors = errors[:, agents]
    present |= not schedule
    measure, curve = _curve(estimates, last_estimate)
    with np.errstate(all="ignore"):
        levels = (
            np.nan_to_num((_HIGHEST - np.log10(errors)) * _LEVELS_A_DECADE, nan=0.0).clip(0, _NO_ESTIMATE - 1).round()
        )
        levels[without_estimate(record, estimates)[frames][:, agents]] = _NO_ESTIMATE
        powers = np.log10(curve[frames].clip(1e-16, 1e16)).round(3)
    sleeps = bool(schedule and schedule.awake < 1 and not schedule.asynchronous)
    titles = {f"agent {quoted(names[agent])} ": at for at, agent in enumerate(agents)}
    replay = Replay(
        names=[names[agent][:60] for agent in agents],
        places=places.round(4).tolist(),
        links=links,
        link_bytes=record.graph.bytes if links else [],
        directed=record.graph.directed,
        rounds=rounds,
        seconds=None if history.seconds is None else history.seconds[frames].round(4).tolist(),
        measure=measure,
        curve=[power if np.isfinite(power) else None for power in powers.tolist()],
        coloured=coloured,
        levels=[_packed(row.astype(np.uint8)) for row in np.where(present[:, agents], levels, _ABSENT)],
        down=[_packed(_absent_links(record, links, *frame)) for frame in zip(rounds, present, strict=True)],
        asleep=[
            _packed(
                [schedule and not is_awake(schedule, record.seed, agent, round_) for agent in agents.tolist() if sleeps]
            )
            for round_ in rounds
        ],
        events=[
            ShownEvent(
                int(np.searchsorted(frames, at)),
                next((place for title, place in titles.items() if event.text.startswith(title)), None),
                event.text,
            )
            for event, at in zip(events, at_events, strict=True)
        ],
    )
    return msgspec.to_builtins(replay)
