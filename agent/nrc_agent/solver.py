"""One agent's mathematics: a method and a stopping rule. Processes and the in-process engine both drive this."""

import random
from collections.abc import Sequence
from math import inf, isfinite
from typing import Any

import numpy as np

from nrc_agent import limits
from nrc_agent.arrays import Array
from nrc_agent.costs.base import Cost
from nrc_agent.errors import AgentError, InputError, NotFinite
from nrc_agent.methods import make_method
from nrc_agent.methods.base import Method, Node, State
from nrc_agent.methods.guarded import Guarded
from nrc_agent.spec import Spec
from nrc_agent.stopping.audit import Audit
from nrc_agent.stopping.flood import Flood
from nrc_agent.usercode import users_traceback
from nrc_protocol.messages import Note

_RUNAWAY = 1e100  # for |x|²
_GOES_ON = ("converged", "precision")  # with any other verdict the numbers are not worth another step


def starting_point(spec: Spec, n: int) -> Array:
    if isinstance(spec.x0, list) and len(spec.x0) != n:
        raise InputError(
            f"algorithm.x0 has {len(spec.x0)} entries, but x has {n} (with data: the features, then the intercept). "
            f"Give {n}, or one number for all."
        )
    x0 = np.full(n, spec.x0, dtype=float)
    if spec.x0_spread:
        draw = random.Random(f"{spec.seed} start {spec.index}").uniform
        x0 += [draw(-spec.x0_spread, spec.x0_spread) for _ in range(n)]
    return x0


def check_dimension(method: Method, spec: Spec, n: int) -> None:
    """Refuse a size of x that does not fit the method or the start."""
    if method.full_hessian and n > limits.FULL_HESSIAN_DIMENSION:
        facts = spec.facts
        memory = 4 * n * n * (20 + 3 * facts.largest_degree) * facts.agents / 2**30
        raise InputError(
            f"{spec.method['name']} works with the full Hessian, and {n:,} variables are over its limit of "
            f"{limits.FULL_HESSIAN_DIMENSION:,}: the agents would need up to {memory:,.0f} GB of memory. "
            'Use fewer features, or name = "jc", which needs only the diagonal.'
        )
    if 8 * method.size(n) > limits.MESSAGE_BYTES:
        raise InputError(f"a message would be over the limit of {limits.MESSAGE_BYTES >> 20} MiB. Use fewer variables.")
    starting_point(spec, n)


