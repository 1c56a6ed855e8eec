"""Tells a dead agent, a stuck one and a broken link from a network that is merely slow."""

import signal
from collections.abc import Sequence
from dataclasses import dataclass, field

from nrc_agent.errors import AgentError, listing, quoted
from nrc_agent.spec import Options
from nrc_protocol.control import Ready

_DEATHS_WITHOUT_PROGRESS = 5


@dataclass
class Member:
    """The coordinator's picture of one agent."""

    name: str
    heard_at: float
    moved_at: float
    address: str = ""
    incarnation: bytes = b""  # empty until its present process is ready
    pid: int | None = None
    ready: Ready | None = None
    round: int = 0
    waiting: list[int] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    trouble: str = ""
    ended: bool = False
    out: bool = False  # it has not joined yet, or is gone for good
    halted: bool = False
    restarts: int = 0
    deaths: int = 0  # those that were not injected
    last_death: tuple[int, int] = (-1, 0)  # its round, and the others' restarts until then
    repeats: int = 0

    @property
    def title(self) -> str:
        return f"agent {quoted(self.name)}"


def cause_of_death(code: int | None) -> str:
    if code is None:
        return "it was restarted"
    if code >= 0:
        return f"it exited with code {code}"
    name = signal.Signals(-code).name if -code in set(signal.Signals) else f"signal {-code}"
    return f"it was killed by {name}" + ", perhaps for want of memory" * (name == "SIGKILL")


def round_of(agent: int, members: Sequence[Member]) -> int:
    """An agent's own last report may be old; those who wait for it know better."""
    return max(1, members[agent].round, *(member.round for member in members if agent in member.waiting))


class AgentDied(AgentError):
    """Its round is known only once the others have reported."""

    def __init__(self, agent: int, verb: str, rest: str) -> None:
        self.agent, self.verb, self.rest = agent, verb, rest


def record_death(agent: int, members: Sequence[Member], code: int | None, allowed: int, injected: int) -> None:
    """Raises if the agent should not be restarted again. `injected` deaths were asked for, and do not count."""
    member = members[agent]
    member.restarts += 1
    if member.restarts <= injected and (allowed or code is None):
        return
    member.deaths += 1
    # While others die too, nobody gets further, and that is not this agent's doing.
    place = (member.round, sum(other.restarts for other in members) - member.restarts)
    member.repeats, member.last_death = member.repeats + 1 if place == member.last_death else 1, place
    if member.deaths > allowed or member.repeats >= _DEATHS_WITHOUT_PROGRESS:
        member.restarts -= 1
        remedy = (
            "Remove the cause, then resume the run." if allowed else "Set run.restarts above 0 to recover from this."
        )
        times = f" It has died {member.deaths} times." * (member.deaths > 1)
        raise AgentDied(agent, "died", f"{cause_of_death(code)}.{times} {remedy}")


def check_progress(members: Sequence[Member], now: float, options: Options, reliable: bool, in_step: bool) -> None:
    timeout = options.timeout
    for agent, member in enumerate(members):
        if now - member.heard_at > timeout and not member.out:
            where = f" at {member.address}" * member.address.startswith("tcp")
            raise AgentDied(
                agent, "stalled", f"no sign of life{where} for {timeout:g} s. If it is only paused, raise run.timeout."
            )
    for member in members:
        for source in member.waiting if now - member.moved_at > timeout and (reliable or not member.round) else ():
            other = members[source]
            # It has sent that round and is idle itself, so the message is what is missing.
            if other.round >= member.round and (other.waiting or other.ended) and now - other.moved_at > timeout:
                troubles = [f"The {end.title} {end.trouble}" for end in (member, other) if end.trouble]
                raise AgentError(
                    f"{member.title} at {member.address} has had no message from {other.title} at {other.address} "
                    f"for {timeout:g} s, in round {max(member.round, 1)}. "
                    + " ".join(troubles or ["Mend the link, or raise run.timeout."])
                )
    limit = options.round_timeout
    busy = [agent for agent, member in enumerate(members) if not (member.waiting or member.ended or member.out)]
    if not in_step and (stuck := [agent for agent in busy if now - members[agent].moved_at > limit]):
        busy = sorted(stuck, key=lambda agent: members[agent].round)[:1]
    if (not in_step and stuck) or now - max(member.moved_at for member in members) > limit:
        busy = busy or [0]
        others = f" So did {listing([members[agent].title for agent in busy[1:]])}." * (len(busy) > 1)
        raise AgentDied(
            busy[0], "stalled", f"it computed for {limit:g} s.{others} If that is normal, raise run.round_timeout."
        )
