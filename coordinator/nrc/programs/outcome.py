"""What `me.minimize` and `me.solve` give back."""

from dataclasses import dataclass, field

from nrc_agent.common.arrays import Array
from nrc_protocol.control import NamedValues


@dataclass(frozen=True)
class CallResult:
    """The attributes of a Result that one agent can know. `x` and `prices` are its own estimates.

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
