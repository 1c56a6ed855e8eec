"""One agent's mathematics, round by round. Processes, the in-process engine and nrc.testing all drive this.

Three things share each round's message:

- the method, which sends and receives its values;
- the sums of the root's task, which ride on the message as notes (aggregation/, root.py);
- termination, which spreads the news once the task, or any agent, has reached a verdict (termination/).
"""

import random
import weakref
from collections.abc import Sequence
from functools import partial
from math import inf, isfinite
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from nrc_agent.aggregation.arithmetic import Arithmetic, PlainArithmetic, as_bytes, as_vector
from nrc_agent.aggregation.blocks import private_variables, proposed_point
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.estimate_check import CheckEstimate
from nrc_agent.aggregation.queries.private_check import PassedPrivate
from nrc_agent.aggregation.secure.keyring import Keyring
from nrc_agent.aggregation.tree_sums import ReliableSums, RepeatedSums, TreeSums
from nrc_agent.aggregation.worker import Worker
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import AgentError, InputError, NotFinite, OutsideDomain, PublicAgentError
from nrc_agent.common.usercode import users_traceback
from nrc_agent.constraints.private import OwnConstraints
from nrc_agent.constraints.region import Region
from nrc_agent.constraints.resolve import START_MARGIN, feasible_point, inside_bounds, region_of, starting_point_in
from nrc_agent.costs.base import Cost
from nrc_agent.costs.differences import Box
from nrc_agent.cvxpy.border import inequalities_of
from nrc_agent.cvxpy.cost import CoupledCost
from nrc_agent.elimination.problem import FrontProblem
from nrc_agent.methods.base import Method, State, TaskMethod, as_run_on, is_masked
from nrc_agent.methods.node import Node
from nrc_agent.methods.suitability import check_for_prox
from nrc_agent.rounds.checkpoint import SolverState
from nrc_agent.rounds.ending import with_constraints, with_flaws, with_front, with_solution
from nrc_agent.rounds.passes import largest_note, needs_hessian, sums_full_hessian
from nrc_agent.rounds.payloads import NOTHING, payloads_for
from nrc_agent.rounds.root import Root
from nrc_agent.rounds.silence import Silence
from nrc_agent.rounds.state_log import check_fields, encode_fields
from nrc_agent.rounds.termination.acknowledged import Acknowledged
from nrc_agent.rounds.termination.base import Termination
from nrc_agent.rounds.termination.last_round import LastRound
from nrc_agent.rounds.timetable import Timetable
from nrc_agent.spec import Spec, Tree
from nrc_agent.tasks.context import TaskContext
from nrc_agent.tasks.extension import extension_of
from nrc_protocol.control import Ending, Schema
from nrc_protocol.messages import ROUND, Announcement, Message, Note, Post, Verdict, round_message

if TYPE_CHECKING:
    from nrc_agent.rounds.impairments import Impairments

RUNAWAY = 1e100  # A |x|² above this is far beyond any answer, and a cost can still square it without overflow.
_FAR_WORSE = 100  # A cost that has risen by this many times its size at the start suggests divergence.


def starting_point(spec: Spec, n: int) -> Array:
    x0 = np.full(n, spec.x0, dtype=float)
    if spec.x0_spread:
        draw = random.Random(f"{spec.seed} start {spec.index}").uniform
        x0 += [draw(-spec.x0_spread, spec.x0_spread) for _ in range(n)]
    return x0


def _arithmetic_for(spec: Spec, method: Method, run: bytes, keyring: Keyring | None) -> Arithmetic:
    if not is_masked(method):
        return PlainArithmetic()
    if keyring is None:
        raise PublicAgentError("it has no keys for its masks. Deploy again, without --insecure.")
    from nrc_agent.aggregation.secure.masked_sums import MaskedArithmetic

    return MaskedArithmetic(keyring, spec.index, spec.facts.agents, run)


