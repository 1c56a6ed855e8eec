"""In which rounds the links of the spanning tree carry a message, for a method that sends nothing but its task's sums.

A pass takes twice the tree's depth, and the root begins the next at once. A question goes down one level in each round,
and the answers then come up one level in each round. Both ends of a link know when its two messages are due, so in all
other rounds nothing need cross it. A link's bytes for each pass then do not grow with the depth of the tree.
"""

from nrc_agent.spec import Spec

# News that has just missed an answer waits for a pass, goes up in the next, and then goes down in half a pass.
_DEPTHS_FOR_NEWS = 5


class Timetable:
    """It is one agent's. Rounds are counted from 1, and the first pass begins in round 1.

    If it `begins_with_answers`, the first question needs no asking, and that pass is only the way up.
    """

    def __init__(self, spec: Spec, begins_with_answers: bool = False) -> None:
        assert spec.tree.lead is not None
        self._tree = spec.tree
        self._depth = spec.facts.depth
        self.period = 2 * self._depth
        self.level = self._depth - spec.tree.lead
        skipped = self._depth if begins_with_answers else 0
        self._asked = self.level - skipped  # In this round of each pass its question comes.
        self._adding = self.period - self.level - skipped  # In this one its children's answers come.
        duties = {self._asked, self._adding, self._adding + 1}
        if spec.tree.children:
            duties.add(self._asked + 1)
        self._duties = tuple(duties)

    def _is_at(self, round_of_pass: int, round_: int) -> bool:
        return (round_ - round_of_pass) % self.period == 0

    def adds_in(self, round_: int) -> bool:
        """Whether the agent adds its term at the end of that round. The root then asks its next question."""
        return self._is_at(self._adding, round_)

    def senders(self, round_: int) -> list[int]:
        tree = self._tree
        if tree.parent is not None and self._is_at(self._asked, round_):
            return [tree.parent]  # Only at the deepest level is this also the round for adding, and it has no children.
        return tree.children if self.adds_in(round_) else []

    def receivers(self, round_: int) -> list[int]:
        tree = self._tree
        if tree.parent is not None and self.adds_in(round_ - 1):
            return [tree.parent]
        return tree.children if self._is_at(self._asked + 1, round_) else []

    def free_rounds(self, round_: int) -> int:
        """Returns how many rounds follow that one before the agent must next receive, add or send."""
        return min([(duty - round_ - 1) % self.period for duty in self._duties])

    def hops_of_news(self, round_: int) -> int:
        """Returns the rounds in which news that the agent has in that round is sure to reach all agents."""
        is_passed_down_at_once = self._tree.parent is None and self.adds_in(round_)
        return self._depth if is_passed_down_at_once else _DEPTHS_FOR_NEWS * self._depth
