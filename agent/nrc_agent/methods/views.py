"""Shows y, z, g and h in the paper's shapes, for methods that store them packed into two vectors."""

from typing import ClassVar

from nrc_agent.common.arrays import Array, unpack
from nrc_agent.methods.base import State


class PackedModels:
    """A method derives from this if its state holds (g, h) in the field `model`, and (y, z) in another."""

    _average_field: ClassVar[str] = "yz"

    def curvature(self, packed: Array, n: int) -> Array:
        """Returns h or z in its own shape. Most methods store the upper triangle of a matrix."""
        return unpack(packed, n)

    def view(self, state: State, name: str) -> Array | None:
        """Returns the quantity that the paper calls `name`, or None if the state has no such thing."""
        field = {"y": self._average_field, "z": self._average_field, "g": "model", "h": "model"}.get(name)
        packed: Array | None = vars(state).get(field) if field else None
        if packed is None:
            return None
        n = len(state.x)
        return packed[:n] if name in ("y", "g") else self.curvature(packed[n:], n)


def field_of(method: object, state: State, name: str) -> object:
    """Returns a field of the state, or else the view of that name. It is None if there is neither."""
    if name in vars(state):
        return getattr(state, name)
    return method.view(state, name) if isinstance(method, PackedModels) else None


def field_names(method: object, state: State) -> list[str]:
    """Returns all names that `field_of` answers to, with the paper's first."""
    views = [name for name in ("y", "z", "g", "h") if field_of(method, state, name) is not None]
    return list(dict.fromkeys([*views, *vars(state)]))
