"""One agent's mathematics on a time-varying graph, whose links and agents come and go.

An absent link carries an empty message, so that the rounds stay in step. The task begins after the last scheduled
change, over a tree of those who remain. If an agent or a link dies for good, the coordinator sends a new tree, and
the task begins again on that.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.costs.base import Cost
from nrc_agent.methods.base import Method
from nrc_agent.rounds.checkpoint import SolverState, TimeVaryingState
from nrc_agent.rounds.payloads import NOTHING
from nrc_agent.rounds.schedule import Turn, turn_of
from nrc_agent.rounds.solver import Solver
from nrc_agent.spec import Spec, Tree
from nrc_protocol.control import Regroup, Schema
from nrc_protocol.messages import Message, Post, decode_message, encode


def _tree_of(order: Regroup) -> Tree:
    above = [] if order.parent is None else [order.parent]
    return Tree(order.parent, order.children, order.children, above, order.members)


def _has_content(message: Message | None) -> bool:
    return bool(message and (message.values or message.note))


class TimeVaryingSolver(Solver):
    def __init__(
        self,
        spec: Spec,
        cost: Cost,
        schema: Schema,
        method: Method,
        run: bytes,
        rules_from: int,
        keyring: Keyring | None,
    ) -> None:
        assert spec.dynamics
        super().__init__(spec, cost, schema, method, run, rules_from, keyring)
        self.dynamics = spec.dynamics
        self.tree = spec.tree
        self._changes = TimeVaryingState()
        self._is_awake = True
        self._takes_step = True
        first_round = max(spec.dynamics.joins.get(spec.index, 1), 1)
        self.node.round = first_round - 1
        if not spec.dynamics.is_present(spec.index, first_round):
            self.verdict = "left"

    @property
    def dead(self) -> list[int]:
        return self._changes.regroup.dead if self._changes.regroup else []

    @property
    def view(self) -> int:
        return self._changes.regroup.view if self._changes.regroup else 0

    def _is_present(self, agent: int, round_: int) -> bool:
        return self.dynamics.is_present(agent, round_) and agent not in self.dead

    def _takes_part(self, agent: int, round_: int) -> bool:
        return self._is_present(agent, round_) and agent not in self.termination.state.ended

    def expected(self, round_: int) -> list[int]:
        """The in-neighbours that send in that round."""
        return [sender for sender in self.spec.in_neighbours if self._takes_part(sender, round_)]

    def reachable(self, round_: int) -> list[int]:
        """Those of them whose links are alive. It still sends over a dead link, which may come back."""
        dead_links = self._changes.regroup.dead_links if self._changes.regroup else []
        cut_off = {end for link in dead_links if self.spec.index in link for end in link}
        return [sender for sender in self.expected(round_) if sender not in cut_off]

    def regroup(self, order: Regroup) -> None:
        if order.view <= self.view:
            return
        self._changes.regroup = order
        self.tree = _tree_of(order)
        if not self.termination.state.stop:
            self._begin_task_after(order)

    def _begin_task_after(self, order: Regroup) -> None:
        self._changes.task_began_after = order
        self._begin_task(_tree_of(order), view=order.view)

    def outgoing(self) -> Post:
        self.node.round += 1
        return self._compose_for(turn_of(self.spec, self.node.round, self.method.needs.reliable), takes_step=True)

    def _compose_for(self, turn: Turn, takes_step: bool) -> Post:
        self._is_awake = turn.awake
        self._takes_step = takes_step
        self._show_to_method(turn)
        common, special = self._compose(method_sends=takes_step and turn.awake)
        empty = replace(common, values=NOTHING, note=self.termination.over_absent_link())
        for receiver in self.spec.out_neighbours:
            if not self._takes_part(receiver, self.node.round):
                special[receiver] = None
            elif receiver not in turn.receivers:
                special[receiver] = None if self.dynamics.asynchronous else empty
        return Post(common, special)

    def _show_to_method(self, turn: Turn) -> None:
        node = self.node
        node.present = [self._is_present(sender, node.round) for sender in self.spec.in_neighbours]
        node.calm = node.round >= self.dynamics.last_change
        node.weights = np.array(turn.weights)
        node.own_weight = 1.0 - float(node.weights.sum())
        # A method that allows for losses takes an absent link for one that loses its message.
        node.out_degree = len(turn.receivers if self.method.needs.reliable else self.spec.out_neighbours)

    def advance(self, heard: Sequence[Message | None]) -> None:
        if self._is_awake:
            self._update(self._with_held(heard), method_receives=self._takes_step)
        else:
            self._hold(heard)
        self._close_or_leave()

    def _hold(self, heard: Sequence[Message | None]) -> None:
        """An agent that sleeps hears only of the end. Messages that are not sent again wait for it."""
        for message in filter(None, heard):
            if message.note:
                self._hear(message.sender, message.note)
            if _has_content(message) and not self.method.needs.reliable:
                self._changes.held[message.sender] = encode(message)

    def _with_held(self, heard: Sequence[Message | None]) -> list[Message | None]:
        held = self._changes.held
        self._changes.held = {}
        return [
            decode_message(held[sender]) if sender in held and not _has_content(message) else message
            for sender, message in zip(self.spec.in_neighbours, heard, strict=True)
        ]

    def _close_or_leave(self) -> None:
        """Trouble that an agent has heard of outweighs its leaving."""
        me = self.spec.index
        next_round = self.node.round + 1
        stop = self.termination.state.stop
        if self.dynamics.is_present(me, next_round):
            self._close_round(self.reachable(next_round) if stop else ())
        else:
            self.verdict = stop.verdict if stop else "left"
        if self.verdict == "converged" and me in self.dynamics.leaves:
            self.verdict = "left"

    def unheard(self) -> list[int]:
        """Only a neighbour that sends in every round can be missed."""
        expected = [] if self.dynamics.asynchronous else self.expected(self.node.round)
        return [sender for sender in super().unheard() if sender in expected]

    def snapshot(self) -> SolverState:
        return replace(super().snapshot(), time_varying=self._changes)

    def restore(self, saved: SolverState) -> None:
        assert saved.time_varying
        self._changes = saved.time_varying
        if self._changes.regroup:
            self.tree = _tree_of(self._changes.regroup)
        if self._changes.task_began_after:
            self._begin_task_after(self._changes.task_began_after)
        super().restore(saved)
