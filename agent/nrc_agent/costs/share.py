"""An agent's share of the scenario's [cost]: the keys that all agents know, and what it alone holds."""

from typing import Any

import numpy as np
from msgspec import Struct

from nrc_agent.common.arrays import Array
from nrc_agent.common.keys import Tables
from nrc_agent.common.sparse import Indices, Matrix, SparseMatrix, stacked
from nrc_agent.conic.model import CoupledModel
from nrc_protocol.control import Schema


class Rows(Struct, frozen=True, tag="rows"):
    """Its rows, as the agreed columns. With one table for all agents, the coordinator has cut them out."""

    stored: Array | None  # the features, unless they are sparse
    sparse: SparseMatrix | None
    response: Array
    roles: dict[str, Array] = {}  # the offset, the weights, the event and the cluster, by their keys
    dropped: int = 0
    excluded: int = 0

    @classmethod
    def of(
        cls,
        features: Matrix,
        response: Array,
        roles: dict[str, Array] | None = None,
        dropped: int = 0,
        excluded: int = 0,
    ) -> "Rows":
        stored, sparse = (None, features) if isinstance(features, SparseMatrix) else (features, None)
        return cls(stored, sparse, response, roles or {}, dropped, excluded)

    @classmethod
    def pooled(cls, parts: "list[Rows]") -> "Rows":
        roles = {key: np.concatenate([part.roles[key] for part in parts]) for key in parts[0].roles}
        return cls.of(stacked([part.features for part in parts]), np.concatenate([p.response for p in parts]), roles)

    def subset(self, chosen: Indices) -> "Rows":
        return self.of(self.features[chosen], self.response[chosen], {k: v[chosen] for k, v in self.roles.items()})

    @property
    def features(self) -> Matrix:
        features = self.stored if self.sparse is None else self.sparse
        assert features is not None
        return features


class RowsFile(Struct, frozen=True, tag="rows-file"):
    """The same, as a bundle stores it."""

    file: str


class PrivateTable(Struct, frozen=True, tag="table"):
    """A file that only this agent opens. The family of models that reads it knows the types of the other fields."""

    file: str
    reading: Any
    formula: Any = None


class Numbers(Struct, frozen=True, tag="numbers"):
    """Its own constants in a formula, by their keys."""

    values: dict[str, Any]  # a number, a vector or a matrix


class Function(Struct, frozen=True, tag="function"):
    reference: str  # module:name or file.py:name
    folder: str


class Pickled(Struct, frozen=True, tag="pickled"):
    """A function or a class from the user's own process. It travels in a private file, never over a socket."""

    data: bytes
    import_path: list[str]


Holding = Rows | RowsFile | PrivateTable | Numbers | Function | Pickled | CoupledModel


class Share(Struct, frozen=True):
    kind: str
    keys: Tables  # the fields of that kind's Family, which checks them
    holding: Holding
    schema: Schema | None  # None until the agents have opened their private files
    masked: bool = False  # no count of its rows may be told
    uses: list[int] | None = None  # Its function takes these entries of x, in this order.
    held: list[int] | None = None  # With `uses`, these are all that it needs, for linear constraints too.
