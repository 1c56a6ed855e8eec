"""Copies the user's Python objects to the agents' processes."""

import io
import os
import sys

from nrc_agent.common.errors import InputError
from nrc_agent.costs.share import Pickled


def pickled(value: object, what: str) -> Pickled:
    """By value where it has no module to be imported from, as with a lambda or a class in a notebook."""
    from nrc_scenarios.pickler import Pickler  # most runs copy nothing, and cloudpickle is slow to import

    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump(value)
    except Exception as error:  # whatever the user's objects raise
        raise InputError(
            f"{what} cannot be copied to its process ({error}). Open files and locks inside it, rather than outside."
        ) from None
    return Pickled(buffer.getvalue(), [os.path.abspath(entry) for entry in sys.path])
