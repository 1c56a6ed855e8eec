"""Marks by which the coordinator knows that a restarted agent is as it was. They are stored in run.json."""

import hashlib
from typing import NamedTuple

from nrc_protocol.control import KeyedDigest, Schema

UNCHECKED = "unchecked"  # in place of a mark for the data, once the agent has another key than the one that made it


class Marks(NamedTuple):
    """Each is empty where it is not known."""

    data: str = ""
    names: str = ""  # of the columns
    key: str = ""  # under which the data were digested
    ledger: str = ""  # of an agent with masks


def marks_of(run: bytes, digest: KeyedDigest, schema: Schema, ledger: str = "") -> Marks:
    parts = (digest.value, ascii([schema.variables, schema.response]), digest.key_id, ledger)
    return Marks(*(part and hashlib.sha256(run + part.encode()).hexdigest()[:16] for part in parts))


def to_store(stored: Marks, now: Marks) -> Marks:
    """Under another key, nothing shows yet that the present data are the right ones, so their mark is not kept."""
    if not now.data:
        return stored
    is_unchecked = stored.data == UNCHECKED or (stored.data and stored.key != now.key)
    return now._replace(data=UNCHECKED) if is_unchecked else now


def data_key(secret: bytes, agent: int) -> bytes:
    """For an agent of a local run."""
    return hashlib.sha256(b"nrc data key %d " % agent + secret).digest()
