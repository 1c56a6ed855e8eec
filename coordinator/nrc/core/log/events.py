"""What happens in a run, beside its rounds."""

from typing import Literal

from msgspec import Struct

from nrc.core.log.brief import Brief
from nrc_agent.common.errors import printable, quoted


class Event(Struct, frozen=True, order=True):
    round: int
    kind: Literal["crash", "restart", "death", "join", "leave", "down", "up"]
    text: str


def scheduled_events(brief: Brief, has_clock: bool) -> list[Event]:
    """Those that the scenario fixes. Without a clock, a link cannot be down for some seconds."""
    events = list[Event]()
    schedule = brief.schedule
    faults = brief.scenario["faults"]
    for agent, round_ in schedule.joins.items() if schedule else ():
        events.append(Event(round_, "join", f"agent {quoted(brief.names[agent])} joins"))
    for agent, round_ in schedule.leaves.items() if schedule else ():
        events.append(Event(round_, "leave", f"agent {quoted(brief.names[agent])} leaves"))
    for rule in (faults, *({**faults, **link} for link in faults.get("link", ()))):
        which = "every link"
        start = rule.get("down_at", 1)
        if "between" in rule:
            which = "the link " + " - ".join(printable(str(name))[:30] for name in rule["between"])
        if rule.get("down_rounds"):
            events.append(Event(start, "down", f"{which} is down"))
            events.append(Event(start + rule["down_rounds"], "up", f"{which} is up again"))
        elif rule.get("down_for") and has_clock:
            events.append(Event(start, "down", f"{which} is down for {rule['down_for']:g} s"))
    return sorted(events)
