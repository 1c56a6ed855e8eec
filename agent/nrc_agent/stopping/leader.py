"""The root's part of the stopping rule: it runs the search for x*, and reaches the verdict."""

from math import inf

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.aggregation.tree_sums import as_bytes
from nrc_agent.arrays import Array, norm, scale_of
from nrc_agent.costs.centring import Centring
from nrc_agent.methods.base import Method, State, TaskMethod, is_masked
from nrc_agent.methods.node import Node
from nrc_agent.spec import Spec
from nrc_agent.stopping.referee import CHECK, COLUMNS, FINAL, Referee
from nrc_agent.tasks.newton.choice import search_for
from nrc_agent.tasks.newton.damped import Search, SearchState, first_points
from nrc_agent.tasks.newton.problem import Finding, Problem
from nrc_protocol.control import Ending, Tally
from nrc_protocol.messages import Question, Verdict

_AT_REST = 1e-4  # a step of the method, relative to the size of x, at which the search begins
_LOOSEST = 1e-4  # x* is found at least this well, whatever the tolerance
_WITHOUT_TOLERANCE = 1e-6
_STANDARDISED = 1e-3  # no coefficient may be off by more than this, in units in which all are alike
_POLISHING_PASSES = 5  # if the search needs more, its estimate is better than the method's
_PROVEN: tuple[Verdict, ...] = ("not-convex", "collinear", "separable")
_HARMLESS: tuple[Verdict, ...] = ("converged", "precision", "stalled", "singular")


class LeaderState(Struct):
    means: Array | None = None  # None until the columns have been summed
    search: SearchState | None = None
    passes: int = 0
    finding: Finding | None = None  # of the last search
    retry_at: int | None = 0  # the round from which a search may begin; None once x* is known
    last_x: Array | None = None
    tally: Tally | None = None


