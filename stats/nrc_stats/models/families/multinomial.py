"""Regression for several classes: kind = "multinomial"."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np

from nrc_agent.common import limits
from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import InputError, quoted
from nrc_agent.costs.rows.table_cost import UNMOVED, TableCost
from nrc_agent.costs.share import Rows
from nrc_protocol.control import Label, Schema, Tally
from nrc_stats.models.family import DataFamily, Likelihood, Predictions
from nrc_stats.tables.cells import show_label


def _softmax(t: Array) -> tuple[Array, Array, Array]:
    """For [class, row]: each probability p, 1 - p, and -log p. All keep their digits where one p is near 1."""
    top = t.argmax(axis=0), np.arange(t.shape[1])
    below = t[top] - t
    shares = np.exp(-below)
    shares[top] = 0.0
    rest = shares.sum(axis=0)
    shares[top] = 1.0
    others = 1 + rest - shares
    others[top] = rest
    return shares / (1 + rest), others / (1 + rest), below + np.log1p(rest)


class MultinomialCost(TableCost):
    """log Σₖ exp(tₖ) - t_y. The first class has t = 0, and each other a block of x."""

    def __init__(self, rows: Rows, gamma: float, classes: int, intercept: bool = True) -> None:
        self.blocks = classes - 1
        super().__init__(rows, gamma, intercept)

    def _scores(self, x: Array) -> Array:
        return np.array([np.zeros(self.rows), *map(self.design.times, x.reshape(self.blocks, -1))])

    def _own(self, by_class: Array) -> Array:
        return np.asarray(by_class[self.response.astype(int), np.arange(self.rows)])

    def _transposed(self, by_class: Array) -> Array:
        return np.concatenate([self.design.transposed_times(self.weighted(terms)) for terms in by_class[1:]])

    def value(self, x: Array) -> float:
        return float(self.weighted(self._own(_softmax(self._scores(x))[2])).sum() + 0.5 * (self.penalty * x).dot(x))

    def _derive(self, x: Array) -> tuple[Array, Array, Array]:
        chance, against, _ = _softmax(self._scores(x))
        return self._transposed(self._residuals(chance, against)) + self.penalty * x, chance[1:], against[1:]

    def _residuals(self, chance: Array, against: Array) -> Array:
        return np.where(np.arange(len(chance))[:, None] == self.response, -against, chance)

    def gradient(self, x: Array) -> Array:
        return self._derive(x)[0]

    def residuals(self, x: Array) -> Array:
        chance, against, _ = _softmax(self._scores(x))
        return self._residuals(chance, against)[1:]

    def gradient_size(self, x: Array) -> Array:
        sizes = [self.design.absolute_sums(self.weighted(terms)) for terms in self.residuals(x)]
        return np.asarray(np.concatenate(sizes) + np.abs(self.penalty * x))

    def newton(self, x: Array) -> tuple[Array, Array]:
        return self.cautious(x, 0.0)

    def cautious(self, x: Array, caution: float) -> tuple[Array, Array]:
        """The quadratic above the cost is Böhning's."""
        (gradient, chance, against) = self._derive(x)
        blocks = self.blocks
        hessian = np.empty((blocks, len(x) // blocks) * 2)
        for one, other in combinations_with_replacement(range(blocks), 2):
            second = chance[one] * (against[one] if one == other else -chance[other])
            second += caution * (((one == other) - 1 / (blocks + 1)) / 2 - second)
            hessian[one, :, other] = hessian[other, :, one] = self.design.gram(self.weighted(second))
        return gradient, self.with_penalty(hessian.reshape(len(x), -1))

    def jacobi(self, x: Array) -> tuple[Array, Array]:
        gradient, chance, against = self._derive(x)
        diagonals = [self.design.gram_diagonal(self.weighted(second)) for second in chance * against]
        return gradient, np.concatenate(diagonals) + self.penalty

    def product(self, x: Array, vector: Array) -> Array:
        chance = _softmax(self._scores(x))[0]
        change = self._scores(vector)
        return np.asarray(self._transposed(chance * (change - (chance * change).sum(axis=0))) + self.penalty * vector)

    def recede(self, direction: Array) -> tuple[int, int]:
        change = self._scores(direction)
        lead = self._own(change) - change
        rising = (lead < -UNMOVED).any(axis=0)
        return int(rising.sum()), int((~rising & (lead > UNMOVED).any(axis=0)).sum())


@dataclass(frozen=True)
class Multinomial(DataFamily):
    labelled: ClassVar[bool] = True
    ratio: ClassVar[str] = "odds ratio"
    endless_fit: ClassVar[str] = "some class never occurs in some group of rows, or the classes are separable"

    def cost(self, rows: Rows, schema: Schema) -> MultinomialCost:
        return MultinomialCost(rows, self.gamma, len(schema.classes or ()), self.has_intercept)

    def predict(self, t: Array, schema: Schema) -> Predictions:
        chance = _softmax(np.vstack((np.zeros(len(t)), t.T)))[0]
        names = schema.class_names
        return {"prediction": [names[at] for at in chance.argmax(axis=0)], **dict(zip(names, chance, strict=True))}

    def likelihood(self, loss: float, tally: Tally, n: int) -> Likelihood:
        return Likelihood(-loss)

    def block_names(self, classes: Sequence[str]) -> list[str]:
        return [f"{name}:" for name in classes[1:]]

    def check_classes(self, place: str, response: str, classes: Sequence[Label]) -> None:
        if len(classes) > limits.LEVELS:
            raise InputError(
                f"{place}: the target {quoted(response)} has {len(classes):,} classes, over the limit of "
                f'{limits.LEVELS}. Choose another target, or use kind = "least-squares" for an amount.'
            )

    def order_classes(self, place: str, response: str, classes: Sequence[Label]) -> list[Label]:
        self.check_classes(place, response, classes)
        if len(classes) < 2:
            raise InputError(
                f"{place}: a multinomial cost needs two classes or more, but the target {quoted(response)} is "
                f"{quoted(show_label(classes[0]))} in every row. Choose another target."
            )
        return list(classes)

    def describe_classes(self, classes: Sequence[str]) -> str:
        return f"{', '.join(map(quoted, classes))}; the first is the reference"
