"""What the agents' processes are doing, for whoever watches."""

from nrc.core.collecting.health import Member
from nrc.core.collecting.roster import Roster
from nrc.core.log.watching import Activity, Doing

_HELD_UP = 0.3  # An agent is held up if its reports have come from the same round for this many seconds.


def _doing(member: Member, departed: bool, held_up: bool, awaited: bool) -> Doing:
    if member.out:
        return "gone" if departed else "absent"
    if not member.incarnation:
        return "restarting" if member.restarts else "starting"
    return "ended" if member.ended else "awaited" if awaited else "waiting" if held_up else "running"


def activities(roster: Roster) -> list[Activity]:
    members = roster.members
    held_up = {
        agent for agent, member in enumerate(members) if member.waiting and member.heard_at - member.moved_at > _HELD_UP
    }
    wanted = {source for agent in held_up for source in members[agent].waiting}
    # Where all who are waited for wait themselves, a link between them is at fault: name those furthest behind.
    behind = min((members[agent].round for agent in held_up), default=0)
    awaited = {agent for agent in wanted if not members[agent].waiting} or {
        source for agent in held_up if members[agent].round == behind for source in members[agent].waiting
    }
    return [
        Activity(_doing(member, agent in roster.departed, agent in held_up, agent in awaited), member.round)
        for agent, member in enumerate(members)
    ]