class Solver:
    """Call `outgoing` and then `advance`, once each a round, until `verdict` is set.

    An agent that sees the end announces a last round far enough ahead for all to hear of it. The earliest
    announcement wins, so all stop together.
    """

    def __init__(self, spec: Spec, cost: Cost, n: int, method: Method | None = None) -> None:
        self.spec, self.method = spec, method or make_method(spec.method)
        self.node = Node(cost, np.array(spec.weights), len(spec.targets), spec.facts, spec.seed, spec.tolerance)
        self.size = self.method.size(n)
        self.verdict: str | None = None
        self._stop: list[Any] | None = None  # the last round, the verdict, and who announced it
        self._frozen = False
        self._sent = np.zeros(self.size)
        self._last_heard = np.zeros((len(spec.sources), self.size)) if self.method.lossy else None
        self._flood: Flood | None = None
        self._audit: Audit | None = None
        self._guarded = isinstance(self.method, Guarded)
        if spec.tolerance and self._guarded:
            self._flood = Flood(spec.facts.diameter, spec.tolerance)
        elif spec.tolerance:
            self._audit = Audit(self.node, self.method, spec.tree, spec.sources, n)
        self._x0 = starting_point(spec, n)
        self.state = State(x=self._x0)
        try:
            self.state = self.method.start(self.node, self._x0.copy())
        except Exception as error:
            self._give_up(error)

    @property
    def measure(self) -> float:
        """The stopping rule's latest view of the relative error."""
        return float(self._audit.state.measure if self._audit else getattr(self.state, "measure", inf))

    def outgoing(self) -> tuple[Array, bytes, Note | None]:
        """Open the next round: its values, stopping bits and note."""
        self.node.round += 1
        if not self._frozen:
            try:
                self._sent = self.method.send(self.node, self.state)
            except Exception as error:
                self._give_up(error)
            if getattr(self._sent, "shape", None) != (self.size,):
                raise AgentError(
                    f"its method sent shape {np.shape(self._sent)}, where size(n) is {self.size}. "
                    "Return one flat array from send, and its length from size."
                )
        note = self._audit.outgoing() if self._audit else None
        if self._stop:
            note = {**(note or {}), "stop": self._stop}
        return self._sent, self._flood.state.bits if self._flood else b"", note or None

    def last_words(self) -> tuple[Array, bytes, Note] | None:
        """The last message again, with the announcement on which this agent ended."""
        return (self._sent, b"", {"stop": self._stop}) if self.verdict and self._stop else None

    def fill_gaps(self, rows: Sequence[Array | None]) -> Array:
        """A lossy method's inbox: where a message is missing, that sender's last."""
        assert self._last_heard is not None
        self._last_heard = self._last_heard.copy()
        for place, row in enumerate(rows):
            if row is not None:
                self._last_heard[place] = row
        return self._last_heard

    def advance(self, inbox: Array, bits: Sequence[bytes], notes: Sequence[Note | None] | None) -> None:
        """Close the round, given the neighbours' messages in their order. `notes` is None if none has any."""
        for note in notes or ():
            if note and "stop" in note:
                self._adopt(note["stop"])
        round_ = self.node.round
        if not self._frozen:
            try:
                self.method.receive(self.node, self.state, self._sent, inbox)
                self._watch(bits, notes)
            except Exception as error:
                self._give_up(error)
        if self._stop and round_ >= min(self._stop[0], self.spec.rounds):
            self.verdict = self._stop[1]
            if self.verdict == "converged" and self._audit and self._audit.state.vouched is not None:
                self.state.x = self._audit.final(self.state.x)
        elif round_ >= self.spec.rounds:
            self.verdict = "round-limit"

    def _watch(self, bits: Sequence[bytes], notes: Sequence[Note | None] | None) -> None:
        state, x = self.state, self.state.x
        if x.shape != self._x0.shape:
            raise AgentError(f"its method left state.x with shape {x.shape}, where {self._x0.shape} is due.")
        if not x.dot(x) < _RUNAWAY:
            self._announce("diverged")
        elif self._audit:
            self._audit.advance(x, notes)
            if self._audit.state.verdict:
                self._announce(self._audit.state.verdict)
        elif self._flood and (final := self._flood.advance(self.node.round, state.content, x, bits)) is not None:
            state.x, self._stop = final, [self.node.round, "converged", self.spec.index]
        elif self._guarded and state.verdict:
            self._announce(state.verdict)

    def _give_up(self, error: Exception) -> None:
        if isinstance(error, AgentError):
            raise error
        if not isinstance(error, NotFinite | np.linalg.LinAlgError):
            raise AgentError(f"its method raised an error:\n{users_traceback(error)}") from None
        self._announce("not-finite" if isinstance(error, NotFinite) else "diverged")

    def _announce(self, verdict: str) -> None:
        notice = self.spec.facts.diameter
        if self.method.lossy:
            notice = 4 * notice + 8
        self._adopt([self.node.round + notice, verdict, self.spec.index])

    def _adopt(self, stop: list[Any]) -> None:
        self._stop = min(self._stop or stop, stop)
        self._frozen = self._frozen or stop[1] not in _GOES_ON

    def ending(self) -> dict[str, Any]:
        """The verdict, who reached it, whether the own cost is far above where it began, and whether the last
        audit found no positive curvature."""
        worse = False
        if self.verdict == "round-limit" and self.spec.tolerance:
            first, last = self.node.cost.value(self._x0), self.node.cost.value(self.state.x)
            worse = not isfinite(last) or last > first + 100 * abs(first) > first
        by = self._stop[2] if self._stop else self.spec.index
        flat = bool(self._audit and self._audit.state.flat)
        return {"verdict": self.verdict, "by": by, "round": self.node.round, "worse": worse, "flat": flat}

    def _rule(self) -> Flood | Audit | None:
        return self._flood or self._audit

    def snapshot(self) -> dict[str, Any]:
        """All that `restore` needs, between two rounds."""
        rule = self._rule()
        return {
            "round": self.node.round,
            "state": vars(self.state),
            "rule": vars(rule.state) if rule else None,
            "rest": [self._stop, self._frozen, self._sent, self._last_heard, self.verdict],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.node.round, self.state = saved["round"], State(**saved["state"])
        if rule := self._rule():
            rule.state = State(**saved["rule"])
        self._stop, self._frozen, self._sent, self._last_heard, self.verdict = saved["rest"]
