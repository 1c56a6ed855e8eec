"""Logistic regression: kind = "logistic"."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nrc_agent.arrays import Array
from nrc_agent.costs.family import Likelihood, LinearFamily
from nrc_agent.costs.rows import RowCost
from nrc_agent.costs.share import Rows
from nrc_agent.data.cells import show_label, to_label
from nrc_agent.errors import InputError, listing, quoted
from nrc_protocol.control import Label, Schema, Tally

_MANY_ROWS = 1_000  # from which several vectorised passes are quicker than one of logaddexp


class LogisticCost(RowCost):
    """log(1 + exp(-y t)), with y = ±1."""

    def loss(self, t: Array) -> Array:
        against = -self.response * t
        if len(against) < _MANY_ROWS:
            return np.logaddexp(0.0, against)
        return np.asarray(np.maximum(against, 0.0) + np.log1p(np.exp(-np.abs(against))))

    def derivatives(self, t: Array) -> tuple[Array, Array]:
        against = -self.response
        odds = np.exp(np.minimum(against * t, 700.0))
        total = odds + 1.0
        first = odds / total
        return against * first, first / total

    def falling_side(self) -> Array:
        return self.response

    def majorant(self, t: Array) -> Array:
        size = np.maximum(np.abs(t), 1e-6)
        return np.asarray(np.tanh(size / 2) / (2 * size))


@dataclass(frozen=True)
class Logistic(LinearFamily):
    positive: bool | float | str | None = None  # the class that is +1; by default the greater
    labelled: ClassVar[bool] = True
    ratio: ClassVar[str] = "odds ratio"
    endless_fit: ClassVar[str] = "the classes are separable, wholly or for some of the rows"

    def cost(self, rows: Rows, schema: Schema) -> LogisticCost:
        return LogisticCost(rows, self.gamma, self.has_intercept)

    def mean(self, t: Array) -> Array:
        return np.exp(-np.logaddexp(0.0, -t))

    def likelihood(self, loss: float, tally: Tally, n: int) -> Likelihood:
        return Likelihood(-loss, 2 * loss)

    def encode(self, response: Array) -> Array:
        return 2.0 * response - 1.0

    def check_classes(self, place: str, response: str, classes: Sequence[Label]) -> None:
        if len(classes) > 2:
            raise InputError(
                f"{place}: a logistic cost needs two classes, but the target {quoted(response)} has {len(classes)} "
                f"values ({listing([show_label(label) for label in classes], 5)}). "
                'Mend the labels, choose another target, or use kind = "multinomial" or "least-squares".'
            )

    def order_classes(self, place: str, response: str, classes: Sequence[Label]) -> list[Label]:
        self.check_classes(place, response, classes)
        shown = [show_label(label) for label in classes]
        if len(classes) < 2:
            raise InputError(
                f"{place}: a logistic cost needs two classes, but the target {quoted(response)} is {quoted(shown[0])} "
                "in every row. Choose another target, or add rows of the other class."
            )
        chosen = classes[1] if self.positive is None else to_label(str(self.positive))
        if chosen not in classes:
            raise InputError(
                f"cost.positive is {quoted(self.positive)}, but {quoted(response)} holds {listing(shown)}. Name one."
            )
        return sorted(classes, key=lambda label: label == chosen)

    def describe_classes(self, classes: Sequence[str]) -> str:
        return f"{quoted(classes[1])} is +1, {quoted(classes[0])} is -1"

    def modelled(self, classes: Sequence[str]) -> str:
        return classes[1]
