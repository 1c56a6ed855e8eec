"""One agent's mathematics: a method and the stopping rule. Processes and the in-process engine both drive this."""

import random
from collections.abc import Sequence
from math import inf, isfinite

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.aggregation.tree_sums import Arithmetic, PlainArithmetic, Sums
from nrc_agent.arrays import Array
from nrc_agent.constraints.private import OwnConstraints
from nrc_agent.constraints.resolve import binding, feasible_point, region_of, starting_point_in
from nrc_agent.costs.base import Cost
from nrc_agent.errors import AgentError, NotFinite
from nrc_agent.methods.base import Method, State, TaskMethod, is_masked
from nrc_agent.methods.node import Node
from nrc_agent.rounds.checkpoint import SolverState
from nrc_agent.rounds.payloads import NOTHING, FixedPayloads, Payloads, VaryingPayloads
from nrc_agent.spec import Spec, Tree
from nrc_agent.stopping.leader import Leader
from nrc_agent.stopping.referee import Referee
from nrc_agent.usercode import users_traceback
from nrc_protocol.control import Ending, Schema
from nrc_protocol.messages import ROUND, Announcement, Message, Note, Post, Verdict, round_message

RUNAWAY = 1e100  # for |x|²
_BROKEN: tuple[Verdict, ...] = ("diverged", "not-finite")  # the numbers are not worth another step


def starting_point(spec: Spec, n: int) -> Array:
    x0 = np.full(n, spec.x0, dtype=float)
    if spec.x0_spread:
        draw = random.Random(f"{spec.seed} start {spec.index}").uniform
        x0 += [draw(-spec.x0_spread, spec.x0_spread) for _ in range(n)]
    return x0


def _arithmetic(spec: Spec, method: Method, run: bytes, keyring: Keyring | None) -> Arithmetic:
    if not is_masked(method):
        return PlainArithmetic()
    if keyring is None:
        raise AgentError("it has no keys for its masks. Deploy again, without --insecure.")
    from nrc_agent.aggregation.secure.masked_sums import MaskedArithmetic

    return MaskedArithmetic(keyring, spec.index, spec.facts.agents, run)


