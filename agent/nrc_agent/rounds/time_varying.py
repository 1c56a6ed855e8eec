"""One agent's mathematics where links and agents come and go, or where there are no rounds."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.aggregation.tree_sums import as_bytes, as_vector
from nrc_agent.costs.base import Cost
from nrc_agent.methods.base import Method, TaskMethod
from nrc_agent.rounds.checkpoint import SolverState, TimeVaryingState
from nrc_agent.rounds.payloads import NOTHING
from nrc_agent.rounds.schedule import Turn, turn_of
from nrc_agent.rounds.solver import Solver
from nrc_agent.spec import Spec, Tree
from nrc_protocol.control import Regroup, Schema
from nrc_protocol.messages import Announcement, Message, Note, Post, Verdict, decode_message, encode, round_message

FAR_BEHIND = 5  # steps short of the limit, at which an agent's neighbours go on past the limit for its sake


def make_solver(
    spec: Spec, cost: Cost, schema: Schema, method: Method, run: bytes, rules_from: int, keyring: Keyring | None
) -> Solver:
    return (TimeVaryingSolver if spec.dynamics else Solver)(spec, cost, schema, method, run, rules_from, keyring)


class TimeVaryingSolver(Solver):
    """An absent link carries an empty message, so that rounds stay in step. Sums are repeated until answered, and
    begin after the last scheduled change, over a tree of those who remain.

    With `gossip`, and without rounds, no last round can be agreed. The news of the end spreads with the result, and an
    agent ends once each neighbour has shown that it has heard.
    """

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
        self.dynamics, self._tree, self._kept = spec.dynamics, spec.tree, TimeVaryingState()
        self._confirms = spec.dynamics.asynchronous or (isinstance(method, TaskMethod) and not method.needs.reliable)
        self._turn, self._acts = Turn(True, set(spec.out_neighbours), spec.weights), True
        self._steps_of = dict.fromkeys(spec.in_neighbours, 0)
        self._spent: set[int] = set()
        super().__init__(spec, cost, schema, method, run, rules_from, keyring)
        self.node.round = max(spec.dynamics.joins.get(spec.index, 1), 1) - 1
        self.verdict = None if spec.dynamics.is_present(spec.index, self.node.round + 1) else "left"

    @property
    def dead(self) -> list[int]:
        return self._kept.regroup.dead if self._kept.regroup else []

    def _is_there(self, agent: int, round_: int) -> bool:
        return self.dynamics.is_present(agent, round_) and agent not in self.dead and agent not in self._kept.ended

    def expected(self, round_: int) -> list[int]:
        """The in-neighbours that send in that round."""
        return [source for source in self.spec.in_neighbours if self._is_there(source, round_)]

    def regroup(self, order: Regroup) -> None:
        if len(order.dead) > len(self.dead):
            self._kept.regroup, self._spent = order, set()
            above = [] if order.parent is None else [order.parent]
            self._tree = Tree(order.parent, order.children, order.children, above, order.members)
            if not self._stop:
                self._begin_rule(self._tree, len(order.dead))

    @property
    def is_paused(self) -> bool:
        """In an asynchronous run: it has taken the most steps, and no neighbour needs it to take more."""
        limit, round_ = self.spec.rounds, self.node.round
        return round_ >= limit and all(self._steps_of[other] > limit - FAR_BEHIND for other in self.expected(round_))

    @property
    def has_own_work(self) -> bool:
        """In an asynchronous run: whether its steps must go on when no message comes."""
        dynamics, round_ = self.dynamics, self.node.round
        flickers = dynamics.period > 1 or dynamics.links_up * dynamics.awake < 1
        counts = round_ <= dynamics.last_change or (not self.spec.tolerance and round_ < self.spec.rounds)
        return flickers or counts or bool(self._leader and not self._leader.has_begun and not self.is_paused)

    def outgoing(self) -> Post:
        spec, node = self.spec, self.node
        self._acts = not (self.dynamics.asynchronous and self.is_paused)
        node.round += self._acts
        self._take_turn()
        common, special = self._post(acts=self._acts and self._turn.awake and not self._frozen)
        empty = replace(
            common, values=NOTHING, note=None if self._confirms or not self._stop else Note(stop=self._stop)
        )
        for receiver in spec.out_neighbours:
            if not self._is_there(receiver, node.round):
                special[receiver] = None
            elif receiver not in self._turn.receivers:
                special[receiver] = None if self.dynamics.asynchronous else empty
            elif self._confirms and (note := self._closing_note(receiver, special.get(receiver) or common)):
                special[receiver] = replace(special.get(receiver) or common, note=note)
        return Post(common, special)

    def _take_turn(self) -> None:
        spec, node, reliable = self.spec, self.node, self._delivery.reliable
        self._turn = (
            turn_of(spec, node.round, reliable) if self._acts else Turn(True, set(spec.out_neighbours), spec.weights)
        )
        node.present = [
            self.dynamics.is_present(one, node.round) and one not in self.dead for one in spec.in_neighbours
        ]
        node.calm, node.weights = node.round >= self.dynamics.last_change, np.array(self._turn.weights)
        node.own_weight = 1.0 - float(node.weights.sum())
        node.out_degree = len(self._turn.receivers) if reliable else len(spec.out_neighbours)

    def _closing_note(self, receiver: int, message: Message) -> Note | None:
        if self._stop:
            return Note(stop=self._stop, result=self._kept.result)
        return replace(message.note or Note(), spent=True) if receiver == self._tree.parent and self._is_spent else None

    @property
    def _is_spent(self) -> bool:
        done = self.dynamics.asynchronous and self.node.round >= self.spec.rounds and self._tree.members != 0
        return done and self._spent.issuperset(self._tree.children)

    def farewell(self) -> Message | None:
        if not self._confirms or self.verdict in (None, "left"):
            return None if self._confirms else super().farewell()
        note = Note(stop=self._stop, result=self._kept.result, ended=True)
        return round_message(self._run, self.spec.index, self.node.round + 1, NOTHING, note)

    def advance(self, heard: Sequence[Message | None]) -> None:
        kept = self._kept
        for message in filter(None, heard):
            self._steps_of[message.sender] = message.round
            self._hear_of_the_end(message.sender, message.note or Note())
            if not (self._turn.awake or self._delivery.reliable) and (message.values or message.note):
                kept.held[message.sender] = encode(message)
        if self._turn.awake:
            held, kept.held = kept.held, {}
            newest = [
                decode_message(held[source]) if source in held and not (one and (one.values or one.note)) else one
                for source, one in zip(self.spec.in_neighbours, heard, strict=True)
            ]
            self._step(newest, self._acts)
        self._close()

    def _hear_of_the_end(self, sender: int, note: Note) -> None:
        kept = self._kept
        if note.stop and self._confirms and not self._stop and len(result := as_vector(note.result)) == len(self._x0):
            self.state.x, kept.result = result, note.result
        self._adopt(note.stop)
        kept.confirmed += [sender] * bool(note.stop and sender not in kept.confirmed)
        kept.ended += [sender] * (note.ended and sender not in kept.ended)
        self._spent |= {sender} if note.spent else set()

    def _apply_rule(self, notes: Sequence[Note | None] | None) -> None:
        if self.node.round >= self.dynamics.last_change:
            super()._apply_rule(notes)

    def _announce(self, verdict: Verdict) -> None:
        if self._confirms and self._leader and self._leader.state.finding and isinstance(self.method, TaskMethod):
            self._kept.result = as_bytes(self.state.x)
        super()._announce(verdict)

    def _adopt(self, stop: Announcement | None) -> None:
        if not self._confirms:
            super()._adopt(stop)
        elif stop and not self._stop:
            self._stop, self._frozen = stop, True

    def _close(self) -> None:
        round_, me = self.node.round, self.spec.index
        if self._tree.parent is None and self._is_spent and not self._stop:
            self._announce("round-limit")
        told = set(self._kept.confirmed).issuperset(self.expected(round_ + 1))
        at_limit = round_ >= self.spec.rounds and not self.dynamics.asynchronous
        if not self.dynamics.is_present(me, round_ + 1) or (self._stop and me in self.dynamics.leaves and told):
            self.verdict = "left" if not self._stop or self._stop.verdict == "converged" else self._stop.verdict
        elif not self._confirms:
            super()._close()
        elif self._stop and (told or at_limit):
            self._end_as(self._stop.verdict)
        elif at_limit:
            self.verdict = "round-limit"

    def snapshot(self) -> SolverState:
        return replace(super().snapshot(), changing=self._kept)

    def restore(self, saved: SolverState) -> None:
        assert saved.changing
        if saved.changing.regroup:
            self.regroup(saved.changing.regroup)
        super().restore(saved)
        self._kept = saved.changing
