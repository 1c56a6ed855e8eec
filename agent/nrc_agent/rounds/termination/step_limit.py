"""The limit on steps in an asynchronous run, where each agent reaches it at another time.

It is a convergecast: an agent tells its parent once it and all its children have taken the most steps.
"""

from msgspec.structs import replace

from nrc_agent.spec import Tree
from nrc_protocol.messages import Note


class StepLimit:
    def __init__(self, limit: int, tree: Tree) -> None:
        self._limit = limit
        self.tree = tree
        self._spent: set[int] = set()  # the children that have said so

    def hear(self, sender: int, note: Note) -> None:
        if note.spent:
            self._spent.add(sender)

    def is_reached(self, steps: int) -> bool:
        """By this agent, which has taken that many, and by all below it. At the root, that is by everyone."""
        is_in_tree = self.tree.members != 0
        return is_in_tree and steps >= self._limit and self._spent.issuperset(self.tree.children)

    @staticmethod
    def with_news(note: Note | None) -> Note:
        return replace(note or Note(), spent=True)
