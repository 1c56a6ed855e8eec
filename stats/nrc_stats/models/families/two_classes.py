"""What the classifiers of two classes share. Their costs take the response as ±1."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from nrc_agent.common.arrays import Array
from nrc_agent.common.errors import DataError, InputError, listing, quoted
from nrc_agent.common.user_text import name_key
from nrc_protocol.control import Label
from nrc_stats.models.family import LinearFamily
from nrc_stats.tables.cells import show_label, to_label


@dataclass(frozen=True)
class TwoClassFamily(LinearFamily, ABC):
    positive: bool | float | str | None = None  # the class that is +1; by default the second

    labelled: ClassVar[bool] = True
    title: ClassVar[str]  # in messages

    def encode(self, response: Array) -> Array:
        return 2.0 * response - 1.0

    def check_classes(self, place: str, response: str, classes: Sequence[Label]) -> None:
        if len(classes) > 2:
            raise DataError(
                f"{place}: a {self.title} cost needs two classes, but the target {quoted(response)} has {len(classes)} "
                f"values ({listing([show_label(label) for label in classes], 5)}). "
                'Mend the labels, choose another target, or use kind = "multinomial" or "least-squares".',
                f"the target {quoted(response)} has more than two classes. Choose another target, or another family.",
            )

    def order_classes(self, place: str, response: str, classes: Sequence[Label]) -> list[Label]:
        self.check_classes(place, response, classes)
        shown = [show_label(label) for label in classes]
        if len(classes) < 2:
            raise InputError(
                f"{place}: a {self.title} cost needs two classes, but the target {quoted(response)} is "
                f"{quoted(shown[0])} in every row. Choose another target, or add rows of the other class."
            )
        chosen = classes[1]
        if self.positive is not None:
            as_text = name_key(str(self.positive))  # a code such as 042 is held so
            chosen = as_text if as_text in classes else to_label(str(self.positive))
        if chosen not in classes:
            raise InputError(
                f"cost.positive is {quoted(self.positive)}, but {quoted(response)} holds {listing(shown)}. Name one."
            )
        return sorted(classes, key=lambda label: label == chosen)

    def describe_classes(self, classes: Sequence[str]) -> str:
        return f"{quoted(classes[1])} is +1, {quoted(classes[0])} is -1"

    def modelled(self, classes: Sequence[str]) -> str:
        return classes[1]
