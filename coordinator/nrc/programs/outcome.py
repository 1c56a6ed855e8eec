"""What `me.minimize` and `me.solve` give back."""

from dataclasses import dataclass, field
from typing import Any

from nrc_agent.arrays import Array


@dataclass(frozen=True)
class CallResult:
    """The attributes of a Result that one agent can know. `x` and `prices` are its own estimates."""

    status: str
    message: str
    x: Array
    rounds: int
    variables: list[str]
    value: float | None = None
    prices: dict[str, Any] = field(default_factory=dict)
    binding: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
