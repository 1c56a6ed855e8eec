"""How an agent that builds its own CVXPY problem describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Local:
    """One agent's part of a problem. A scenario with kind = "cvxpy" names a function that returns one.

    Args:
        problem: Its CVXPY problem, with its own constraints.
        shared: Those of its variables that other agents have too. They are matched by their CVXPY names.
        coupling: Its term of each coupling constraint, by name. The left sides add up over the agents, and so do the
            right sides. It may leave a constraint out.

    >>> import cvxpy, nrc
    >>> power = cvxpy.Variable(name="power")
    >>> local = nrc.Local(cvxpy.Problem(cvxpy.Minimize(power**2)), coupling={"balance": power == 3})
    >>> list(local.coupling)
    ['balance']
    """

    problem: Any
    shared: Sequence[Any] = ()
    coupling: Mapping[str, Any] = field(default_factory=dict)