class Solver:
    """Call `outgoing` and then `advance`, once each a round, until `verdict` is set.

    An agent that sees the end announces a last round far enough ahead for all to hear of it. The earliest
    announcement wins, so all stop together.

    In a run that an earlier release began, the stopping rule starts afresh after round `rules_from`.
    """

    def __init__(
        self,
        spec: Spec,
        cost: Cost,
        schema: Schema,
        method: Method,
        run: bytes,
        rules_from: int = 0,
        keyring: Keyring | None = None,
    ) -> None:
        self.spec, self.method, self._run, self._rules_from = spec, method, run, rules_from
        n, self._schema, constraints = len(schema.variables), schema, spec.constraints
        region = region_of(constraints, schema) if constraints.exist else None
        self.node, self.size, self._delivery = Node(spec, cost, region), method.size(n), method.needs.delivery
        self._payloads: Payloads = (
            VaryingPayloads(spec) if self.size is None else FixedPayloads(spec, self.size, not self._delivery.reliable)
        )
        self.verdict: Verdict | None = None
        self._stop: Announcement | None = None
        self._frozen = False  # it takes no more steps, and only passes the announcement on
        self._sent: object = None
        self._x0 = starting_point(spec, n)
        if region and isinstance(method, TaskMethod):
            self._x0 = starting_point_in(region, self._x0) if not schema.response else feasible_point(region, self._x0)
        has_own = constraints.own_linear or constraints.own_nonlinear
        self._own = OwnConstraints(constraints, schema, self._x0) if has_own else None
        self._arithmetic = _arithmetic(spec, method, run, keyring)
        self._referee: Referee | None = None
        self._leader: Leader | None = None
        self._begin_rule(spec.tree, 0 if spec.dynamics or not self._delivery.reliable else None)
        self.state = State(x=self._x0)
        try:
            self.state = self.method.start(self.node, self._x0.copy())
            if not rules_from:
                self._apply_rule(None)
        except Exception as error:
            self._give_up(error)

    def _begin_rule(self, tree: Tree, view: int | None) -> None:
        spec, method, self._referee, self._leader = self.spec, self.method, None, None
        if (spec.tolerance or isinstance(method, TaskMethod)) and tree.members != 0:
            sums = Sums(spec, tree, view, self._arithmetic)
            self._referee = Referee(spec, self.node, method, len(self._x0), sums, self._own)
            if sums.is_root:
                self._leader = Leader(
                    self._referee, self.node, method, self._x0, spec, tree.members or spec.facts.agents
                )

    @property
    def measure(self) -> float:
        """This agent's latest view of the relative error."""
        if self._referee and self._referee.distance < inf:
            return self._referee.distance
        if self._leader and self._leader.error < inf:
            return self._leader.error
        return float(getattr(self.state, "measure", inf))

    def outgoing(self) -> Post:
        """Open the next round."""
        self.node.round += 1
        return self._post(acts=not self._frozen)

    def _post(self, acts: bool) -> Post:
        round_, self._sent = self.node.round, None
        if acts:
            try:
                self._sent = self.method.send(self.node, self.state)
            except Exception as error:
                self._give_up(error)
        values, own_values = self._payloads.pack(self._sent)
        notes = self._referee.sums.notes() if self._referee else None
        note = Note(stop=self._stop) if self._stop else None
        common = Message(self._run, ROUND, self.spec.index, round_, values, b"", note)
        if not (notes or own_values):
            return Post(common, {})
        notes = {receiver: replace(own, stop=self._stop) for receiver, own in (notes or {}).items()}
        special: dict[int, Message | None] = {
            receiver: replace(common, values=own_values.get(receiver, values), note=notes.get(receiver, note))
            for receiver in (*own_values, *notes)
        }
        return Post(common, special)

    def farewell(self) -> Message | None:
        """Where messages get lost, a neighbour may not have heard of the end. An agent that has ended repeats it."""
        if self._delivery.reliable or not (self.verdict and self._stop):
            return None
        return round_message(self._run, self.spec.index, self.node.round + 1, NOTHING, Note(stop=self._stop))

    def advance(self, heard: Sequence[Message | None]) -> None:
        """Close the round, given each in-neighbour's message, or None where it was lost."""
        self._step(heard, acts=True)
        self._close()

    def _step(self, heard: Sequence[Message | None], acts: bool) -> None:
        node, values, notes = self.node, [], None
        for message in heard:
            values.append(message.values if message else None)
            if message and message.note:
                notes = notes or [None if one is None else one.note for one in heard]
                self._adopt(message.note.stop)
        if self._frozen:
            return
        node.arrivals = values
        try:
            if acts:
                self.method.receive(node, self.state, self._sent, self._payloads.inbox(values))
            x = self.state.x
            if x.shape != self._x0.shape:
                raise AgentError(f"its method left state.x with shape {x.shape}, where {self._x0.shape} is due.")
            if not x.dot(x) < RUNAWAY:
                self._announce("diverged")
            elif self._referee and node.round >= self._rules_from:
                self._apply_rule(notes if node.round > self._rules_from else None)
        except Exception as error:
            self._give_up(error)

    def _close(self) -> None:
        if self._stop and self.node.round >= min(self._stop.last_round, self.spec.rounds):
            self._end_as(self._stop.verdict)
        elif self.node.round >= self.spec.rounds:
            self.verdict = "round-limit"

    def _end_as(self, verdict: Verdict) -> None:
        self.verdict = verdict
        if verdict == "converged" and self._referee and not isinstance(self.method, TaskMethod):
            self.state.x = self._referee.final(self.state.x)
            # Without resending, a restart can set an agent back to before it passed the check.
            self.verdict = verdict if self._referee.has_vouched else "round-limit"

    def _apply_rule(self, notes: Sequence[Note | None] | None) -> None:
        if not self._referee:
            return
        if notes:
            self._referee.listen(notes, self.state)
        total = self._referee.answer(self.state.x)
        if self._leader and not self._stop and (verdict := self._leader.advance(total, self.state)):
            self._announce(verdict)

    def _give_up(self, error: Exception) -> None:
        if isinstance(error, AgentError | MemoryError):
            raise error
        if not isinstance(error, NotFinite | np.linalg.LinAlgError):
            raise AgentError(f"its method raised an error:\n{users_traceback(error)}") from None
        self._announce("not-finite" if isinstance(error, NotFinite) else "diverged")

    def _announce(self, verdict: Verdict) -> None:
        facts = self.spec.facts
        last_round = self.node.round + self._delivery.notice(facts.depth if self._leader else facts.diameter)
        self._adopt(Announcement(max(last_round, self._rules_from), verdict, self.spec.index))

    def _adopt(self, stop: Announcement | None) -> None:
        if stop:
            self._stop = min(self._stop or stop, stop)
            self._frozen = self._frozen or stop.verdict in _BROKEN

    def ending(self) -> Ending:
        """How the rounds ended. Before a verdict, that is as if they had run out."""
        worse = False
        if self.verdict == "round-limit" and self.spec.tolerance:
            first, last = self.node.cost.value(self._x0), self.node.cost.trial_value(self.state.x)
            worse = not isfinite(last) or last > first + 100 * abs(first) > first
        ending = Ending(
            self.verdict or "round-limit", self._stop.by if self._stop else self.spec.index, self.node.round, worse
        )
        return self._with_constraints(self._leader.told(ending) if self._leader else ending)

    def _with_constraints(self, ending: Ending) -> Ending:
        own, found = self._referee and self._referee.respondent.augmented, self._leader and self._leader.state.finding
        if self.verdict != "converged":
            return replace(ending, violated=own.named(own.state.violated)) if own else ending
        shared = binding(self.spec.constraints, self._schema, found.x) if found and self.node.region else []
        return replace(ending, binding=shared + (own.binding(self.state.x) if own else []))

    def snapshot(self) -> SolverState:
        """All that `restore` needs, between two rounds."""
        return SolverState(
            round=self.node.round,
            method=vars(self.state),
            referee=self._referee.snapshot() if self._referee else None,
            leader=self._leader.snapshot() if self._leader else None,
            stop=self._stop,
            frozen=self._frozen,
            last_heard=self._payloads.last_heard,
            verdict=self.verdict,
        )

    def restore(self, saved: SolverState) -> None:
        self.node.round, self.state = saved.round, State(**saved.method)
        if self._referee and saved.referee:
            self._referee.restore(saved.referee)
        if self._leader and saved.leader:
            self._leader.restore(saved.leader)
        self._stop, self._frozen, self.verdict = saved.stop, saved.frozen, saved.verdict
        self._payloads.last_heard = saved.last_heard