def _impairments_for(spec: Spec) -> "Impairments | None":
    if not (spec.faults.noise or spec.faults.bits):
        return None
    from nrc_agent.rounds.impairments import Impairments

    return Impairments(spec)


def _termination_for(spec: Spec, method: Method) -> Termination:
    """A last round may pass before a task's result has reached everyone, if messages are lost and links absent."""
    may_miss_result = spec.dynamics and isinstance(method, TaskMethod) and not method.needs.reliable
    return Acknowledged() if spec.is_asynchronous or may_miss_result else LastRound(method.needs.reliable)


def _timetable_for(spec: Spec, method: Method) -> Timetable | None:
    if method.needs.every_link or spec.facts.agents == 1 or spec.tree.lead is None:
        return None
    return Timetable(spec)


class Solver:
    """Call `outgoing` and then `advance`, once each a round, until `verdict` is set.

    In a run that an earlier release began, the task starts afresh in the round `rules_from`.

    A method that sends only sums keeps to a timetable where agents hold parts of x, or if it is given one.
    Only a program gives it one, and a program takes no snapshots.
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
        timetable: Timetable | None = None,
    ) -> None:
        n = len(schema.variables)
        self.spec = spec
        self.method = method = as_run_on(cost, method)
        self._schema = schema
        self._run = run
        self._region = region_of(spec.constraints, schema) if spec.constraints.exist else None
        self._held = np.array(cost.front.held, dtype=np.intp) if cost.front else None
        self.node = Node(spec, cost, self._held_region())
        self.size = None if spec.faults.bits else method.size(n)  # the numbers in each message, as it travels
        self._payloads = payloads_for(spec, method.size(n), method.needs.reliable)
        self._impairments = _impairments_for(spec)
        self.termination = _termination_for(spec, method)
        self.timetable = timetable or (_timetable_for(spec, method) if cost.front else None)
        self._is_saved = timetable is None
        self.verdict: Verdict | None = None
        self._round_limit = inf if spec.is_asynchronous else spec.rounds
        # Asynchronous agents count their own steps, so no one round marks the change of release.
        self._rules_from = 0 if spec.is_asynchronous else rules_from
        self._task_from = max(self._rules_from, spec.dynamics.last_change if spec.dynamics else 0)
        self._sent: object = None  # what the method has sent in this round
        self._unchecked_fields = spec.options.log_state
        self._silence = None if method.needs.reliable else Silence(spec.in_neighbours)

        start = self._feasible_start(starting_point(spec, n))
        self._x0 = self._held_part(start)
        self._front = self._front_problem(start)
        cost.start = self._x0
        # The private variables of a user's method are those of its last prox. They are kept beside its own fields.
        self._keeps_prox = method.takes.private and isinstance(cost, CoupledCost)
        self._private_field = "_private" if self._keeps_prox else "private"
        if self._keeps_prox:
            check_for_prox(spec.method, schema)
        self._own_constraints: OwnConstraints | None = None
        if region := self.node.region:
            cost.keep_within(region.lower, region.upper)
            if spec.constraints.own_linear or spec.constraints.own_nonlinear:
                box = Box(region.lower, region.upper)
                self._own_constraints = OwnConstraints(spec.constraints, schema, self._x0, box, self._held)
        self._arithmetic = _arithmetic_for(spec, method, run, keyring)
        self.worker: Worker | None = None
        self.root: Root | None = None
        self.state = State(x=self._x0)
        try:
            self._begin_task(spec.tree, view=0)
            self.state = method.start(self.node, self._x0.copy())
            self._keep_prox()
            self._serve_task(None)
        except Exception as error:
            self._fail(error)

    def _held_part(self, x: Array) -> Array:
        return x if self._held is None else x[self._held]

    def _held_region(self) -> Region | None:
        if self._region is None or self._held is None:
            return self._region
        return self._region.without_rows().subset(self._held)

    def _front_problem(self, start: Array) -> FrontProblem | None:
        if not (front := self.node.cost.front):
            return None
        region = self._region and self._region.scaled(self.spec.facts.agents)
        is_inequality = np.array(inequalities_of(self._schema), dtype=bool)
        return FrontProblem.of(front, start, region, is_inequality, is_root=self.spec.tree.parent is None)

    def _feasible_start(self, x0: Array) -> Array:
        """Returns a start inside the shared constraints. A method that keeps its own iterates starts where it was told
        to.
        """
        region = self._region
        if not (region and isinstance(self.method, TaskMethod)):
            return x0
        if self._schema.response:
            return feasible_point(region, x0)
        x0 = starting_point_in(region, x0)
        try:
            self.node.cost.check_at(self._held_part(x0))
        except (NotFinite, OutsideDomain):  # as a logarithm is on its bound
            return inside_bounds(region, x0, START_MARGIN * np.maximum(np.abs(x0), 1.0))
        return x0

    def _begin_task(self, tree: Tree, view: int) -> None:
        """Takes this place in the spanning tree, with no memory of any earlier sums."""
        spec = self.spec
        node = self.node
        front = self._front
        start = front.start if front else self._x0
        n = len(start)
        self.worker = self.root = None
        if tree.members == 0 or not (spec.tolerance or isinstance(self.method, TaskMethod)):
            return
        sums: TreeSums
        if self.method.needs.reliable and not spec.dynamics:
            sums = ReliableSums(spec, tree, self._arithmetic)
        else:
            sums = RepeatedSums(spec, tree, self._arithmetic, view)
        oracle = LocalOracle(
            node.cost, len(front.places.held) if front else n, self._own_constraints, spec.index, front
        )
        extension = extension_of(node.cost)
        has_to_sum_hessian = needs_hessian(spec, node.cost.is_conic or front is not None)
        room = largest_note(self.method, n, has_to_sum_hessian, extension.further_sums)
        # Other methods' terms may depend on the round, and a repeated query may be given up.
        may_work_early = isinstance(self.method, TaskMethod) and not sums.repeats
        # On a timetable no agent waits for the deepest, so each works out its term once it has passed the question on.
        lead = min(tree.lead or 0, 1) if self.timetable else tree.lead
        # With a strong reference back to the solver, each solve of a control loop would stay in memory, with its
        # factorisations, until Python's next full garbage collection.
        adopt = partial(Solver._adopt, weakref.proxy(self))
        self.worker = Worker(sums, oracle, adopt, room, lead if may_work_early else None)
        first_query = self.method.first_query(oracle) if isinstance(self.method, TaskMethod) else None
        if (first_query := extension.first_query or first_query) is not None:
            self.worker.begin_unasked(first_query)
        if sums.is_root:
            members = tree.members or spec.facts.agents
            context = TaskContext(
                cost=node.cost,
                members=members,
                tolerance=spec.tolerance,
                region=node.region and (front.region if front else node.region.scaled(members)),
                has_private_constraints=spec.constraints.any_private,
                full_hessian=sums_full_hessian(self.method, n, has_to_sum_hessian),
                masked=is_masked(self.method),
                coupling_inequalities=inequalities_of(self._schema),
                front=front,
            )
            self.root = Root(self.worker, self.method, context, start, spec.rounds, self._is_saved)

    def _keep_prox(self) -> None:
        """It takes them out of the cost, which several trials of a comparison may share."""
        cost = self.node.cost
        if isinstance(cost, CoupledCost) and cost.last_private is not None:
            setattr(self.state, self._private_field, cost.last_private)
            cost.last_private = None

    def _adopt(self, estimate: Array) -> None:
        if isinstance(self.method, TaskMethod):
            self.method.follow(self.state, estimate)

    @property
    def measure(self) -> float:
        """This agent's latest view of the relative error."""
        query = self.worker.query if self.worker else None
        if type(query) is CheckEstimate:
            return query.relative_error(self.state.x)
        if self.root and (error := self.root.error) < inf:
            return error
        return float(getattr(self.state, "measure", inf))

    def logged_state(self) -> bytes:
        """Returns the fields of the method's state that the log is to get, as JSON. It is empty if there are none."""
        names = self.spec.options.log_state
        return encode_fields(self.method, self.state, names) if names else b""

    def outgoing(self) -> Post:
        """Opens the next round, and returns its messages."""
        self.node.round += 1
        if self.timetable:
            return self._compose_on(self.timetable)
        return self._compose(method_sends=True)

    def _compose_on(self, timetable: Timetable) -> Post:
        """Returns the notes that are due. The method itself sends nothing."""
        due: dict[int, Message | None] = dict.fromkeys(self.spec.out_neighbours)
        receivers = timetable.receivers(self.node.round)
        notes = self.worker.sums.notes() if receivers and self.worker else {}
        for receiver in receivers:
            note = notes.get(receiver)
            if self.termination.state.stop:
                note = self.termination.with_news(note)
            due[receiver] = round_message(self._run, self.spec.index, self.node.round, NOTHING, note)
        return Post(round_message(self._run, self.spec.index, self.node.round, NOTHING), due)

    def _compose(self, method_sends: bool) -> Post:
        """Returns the method's values, with the notes of the sums and of the end that ride on them."""
        termination = self.termination
        self._sent = None
        if method_sends and not termination.state.frozen:
            try:
                self._sent = self.method.send(self.node, self.state)
                if self._keeps_prox:
                    self._keep_prox()
            except Exception as error:
                self._fail(error)
        values, values_by_receiver = self._payloads.pack(self._sent)
        if impaired := self._impairments:
            values = impaired.sent(values, self.node.round)
            values_by_receiver = {to: impaired.sent(own, self.node.round) for to, own in values_by_receiver.items()}
        notes = self.worker.sums.notes() if self.worker else {}
        news = None
        if termination.state.stop:
            news = termination.with_news(None)
            notes = {receiver: termination.with_news(note) for receiver, note in notes.items()}
        common = Message(self._run, ROUND, self.spec.index, self.node.round, values, b"", news)
        if not (notes or values_by_receiver):
            return Post(common, {})
        special: dict[int, Message | None] = {
            receiver: replace(common, values=values_by_receiver.get(receiver, values), note=notes.get(receiver, news))
            for receiver in (*values_by_receiver, *notes)
        }
        return Post(common, special)

    def farewell(self) -> Message | None:
        """Returns what an agent that has ended repeats, where a neighbour may not have heard of the end."""
        note = self.termination.farewell() if self.verdict not in (None, "left") else None
        return round_message(self._run, self.spec.index, self.node.round + 1, NOTHING, note) if note else None

    def advance(self, heard: Sequence[Message | None]) -> None:
        """Closes the round, given each in-neighbour's message, or None where it was lost."""
        self._update(heard, method_receives=not self.timetable or bool(self._unchecked_fields))
        self._close_round(())

    def _update(self, heard: Sequence[Message | None], method_receives: bool) -> None:
        """Hands the values to the method, and the notes to the sums and to termination."""
        values = []
        has_notes = False
        for message in heard:
            values.append(message.values if message else None)
            if message and message.note:
                has_notes = True
                self._hear(message.sender, message.note)
        if self.termination.state.frozen:
            return
        if self._impairments:
            values = self._impairments.received(values, self.node.round)
        self.node.arrivals = values
        if self._silence:
            self._silence.note(values)
        try:
            if method_receives:
                self.method.receive(self.node, self.state, self._sent, self._payloads.inbox(values))
                if self._keeps_prox:
                    self._keep_prox()
                if self._unchecked_fields:
                    check_fields(self.method, self.state, self._unchecked_fields)
                    self._unchecked_fields = None
            x = self.state.x
            if x.shape != self._x0.shape:
                raise AgentError(f"its method left state.x with shape {x.shape}, where {self._x0.shape} is due.")
            if not x.dot(x) < RUNAWAY:
                self._announce("diverged")
            elif self.worker and (has_notes or self.root or self.worker.sums.state.is_open):  # or nothing is to do
                self._serve_task([message.note if message else None for message in heard] if has_notes else None)
        except Exception as error:
            self._fail(error)

    def _hear(self, sender: int, note: Note) -> None:
        if (result := self.termination.hear(sender, note)) and len(x := as_vector(result)) == len(self._x0):
            self.state.x = x

    def _serve_task(self, notes: Sequence[Note | None] | None) -> None:
        """Adds this agent's term to the open sum. At the root, it also moves the task on."""
        round_ = self.node.round
        if not self.worker or round_ < self._task_from:
            return
        if notes:
            self.worker.listen(notes)
        if not self.timetable or self.timetable.adds_in(round_):
            total = self.worker.answer(self.state.x, vars(self.state).get(self._private_field))
            is_open = self.root and not self.termination.state.stop
            if self.root and is_open and (verdict := self.root.advance(total, self.state, round_)):
                self._announce(verdict)
        self.worker.keep_pace(self.state.x)

    @property
    def idle_rounds(self) -> float:
        """For how many rounds a method that sends only sums would do nothing, or only send empty messages.

        That holds unless a note comes. `pass_over` may then stand for those rounds.
        """
        stop = self.termination.state.stop
        if not self.worker or (stop and not self.timetable) or (self.root and not self.root.is_idle):
            return 0
        last_round = min(self._round_limit, stop.last_round if stop else inf)
        rounds = min(self.worker.rounds_until_term, last_round - self.node.round - 1)
        if self.timetable:
            return min(rounds, self.timetable.free_rounds(self.node.round))
        return 0 if self.worker.sums.has_notes or self.worker.sums.is_due else rounds

    def pass_over(self, rounds: int) -> None:
        assert self.worker
        self.node.round += rounds
        self.worker.pass_over(rounds)

    def _fail(self, error: Exception) -> None:
        """Numbers that have broken down end the run with a verdict. Any other error is the agent's failure."""
        if isinstance(error, AgentError | InputError | MemoryError):
            raise error
        if not isinstance(error, NotFinite | np.linalg.LinAlgError):
            raise AgentError(f"its method raised an error:\n{users_traceback(error)}") from None
        self._announce("not-finite" if isinstance(error, NotFinite) else "diverged")

    def run_out_of_time(self) -> None:
        """Ends the run at all agents, unless it is already ending."""
        if not self.termination.state.stop:
            self._announce("time-limit")

    def _announce(self, verdict: Verdict) -> None:
        """Starts the news of the end, with a last round that leaves it the time to reach every agent."""
        hops = self.spec.facts.depth if self.root else self.spec.facts.diameter
        if self.timetable:
            hops = self.timetable.hops_of_news(self.node.round)
        # A resumed run must not end before its log does.
        last_round = max(self.node.round + self.method.needs.delivery.notice(hops), self._rules_from)
        has_result = self.root and self.root.solution and isinstance(self.method, TaskMethod) and not self._front
        result = as_bytes(self.state.x) if has_result else b""
        self.termination.announce(Announcement(last_round, verdict, self.spec.index), result)

    def _close_round(self, neighbours: Sequence[int]) -> None:
        """Ends the run here if its time has come. `neighbours` are those who must first acknowledge the end."""
        stop = self.termination.state.stop
        at_limit = self.node.round >= self._round_limit
        if stop and (at_limit or self.termination.may_end(self.node.round, neighbours)):
            self.verdict = stop.verdict
            if stop.verdict == "converged" and not isinstance(self.method, TaskMethod):
                self._end_on_checked_estimate()
        elif at_limit:
            self.verdict = "round-limit"

    def _end_on_checked_estimate(self) -> None:
        if not self.worker:  # it was to leave, and is no part of the answer
            return
        if passed := self.worker.oracle.recall(PassedPrivate):
            self.state.x = passed.estimate
            setattr(self.state, self._private_field, passed.private)
            return
        check = self.worker.query
        x = check.estimate_to_end_on(self.worker.oracle, self.state.x) if isinstance(check, CheckEstimate) else None
        if x is None:
            self.verdict = "round-limit"
        else:
            self.state.x = x

    def ending(self) -> Ending:
        """Returns how the rounds ended. Before a verdict, that is as if they had run out."""
        stop = self.termination.state.stop
        by = stop.by if stop else self.spec.index
        ending = Ending(
            self.verdict or "round-limit", by, self.node.round, self._has_got_far_worse(), agent=self.spec.index
        )
        ending = replace(ending, unheard=[(sender, self.spec.index) for sender in self.unheard()])
        if self.root:
            ending = with_solution(ending, self.root.context, self.root.solution, self.spec.constraints, self._schema)
        if self._front and self.worker:
            ending = with_front(ending, self.worker.oracle, self.spec, self._schema, self.state.x)
        cost = self.node.cost
        without_jacobian = self._own_constraints.without_jacobian if self._own_constraints else []
        ending = replace(ending, differenced=cost.differenced, differenced_constraints=without_jacobian)
        if isinstance(cost, CoupledCost) and (private := self.private_variables()) is not None:
            ending = replace(ending, private=cost.private_by_name(private))
        if not self.worker:
            return ending
        # A baseline's estimate has no multipliers. Those of the stopping rule's answer suit it once it has converged.
        has_duals = isinstance(self.method, TaskMethod) or ending.verdict == "converged"
        if isinstance(cost, CoupledCost) and has_duals and (point := proposed_point(self.worker.oracle)):
            ending = replace(ending, duals=cost.duals_by_name(point.z))
        if not is_masked(self.method):
            ending = with_flaws(ending, self.worker.oracle, self.spec, self.node.region, self.state.x)
        ending = extension_of(cost).with_findings(ending, self.worker.oracle)
        return with_constraints(ending, self.worker.oracle, self.state.x)

    def private_variables(self) -> Array | None:
        """Returns the agent's private variables as they now stand, with CVXPY's auxiliaries."""
        if isinstance(self.method, TaskMethod):
            return private_variables(self.worker.oracle) if self.worker else None
        return getattr(self.state, self._private_field, None)

    def unheard(self) -> list[int]:
        """Returns the in-neighbours whose messages have long been lost."""
        return self._silence.unheard(self.node.round) if self._silence else []

    def _has_got_far_worse(self) -> bool:
        if self.verdict != "round-limit" or not self.spec.tolerance or self.node.cost.is_conic:
            return False
        if is_masked(self.method):  # it would tell of this agent's own cost
            return False
        first = self.node.cost.value(self._x0)
        last = self.node.cost.trial_value(self.state.x)
        return not isfinite(last) or last > first + _FAR_WORSE * abs(first) > first

    def snapshot(self) -> SolverState:
        """Returns all that `restore` needs. It is taken between two rounds."""
        return SolverState(
            round=self.node.round,
            method=vars(self.state),
            last_heard=self._payloads.last_heard,
            verdict=self.verdict,
            termination=self.termination.state,
            worker=self.worker.snapshot() if self.worker else None,
            root=self.root.snapshot() if self.root else None,
        )

    def restore(self, saved: SolverState) -> None:
        self.node.round = saved.round
        self.state = State(**saved.method)
        self._payloads.last_heard = saved.last_heard
        self.verdict = saved.verdict
        self.termination.state = saved.termination
        if self.worker and saved.worker:
            self.worker.restore(saved.worker)
        if self.root and saved.root:
            self.root.restore(saved.root)
