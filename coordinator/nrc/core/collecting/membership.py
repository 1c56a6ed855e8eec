"""Who is in a run as it goes: agents that join, leave or die for good, and links that die."""

from collections.abc import Callable, Iterator

from nrc.common.text import ends_of
from nrc.core.collecting.collector import Collector
from nrc.core.collecting.health import AgentDied
from nrc.core.collecting.link_watch import Link
from nrc.core.collecting.roster import Roster
from nrc.core.log.record import Departure
from nrc.core.log.runlog import RunLog
from nrc_agent.common.errors import AgentError, listing
from nrc_protocol.control import Regroup
from nrc_scenarios.dynamics import cut_parts, places_in_tree, remaining
from nrc_scenarios.graphs.graph import Graph

_MEND = "Mend the link, or raise run.timeout."


class Membership:
    def __init__(self, roster: Roster, log: RunLog) -> None:
        self._roster = roster
        self._log = log
        self._brief = roster.brief
        self._leaves = self._brief.schedule.leaves if self._brief.schedule else {}
        self._regroups: list[Regroup] = []
        self._regroup()

    def _regroup(self) -> None:
        dead = self._log.dead
        keys = self._log.keys
        if not (dead or keys.link_changes):
            return
        gone = {*dead, *self._leaves}
        staying = len(self._roster.members) - len(gone)
        self._regroups = [
            Regroup(
                dead, place.parent, place.children, 0 if agent in gone else staying, keys.dead_links, keys.link_changes
            )
            for agent, place in enumerate(places_in_tree(self._working, gone))
        ]

    @property
    def _working(self) -> Graph:
        return self._roster.graph.without(self._log.keys.dead_links)

    def route_around(self, link: Link, is_still_dead: Callable[[Link], bool]) -> None:
        """Mend the spanning tree. Raises AgentDied for an agent that no neighbour reaches, and AgentError for a cut."""
        roster = self._roster
        gone = {*self._log.dead, *self._leaves}
        dead_links = [*filter(is_still_dead, self._log.keys.dead_links), link]
        silence = f"has carried no message for {self._brief.options.timeout:g} s"
        agents, rest = remaining(roster.graph.without(dead_links), gone)
        parts = [[agents[place] for place in part] for part in rest.parts()]
        if len(parts) > 1:
            cut = [one for one in dead_links if len(set(one) & set(parts[-1])) == 1]
            links = listing([f"the link between agents {ends_of(one, self._brief.names)}" for one in cut])
            cause = f"{'each of ' if len(cut) > 1 else ''}{links} {silence}"
            if len(parts[-1]) == 1:
                raise AgentDied(parts[-1][0], "was cut off", f"no neighbour reaches it, because {cause}. {_MEND}")
            parts_named = cut_parts(roster.graph.without(dead_links), gone)
            raise AgentError(f"the agents have fallen into the parts {parts_named}, because {cause}. {_MEND}")
        ends = ends_of(link, self._brief.names)
        self._log.add_warnings([f"the link between agents {ends} {silence}. The run goes on without it"])
        self._log.note_dead_links(dead_links)
        self._regroup()

    def regroup_for(self, agent: int) -> Regroup | None:
        return self._regroups[agent] if self._regroups else None

    def joining(self) -> Iterator[int]:
        """Yields the agents whose round to join has come."""
        roster = self._roster
        furthest = max(member.round for member in roster.members) if roster.late else 0
        for agent in sorted(agent for agent in roster.late if self._brief.first_round(agent) <= furthest):
            roster.late.remove(agent)
            roster.members[agent].out = False
            yield agent

    def leaving(self, collector: Collector) -> Iterator[int]:
        """Yields the agents that have run their last round, once it is logged and nobody needs their messages."""
        roster = self._roster
        every = self._brief.options.log_every
        for agent in sorted(collector.gone.keys() - roster.departed - roster.late):
            last = collector.gone[agent]
            passed = all(member.round > last or member.ended or member.out for member in roster.members)
            if self._brief.asynchronous or (passed and self._log.last_round > last - every):
                self._depart(agent, collector, died=False)
                yield agent

    def _depart(self, agent: int, collector: Collector, died: bool) -> None:
        roster = self._roster
        collector.drop(agent)
        roster.departed.add(agent)
        roster.absent.discard(agent)
        roster.members[agent].out = True
        roster.members[agent].waiting = []
        self._log.note_departure(Departure(agent, collector.gone[agent], collector.sent_bytes[agent], died))

    def go_on_without(self, death: AgentDied, collector: Collector, cause: str) -> None:
        """Takes the agent out of the run. If the run cannot go on, it raises `death` with the reason."""
        agent = death.agent
        roster = self._roster
        dead = self._log.dead
        if len(dead) >= self._brief.dropouts:
            more = f" With it, {len(dead) + 1} are gone: raise run.dropouts to go on without them." if dead else ""
            raise AgentDied(agent, death.verb, death.rest + more)
        gone = {agent, *dead, *self._leaves}
        if len(gone) == len(roster.members):
            raise death
        if parts := cut_parts(self._working, gone):
            raise AgentDied(agent, death.verb, f"{death.rest} Without it the others fall into the parts {parts}.")
        self._log.add_warnings([f"{cause}. The run goes on without it, so its cost is missing from the answer"])
        self._depart(agent, collector, died=True)
        self._regroup()

    def close(self, collector: Collector) -> None:
        """Corrects the warning about an agent that died only after its sums had been counted."""
        members = max(ending.members for ending in collector.endings.values())
        dead = self._log.dead
        planned = len(self._roster.members) - len({*self._leaves, *dead})
        for agent in [agent for agent in dead if agent not in self._leaves][::-1][: max(members - planned, 0)]:
            title = self._roster.members[agent].title
            self._log.warnings[:] = [text for text in self._log.warnings if not text.startswith(f"{title} ")]
            self._log.add_warnings([f"{title} died only after its sums were counted, so its cost is in the answer"])
