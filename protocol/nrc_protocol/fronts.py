"""What an agent is told where each entry of x travels only among the agents who hold it."""

from msgspec import Struct


class Front(Struct, frozen=True):
    """One agent's part in an elimination along the spanning tree. nrc_agent/elimination has the method.

    Each list has places in the schema's `variables`, in rising order.

    - `held`: the entries that its own problem uses. Its estimate has these, and no others.
    - `entries`: its *front*, which is what it holds and what its children pass up. A variable of a CVXPY problem that
      no other agent holds is left out, because it is solved for as a private one.
    - `separator`: the entries of the front that cross the link to its parent. It eliminates the others. The root passes
      its whole front to its task.
    - `below`: each child's separator.
    - `beside`: for a method that sends over every link, the entries that it exchanges with each neighbour.
    """

    held: list[int]
    entries: list[int]
    separator: list[int]
    below: dict[int, list[int]]
    beside: dict[int, list[int]] = {}

    @property
    def widest_link(self) -> int:
        return max(map(len, (self.separator, *self.below.values())))
