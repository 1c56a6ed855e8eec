"""Lets the in-process engine pass over the agents that have nothing to do.

With a method that sends only sums, an agent is busy in a few rounds of each pass, and a pass has twice as many rounds
as the tree is deep. So in a long chain nearly all work would go into empty messages. They are counted, but not made.
On a timetable none are sent, so none are counted.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from nrc_agent.rounds.payloads import NOTHING
from nrc_agent.rounds.solver import Solver
from nrc_agent.rounds.traffic import Traffic
from nrc_protocol.messages import RUN_ID_BYTES, Post, encode, round_message


def _empty_bytes(sender: int, round_: int) -> int:
    return len(encode(round_message(bytes(RUN_ID_BYTES), sender, round_, NOTHING)))


class IdleAgents:
    """It adds the empty messages of an agent to that one's `traffic`, once the agent is busy again."""

    def __init__(self, solvers: Sequence[Solver], traffic: Sequence[Traffic]) -> None:
        self._solvers = solvers
        self._traffic = traffic
        self._busy = set(range(len(solvers)))
        self._alarms: defaultdict[float, list[int]] = defaultdict(list)  # It has the agents to wake in each round.
        self._round = 0
        # A message's length is a part for its sender's number, and a part for its round.
        self._for_sender = [_empty_bytes(agent, 0) - _empty_bytes(0, 0) for agent in range(len(solvers))]
        self._for_rounds = [0]  # It has the sum of that second part up to each round.
        self._links = 0  # The idle agents send over this many.
        self._for_senders = 0  # This is the sum of the first part over those links.

    def begin_round(self) -> list[Solver]:
        """Returns the agents that are busy of their own accord."""
        self._round += 1
        self._for_rounds.append(self._for_rounds[-1] + _empty_bytes(0, self._round))
        for agent in self._alarms.pop(self._round, ()):
            self._wake(agent)
        return [self._solvers[agent] for agent in sorted(self._busy) if not self._solvers[agent].verdict]

    def woken_by(self, posts: Mapping[int, Post]) -> list[Solver]:
        """Returns the idle agents for which those messages have a note."""
        receivers: set[int] = set()
        for sender, post in posts.items():
            if post.common.note:
                receivers.update(self._solvers[sender].spec.out_neighbours)
            else:
                receivers.update(receiver for receiver, message in post.special.items() if message)
        woken = sorted(receivers - self._busy)
        for agent in woken:
            self._wake(agent)
        return [self._solvers[agent] for agent in woken]

    @property
    def bytes_in_round(self) -> int:
        return self._for_senders + self._links * (self._for_rounds[-1] - self._for_rounds[-2])

    def end_round(self) -> None:
        for agent in list(self._busy):
            solver = self._solvers[agent]
            if not solver.verdict and (rounds := solver.idle_rounds) > 0:
                self._busy.remove(agent)
                self._alarms[self._round + rounds + 1].append(agent)
                self._count(agent, 1)

    def _wake(self, agent: int) -> None:
        if agent in self._busy:
            return
        solver = self._solvers[agent]
        rounds = self._round - 1 - solver.node.round
        for_rounds = self._for_rounds[self._round - 1] - self._for_rounds[solver.node.round]
        if not solver.timetable:
            self._traffic[agent].common += rounds * self._for_sender[agent] + for_rounds
        solver.pass_over(rounds)
        self._busy.add(agent)
        self._count(agent, -1)

    def _count(self, agent: int, sign: int) -> None:
        if self._solvers[agent].timetable:
            return
        links = sign * len(self._solvers[agent].spec.out_neighbours)
        self._links += links
        self._for_senders += links * self._for_sender[agent]
