"""Every agent's part of the stopping rule: it answers the root's questions."""

from collections.abc import Sequence
from math import inf

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from nrc_agent.aggregation.tree_sums import Sums, SumsState, as_vector
from nrc_agent.arrays import Array, norm, scale_of
from nrc_agent.constraints.private import Multipliers, OwnConstraints
from nrc_agent.methods.base import Method, State, TaskMethod
from nrc_agent.methods.node import Node
from nrc_agent.spec import Spec
from nrc_agent.tasks.newton.questions import MOST_POINTS, Ask, Respondent, probe_size
from nrc_protocol.messages import Note, Question

COLUMNS = "columns"  # for the means and the tally; every agent begins on it unasked, as question 0
CHECK = "check"  # x*, then a bound for each entry: answered, with no numbers, once the own estimate is near enough
FINAL = "final"  # it only carries the estimate to end on

_ALWAYS_DENSE = 100  # variables, up to which one Hessian costs less than the products that would replace it
_VOUCH, _KEEP = 0.6, 0.7  # shares of the tolerance. The rest is left for the error of x* itself


def wants_hessian(spec: Spec) -> bool:
    """Products would need a memory of the last probe, and constraints need the Hessian itself."""
    return spec.constraints.exist or bool(spec.dynamics and spec.dynamics.asynchronous)


def is_dense(method: Method, n: int, restricted: bool = False) -> bool:
    if isinstance(method, TaskMethod) or restricted:
        return n <= TaskMethod.DENSE_VARIABLES
    return method.full_hessian or n <= _ALWAYS_DENSE


def largest_note(method: Method, n: int, restricted: bool) -> int:
    """In numbers. One message may hold a question and an answer."""
    block = probe_size(min(n, TaskMethod.DENSE_VARIABLES), dense=True) * restricted
    return (MOST_POINTS + 2) * n + max(probe_size(n, is_dense(method, n)), block) + MOST_POINTS


class RefereeState(Struct):
    sums: SumsState
    means: Array | None
    point: Array | None
    vouched: Array | None
    distance: float
    multipliers: Multipliers | None = None
    weight: float = 1.0


class Referee:
    def __init__(self, spec: Spec, node: Node, method: Method, n: int, sums: Sums, own: OwnConstraints | None) -> None:
        self._node, self._method, self._n, self.sums = node, method, n, sums
        self.dense = is_dense(method, n, wants_hessian(spec))
        self.respondent = Respondent(node.cost, n, self.dense, own)
        self._means: Array | None = None
        self._vouched: Array | None = None  # the estimate that passed the check
        self.distance = inf  # from x*, relative to its size, once that is known
        self._column_sums = node.cost.column_sums()
        if len(self._column_sums):
            self._column_sums = np.append(self._column_sums, astuple(node.cost.tally()))
            sums.take_up(sums.numbered(Question(0, COLUMNS, b"")), len(self._column_sums), pass_on=sums.repeats)

    def listen(self, notes: Sequence[Note | None], state: State) -> None:
        if question := self.sums.listen(notes):
            self.take_up(question, state)

    def take_up(self, question: Question, state: State) -> None:
        """A question that makes no sense is passed over."""
        if question.kind == COLUMNS and len(self._column_sums):  # the root has begun again
            self.sums.take_up(question, len(self._column_sums))
            return
        ask, estimate, means = (
            Ask(question.kind, as_vector(question.vector)),
            as_vector(question.estimate),
            as_vector(question.means),
        )
        known = (
            ask.kind == FINAL
            or (ask.kind == CHECK and len(ask.vector) == 2 * self._n)
            or self.respondent.understands(ask)
        )
        if not known or len(estimate) not in (0, self._n) or len(means) not in (0, self._n):
            return
        if len(means) and not (self._means is not None and np.array_equal(means, self._means)):
            self._means = means
            self.respondent.centre(means)
        if len(estimate) and isinstance(self._method, TaskMethod):
            self._method.follow(state, estimate)
        size = None if ask.kind == FINAL else 0 if ask.kind == CHECK else self.respondent.answer_size(ask)
        self.sums.take_up(question, size)

    def answer(self, x: Array) -> Array | None:
        """Add the own term once the children's are in. The root then returns the total."""
        question = self.sums.state.question
        if not question or (question.kind != CHECK and not self.sums.is_due):
            return None
        if question.kind == CHECK:
            if not (self._is_within(x, _VOUCH) and self.sums.is_due):
                return None
            self._vouched = x.copy()
            return self.sums.add(np.zeros(0))
        if question.kind == COLUMNS:
            return self.sums.add(self._column_sums)
        return self.sums.add(self.respondent.answer(Ask(question.kind, as_vector(question.vector))))

    def _is_within(self, x: Array, share: float) -> bool:
        assert self.sums.state.question
        optimum, bounds = as_vector(self.sums.state.question.vector).reshape(2, -1)
        self.distance = norm(x - optimum) / scale_of(optimum)
        return self.distance <= share * self._node.tolerance and bool((np.abs(x - optimum) <= share * bounds).all())

    @property
    def has_vouched(self) -> bool:
        return self._vouched is not None

    def final(self, x: Array) -> Array:
        """Stopping takes a few rounds. An estimate that has left the tolerance in that time gives way to the earlier
        one that passed the check."""
        question = self.sums.state.question
        if self._vouched is None or (question and question.kind == CHECK and self._is_within(x, _KEEP)):
            return x
        return self._vouched

    def snapshot(self) -> RefereeState:
        own = self.respondent
        multipliers = own.augmented.state if own.augmented else None
        return RefereeState(
            self.sums.state, self._means, own.point, self._vouched, self.distance, multipliers, own.weight
        )

    def restore(self, saved: RefereeState) -> None:
        self.sums.state, self.respondent.point, self._vouched = saved.sums, saved.point, saved.vouched
        self.distance, self._means, self.respondent.weight = saved.distance, saved.means, saved.weight
        self.respondent.centre(np.zeros(0) if saved.means is None else saved.means, saved.multipliers)