class Leader:
    """A TaskMethod method ends on the x* that the search finds. With any other, each agent's own estimate must then
    pass a check against it, so that the method's iterates stay as they are."""

    def __init__(self, referee: Referee, node: Node, method: Method, x0: Array, spec: Spec, members: int) -> None:
        self._referee, self._node, self._x0, self._rounds = referee, node, x0, spec.rounds
        self._private, self._members = spec.constraints.any_private, members
        self._masked = is_masked(method)
        self._polished = method if isinstance(method, TaskMethod) else None
        self.state = LeaderState(means=None if referee.sums.state.question else np.zeros(0))
        self._search: Search | None = None

    @property
    def error(self) -> float:
        """The search's latest view of the relative error."""
        if self._search:
            return self._search.error
        return self.state.finding.error if self.state.finding and self._polished else inf

    @property
    def has_begun(self) -> bool:
        return bool(self._search or self.state.finding)

    def _problem(self) -> Problem:
        assert self.state.means is not None
        tolerance, cost = min(self._node.tolerance, _LOOSEST), self._node.cost
        goal, whole = (tolerance, tolerance or _WITHOUT_TOLERANCE) if self._polished else (None, tolerance / 4)
        centring, dense = Centring(self.state.means, cost.blocks), self._referee.dense
        standard_errors = (
            bool(self._polished) and dense and cost.is_likelihood and not (cost.penalised or self._node.region)
        )
        region = self._node.region and self._node.region.scaled(self._members)
        return Problem(
            centring, dense, cost.penalised, goal, whole, standard_errors, region, self._private, cost.intercepts
        )

    def advance(self, total: Array | None, state: State) -> Verdict | None:
        """Once a round, with the sum that has come in, if any. Returns a verdict when the run should end."""
        own, question = self.state, self._referee.sums.state.question
        if total is not None and question:
            if question.kind == CHECK:
                return "converged"
            if question.kind == COLUMNS:
                sums, counts = np.split(total, [-len(Tally.__struct_fields__)])
                own.means, own.tally = self._node.cost.means(sums), Tally(*counts.tolist())
                if not own.tally.events and (self._polished or self._node.tolerance):
                    own.finding, own.retry_at = Finding("no-events", state.x), None
                    return "no-events"
            elif self._search:
                self._search.feed(total)
                return self._go_on(self._search, state)
        if not self._search and own.means is not None and (guesses := self._guesses(state)):
            problem, trusted = self._problem(), self._polished and self._polished.is_active(state)
            points = [problem.centring.from_user(guesses[0])] if trusted else first_points(problem, guesses)
            self._search, own.passes = search_for(problem).starting(problem, points), 0
            self._go_on(self._search, state)
        return None

    def _guesses(self, state: State) -> list[Array]:
        """Where to begin a search, or nothing if it is not yet time."""
        own, round_ = self.state, self._node.round
        if own.retry_at is None or round_ < own.retry_at:
            return []
        if self._polished:
            late = self._referee.sums.repeats and 2 * round_ >= self._rounds
            return self._polished.guesses(state, self._x0) or [state.x, self._x0] * late
        last, own.last_x = own.last_x, state.x.copy()
        at_rest = last is not None and norm(state.x - last) <= max(_AT_REST, self._node.tolerance) * scale_of(state.x)
        return [state.x, self._x0] if (at_rest and round_ > 2) or 2 * round_ >= self._rounds else []

    def _ask(self, kind: str, vector: Array, state: State, estimate: Array | None = None) -> None:
        sums, means, last = self._referee.sums, self.state.means, self._referee.sums.state.question
        assert means is not None
        told, news = b"" if estimate is None else as_bytes(estimate), sums.repeats or not last or not last.number
        self._referee.take_up(sums.numbered(Question(1, kind, as_bytes(vector), told, as_bytes(means) * news)), state)

    def _go_on(self, search: Search, state: State) -> Verdict | None:
        own, polished = self.state, self._polished
        if search.ask:
            own.passes += 1
            leads = polished and (own.passes > _POLISHING_PASSES or not polished.is_active(state))
            news = (
                leads
                and own.passes > 1
                and (self._referee.sums.repeats or not np.array_equal(search.estimate, state.x))
            )
            self._ask(*search.ask, state, search.estimate if news else None)
            return None
        assert search.finding
        own.finding = finding = self._within_range(search) if self._masked else search.finding
        self._search, own.retry_at = None, None
        if polished:
            self._ask(FINAL, np.zeros(0), state, finding.x)
            return finding.verdict if self._node.tolerance or finding.verdict not in _HARMLESS else None
        if finding.verdict == "converged":
            self._ask(CHECK, np.concatenate((finding.x, self._bounds(search, finding))), state)
            return None
        own.retry_at = 2 * self._node.round  # the method may yet bring a better start
        return finding.verdict if finding.verdict in (*_PROVEN, "precision") else None

    def _within_range(self, search: Search) -> Finding:
        """Masked sums have a fixed range, and nothing may rest on a curvature outside it."""
        assert search.finding
        size = np.abs(search.here.diagonal)
        outside = np.flatnonzero(np.isnan(size) | ((size > 0) & (size < fixed_point.SMALLEST)))
        if len(outside) or not search.here.finite:
            return Finding("out-of-range", search.finding.x, blamed=outside[:50].tolist())
        return search.finding

    def told(self, ending: Ending) -> Ending:
        """With what the root alone knows."""
        ending, found = replace(ending, tally=self.state.tally, members=self._members), self.state.finding
        if not found:
            return ending
        ending = replace(ending, finding=found.verdict, blamed=found.blamed, error=found.error)
        return replace(ending, value=found.value, standard_errors=found.standard_errors) if self._polished else ending

    def _bounds(self, search: Search, finding: Finding) -> Array:
        """The tolerance is on the norm of x, in which a large intercept would hide a slope of the wrong sign."""
        here, centring = search.here, search.problem.centring
        root = np.sqrt(here.diagonal)
        size = norm(root * here.point) + np.sqrt(here.value_size)
        if not search.problem.has_table or not size or not root.all():
            return np.full(len(root), inf)
        return centring.bound_to_user(max(_STANDARDISED, self._node.tolerance) * size / root)

    def snapshot(self) -> LeaderState:
        self.state.search = self._search.state if self._search else None
        return self.state

    def restore(self, saved: LeaderState) -> None:
        self.state = saved
        self._search = search_for(self._problem())(self._problem(), saved.search) if saved.search else None
