"""One agent's mathematics in an asynchronous run, where a "round" is its own step, and nobody waits."""

from collections.abc import Sequence

from msgspec.structs import replace

from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.costs.base import Cost
from nrc_agent.methods.base import Method
from nrc_agent.rounds.checkpoint import SolverState
from nrc_agent.rounds.schedule import Turn
from nrc_agent.rounds.termination.step_limit import StepLimit
from nrc_agent.rounds.time_varying import TimeVaryingSolver
from nrc_agent.spec import Spec
from nrc_protocol.control import Regroup, Schema
from nrc_protocol.messages import Message, Post

FAR_BEHIND = 5  # steps short of the limit, at which an agent's neighbours go on past the limit for its sake


class AsynchronousSolver(TimeVaryingSolver):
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
        super().__init__(spec, cost, schema, method, run, rules_from, keyring)
        self._steps_of = dict.fromkeys(spec.in_neighbours, 0)
        self._step_limit = StepLimit(spec.rounds, self.tree)

    def regroup(self, order: Regroup) -> None:
        super().regroup(order)
        if self.tree is not self._step_limit.tree:
            self._step_limit = StepLimit(self.spec.rounds, self.tree)

    @property
    def is_paused(self) -> bool:
        """It has taken the most steps, and no neighbour needs it to take more."""
        limit = self.spec.rounds
        steps = self.node.round
        return steps >= limit and all(self._steps_of[other] > limit - FAR_BEHIND for other in self.reachable(steps))

    @property
    def has_own_work(self) -> bool:
        """Whether its steps must go on when no message comes."""
        dynamics = self.dynamics
        steps = self.node.round
        links_vary = dynamics.period > 1 or dynamics.links_up * dynamics.awake < 1
        counts_steps = steps <= dynamics.last_change or (not self.spec.tolerance and steps < self.spec.rounds)
        awaits_start = self.root is not None and not self.root.has_begun and not self.is_paused
        return links_vary or counts_steps or awaits_start

    def outgoing(self) -> Post:
        if self.is_paused:  # it still serves the task, over all links
            every_link = Turn(True, set(self.spec.out_neighbours), self.spec.weights)
            post = self._compose_for(every_link, takes_step=False)
        else:
            post = super().outgoing()
        parent = self.tree.parent
        if parent is not None and self._is_at_limit() and (message := post.special.get(parent, post.common)):
            post.special[parent] = replace(message, note=self._step_limit.with_news(message.note))
        return post

    def _is_at_limit(self) -> bool:
        return not self.termination.state.stop and self._step_limit.is_reached(self.node.round)

    def advance(self, heard: Sequence[Message | None]) -> None:
        for message in filter(None, heard):
            self._steps_of[message.sender] = message.round
            if message.note:
                self._step_limit.hear(message.sender, message.note)
        super().advance(heard)
        if self.tree.parent is None and not self.verdict and self._is_at_limit():
            self._announce("round-limit")
            self._close_or_leave()

    def restore(self, saved: SolverState) -> None:
        super().restore(saved)
        self._step_limit = StepLimit(self.spec.rounds, self.tree)
