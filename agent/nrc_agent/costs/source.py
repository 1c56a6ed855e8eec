"""From an agent's share to its cost."""

import hashlib
import hmac
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

from nrc_agent.common.usercode import source_file
from nrc_agent.costs.base import Cost
from nrc_agent.costs.digest import digest_of
from nrc_agent.costs.share import Function, Numbers, Share
from nrc_protocol.control import KeyedDigest, Schema
from nrc_protocol.fronts import Front

# A digest of the first release had room for this many constants of a cost, between the rows and their roles.
CONSTANTS_IN_A_DIGEST = 4


class CostSource(ABC):
    """An agent gets its cost in two steps. It opens what it holds, and later builds on what all agents have agreed."""

    schema: Schema  # It says what the entries of x stand for, as far as this agent knows.
    is_conic = False

    @abstractmethod
    def build(self, agreed: Schema) -> Cost: ...

    def build_part(self, agreed: Schema, front: Front) -> Cost:
        """Returns the cost as a function of only the entries that the agent holds."""
        raise NotImplementedError(f"{type(self).__name__} needs the whole of x")

    def build_with(self, agreed: Schema, front: Front | None) -> Cost:
        return self.build_part(agreed, front) if front else self.build(agreed)

    @property
    def size(self) -> int | None:
        """The number of variables, or None if other agents have a say in it."""
        return len(self.schema.variables)

    def further_sums(self, n: int) -> int:
        """Returns a bound on the `further_sums` of its cost's extension."""
        return 0

    @cached_property
    @abstractmethod
    def digest(self) -> str:
        """It changes whenever the numbers or the code behind the cost do. Checkpoints hold it, so its form is fixed."""

    def left_out(self) -> list[int]:
        """Returns the counts of rows that are not in the cost, and yet are in the sums."""
        return [0]

    def keyed_digest(self, key: bytes) -> KeyedDigest:
        """Returns the form of the digest that may leave the agent."""
        content = " ".join(["data", self.digest, *map(str, self.left_out())])
        value, key_id = (hmac.digest(key, text.encode(), "sha256").hex() for text in (content, "id"))
        return KeyedDigest(value, key_id)

    def notices(self) -> list[str]:
        """Returns the warnings for the agent's own log. Under masks, the coordinator is not told all of them."""
        return []

    def summary(self) -> list[str]:
        """Returns what `nrc check` says about a holding that only this agent opens."""
        return []


class FunctionSource(CostSource):
    def __init__(self, share: Share, make_cost: Callable[[], Cost]) -> None:
        assert share.schema
        self._holding = share.holding
        self._make_cost = make_cost
        self.schema = share.schema

    @cached_property
    def digest(self) -> str:
        holding = self._holding
        if isinstance(holding, Function):
            path = source_file(holding.reference, holding.folder)
            return hashlib.sha256(path.read_bytes() if path and path.is_file() else b"").hexdigest()
        constants = list(holding.values.values()) if isinstance(holding, Numbers) else []
        no_rows = [None, None]
        return digest_of([*no_rows, *constants, *[None] * (CONSTANTS_IN_A_DIGEST - len(constants))])

    def build(self, agreed: Schema) -> Cost:
        return self._make_cost()
