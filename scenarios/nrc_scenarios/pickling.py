"""Copies the user's Python objects to the agents' processes."""

import io
import marshal
import os
import pkgutil
import sys
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np

from nrc_agent.costs.share import Pickled
from nrc_agent.errors import InputError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> Any:
        # cloudpickle may drop the name of a function's file, without which a traceback has no lines.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        # SciPy's ufuncs name no module, so pickle takes the first one that holds them. That can be the user's script,
        # which `multiprocessing` registers as `__mp_main__`, and no agent can import.
        if isinstance(value, np.ufunc) and (module := _importable_home(value)):
            return pkgutil.resolve_name, (f"{module}:{value.__name__}",)
        return super().reducer_override(value)


def _importable_home(function: np.ufunc) -> str | None:
    script = sys.modules.get("__main__")
    for name, module in list(sys.modules.items()):
        members = getattr(module, "__dict__", {})  # getattr on the module itself could set off a lazy import
        if module is not script and members.get("__spec__") and members.get(function.__name__) is function:
            return name
    return None


def pickled(value: object, what: str) -> Pickled:
    """By value where it has no module to be imported from, as with a lambda or a class in a notebook."""
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(value)
    except Exception as error:  # whatever the user's objects raise
        raise InputError(
            f"{what} cannot be copied to its process ({error}). Open files and locks inside it, rather than outside."
        ) from None
    return Pickled(buffer.getvalue(), [os.path.abspath(entry) for entry in sys.path])
