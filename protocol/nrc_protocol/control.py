"""What an agent and the coordinator say to each other, off the round's path."""

from types import NoneType
from typing import Any

import msgpack

from nrc_protocol.messages import VERSION, ProtocolError, unpack

CONTROL_LIMIT = 64 * 2**20
ROW_HEAD = 3  # a logged row is the round, the bytes sent so far and the stopping measure, then the estimate

Body = dict[str, Any]

_FIELDS: dict[str, dict[str, type | tuple[type, ...]]] = {
    # From an agent.
    "ready": {"life": bytes, "pid": int, "address": str, "scenario": str, "schema": dict, "data": str, "run": bytes,
              "round": int},
    "report": {"life": bytes, "round": int, "waiting": list, "after": int, "rows": bytes, "trace": list,
               "counts": dict, "trouble": str, "halted": bool, "end": (dict, NoneType)},
    "error": {"text": str, "input": bool, "round": int},
    # From the coordinator.
    "wait": {"missing": list},
    "go": {"run": bytes, "schema": dict, "peers": list, "logged": int},
    "peers": {"peers": list},
    "logged": {"round": int},
    "again": {},
    "who": {},
    "halt": {},
    "exit": {"code": int, "text": str},
}  # fmt: skip


def encode_control(kind: str, sender: int, **body: Any) -> bytes:
    """`sender` is an agent's index, or -1 for the coordinator."""
    data: bytes = msgpack.packb((VERSION, kind, sender, body))
    return data


def decode_control(data: bytes) -> tuple[str, int, Body]:
    fields = unpack(data, CONTROL_LIMIT)
    if [type(field) for field in fields] != [str, int, dict] or fields[0] not in _FIELDS:
        raise ProtocolError("malformed control message")
    kind, sender, body = fields
    for name, expected in _FIELDS[kind].items():
        if not isinstance(body.get(name, ...), expected):
            raise ProtocolError(f"malformed {kind} message: bad field {name}")
    return kind, sender, body
