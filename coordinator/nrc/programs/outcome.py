"""What `me.minimize` and `me.solve` give back."""

from dataclasses import dataclass, field

from nrc_agent.common.arrays import Array
from nrc_protocol.control import NamedValues


@dataclass(frozen=True)
class CallResult:
    """`me.minimize` and `me.solve` return this. It has the attributes of a Result that one agent can know.

    Attributes:
        status, message: As in a Result. The status may also be "time-limit".
        x, variables: This agent's own estimate, and the names of its entries.
        rounds: The rounds that the call took.
        value, prices: For `me.solve`, the objective and the coupling constraints' dual values by name.
        binding: The constraints that hold with equality at the answer.
        warnings: All that the call warned of.

    >>> import networkx, nrc
    >>> def program(me: nrc.Participant) -> nrc.CallResult:
    ...     return me.minimize(lambda x: ((x[0] - me.id) ** 2, 2 * (x - me.id), 2), x0=0)
    >>> nrc.launch(program, networkx.path_graph(2))[0].x.round(6)
    array([0.5])
    """

    status: str
    message: str
    x: Array
    rounds: int
    variables: list[str]
    value: float | None = None
    prices: NamedValues = field(default_factory=dict)
    binding: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
