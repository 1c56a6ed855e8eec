"""Marks by which a resumed run knows that each agent's data are as they were. They reveal nothing in run.json."""

import hashlib
from typing import NamedTuple

from nrc_protocol.control import Schema


class Marks(NamedTuple):
    data: str
    names: str


def marks_of(run: bytes, digest: str, schema: Schema) -> Marks:
    parts = (digest, ascii([schema.variables, schema.response]))
    return Marks(*(hashlib.sha256(run + part.encode()).hexdigest()[:16] for part in parts))
