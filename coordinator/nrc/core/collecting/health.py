"""Tells a dead agent, a stuck one and a broken link from a network that is merely slow.

An agent reports from a thread of its own, even while it computes. So an agent that is silent for `run.timeout` is dead
or paused. One that reports, waits for nobody and ends no round is stuck in its cost. And if an agent waits for a
neighbour that has sent that round and is idle itself, the link between them is broken. An agent counts as moving while
the pieces of a long message reach it.
"""

import signal
from collections.abc import Sequence
from dataclasses import dataclass, field

from nrc_agent.common.errors import AgentError, listing, quoted
from nrc_agent.spec import Options
from nrc_protocol.control import Ready

_DEATHS_WITHOUT_PROGRESS = 5  # An agent that dies this often in the same round would only do so again.
_TIMEOUTS_TO_MEND = 3  # Within this many timeouts a dead link is found, and the agents are told.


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
    beats: int = 0  # as in its Status
    heard: list[int] = field(default_factory=list)
    pieces: int = 0
    beat_at: float = 0.0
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
    return f"it was killed by {name}" + (", perhaps for want of memory" if name == "SIGKILL" else "")


def round_of(agent: int, members: Sequence[Member]) -> int:
    """Returns the round that an agent is in. Its own last report may be old, so those who wait for it count too."""
    return max(1, members[agent].round, *(member.round for member in members if agent in member.waiting))


class AgentDied(AgentError):
    """An agent is lost. The message is put together later, since its round is known only once others report."""

    def __init__(self, agent: int, verb: str, rest: str) -> None:
        self.agent = agent
        self.verb = verb
        self.rest = rest


def record_death(agent: int, members: Sequence[Member], code: int | None, allowed: int, injected: int) -> None:
    """Raises AgentDied if the agent should not be restarted again. The `injected` deaths do not count."""
    member = members[agent]
    member.restarts += 1
    if member.restarts <= injected and (allowed or code is None):
        return
    member.deaths += 1
    # While others die too, nobody gets further, and that is not this agent's doing.
    place = (member.round, sum(other.restarts for other in members) - member.restarts)
    member.repeats = member.repeats + 1 if place == member.last_death else 1
    member.last_death = place
    if member.deaths > allowed or member.repeats >= _DEATHS_WITHOUT_PROGRESS:
        member.restarts -= 1
        remedy = (
            "Remove the cause, then resume or repeat the run."
            if allowed
            else "Set run.restarts above 0 to recover from this."
        )
        times = f" It has died {member.deaths} times." if member.deaths > 1 else ""
        cause = "faults.crash killed it" if member.restarts < injected else cause_of_death(code)
        raise AgentDied(agent, "died", f"{cause}.{times} {remedy}")


def check_progress(members: Sequence[Member], now: float, options: Options, reliable: bool, in_step: bool) -> None:
    _check_alive(members, now, options.timeout)
    _check_awaited_messages(members, now, options.timeout, reliable)
    if in_step:
        _check_rounds(members, now, options.round_timeout)
    else:
        _check_steps(members, now, options)


def _check_alive(members: Sequence[Member], now: float, timeout: float) -> None:
    for agent, member in enumerate(members):
        if now - member.heard_at > timeout and not member.out:
            where = f" at {member.address}" if member.address.startswith("tcp") else ""
            raise AgentDied(
                agent, "stalled", f"no sign of life{where} for {timeout:g} s. If it is only paused, raise run.timeout."
            )


def _check_awaited_messages(members: Sequence[Member], now: float, timeout: float, reliable: bool) -> None:
    for member in members:
        for source in member.waiting if now - member.moved_at > timeout and (reliable or not member.round) else ():
            other = members[source]
            if now - min(member.heard_at, other.heard_at) > timeout / 2:  # One of them may have been stopped since.
                continue
            # It has sent that round and is idle itself, so the message is what is missing.
            if other.round >= member.round and (other.waiting or other.ended) and now - other.moved_at > timeout:
                raise silent_link(other, member, timeout)


def silent_link(sender: Member, receiver: Member, timeout: float) -> AgentError:
    troubles = [f"The {end.title} {end.trouble}" for end in (receiver, sender) if end.trouble]
    return AgentError(
        f"{receiver.title} at {receiver.address} has had no message from {sender.title} at {sender.address} "
        f"for {timeout:g} s, in round {max(receiver.round, 1)}. "
        + " ".join(troubles or ["Mend the link, or raise run.timeout."])
    )


def _busy(members: Sequence[Member]) -> list[int]:
    return [agent for agent, member in enumerate(members) if not (member.waiting or member.ended or member.out)]


def _computed_too_long(agents: list[int], members: Sequence[Member], limit: float) -> AgentDied:
    others = f" So did {listing([members[agent].title for agent in agents[1:]])}." if len(agents) > 1 else ""
    return AgentDied(
        agents[0], "stalled", f"it computed for {limit:g} s.{others} If that is normal, raise run.round_timeout."
    )


def _check_rounds(members: Sequence[Member], now: float, limit: float) -> None:
    if now - max(member.moved_at for member in members) > limit:
        raise _computed_too_long(_busy(members) or [0], members, limit)


def _check_steps(members: Sequence[Member], now: float, options: Options) -> None:
    """An agent at its limit takes no more steps, but its beats show that it is not stuck in its cost."""
    limit = options.round_timeout
    stuck = [agent for agent in _busy(members) if now - max(members[agent].moved_at, members[agent].beat_at) > limit]
    if stuck:
        raise _computed_too_long([min(stuck, key=lambda agent: members[agent].round)], members, limit)
    patience = limit + _TIMEOUTS_TO_MEND * options.timeout
    if now - max(member.moved_at for member in members) > patience:
        raise AgentError(
            f"no agent has taken a step for {patience:g} s, though none is busy. Resume or repeat the run."
        )
