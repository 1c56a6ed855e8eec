"""How the checkpoints of earlier releases are read.

A method's state carries over. The task does not, because its log fits only the code that wrote it. So all agents
forget it, with all that it has said, and it starts afresh from the method's estimate (`rules_from` in solver.py).
"""

from typing import Any

from msgspec.structs import replace

from nrc_protocol.control import RULES
from nrc_protocol.messages import decode_message, encode

Stored = dict[str, Any]


def upgrade(checkpoint: Stored) -> None:
    """In place, before its types are checked."""
    if checkpoint["format"] == 1:
        _upgrade_method_from_1(checkpoint["agent"])
    if checkpoint.get("rules") != RULES:  # formats 1 and 2 do not say
        _forget_task(checkpoint["agent"])
        checkpoint["rules"] = RULES


def _upgrade_method_from_1(agent: Stored) -> None:
    """The first `guarded` keeps only its estimate, and falls silent, so that the task takes over."""
    solver = agent["solver"]
    solver["method"] = solver["state"]
    solver["last_heard"] = solver["rest"][3]
    if {"yz", "peak_z", "stuck_epochs"} <= set(solver["state"]):
        solver["method"] = {"x": solver["state"]["x"], "averaging": False}
        for sent in agent["sent"]:
            sent[1] = encode(replace(decode_message(sent[1]), values=[]))


def _forget_task(agent: Stored) -> None:
    old = agent["solver"]
    solver = agent["solver"] = {key: old[key] for key in ("round", "method", "last_heard")}
    solver["verdict"] = "left" if old.get("verdict") == "left" else None
    if changes := old.get("changing"):
        held = {sender: _without_note(message) for sender, message in changes["held"].items()}
        solver["changing"] = {"regroup": changes["regroup"], "task_began_after": changes["regroup"], "held": held}
    for sent in agent["sent"]:
        sent[1] = _without_note(sent[1])
        for special in sent[2:]:  # format 1 had none
            special.update({receiver: _without_note(message) for receiver, message in special.items()})


def _without_note(message: bytes) -> bytes:
    """An empty one stands for no message."""
    return message and encode(replace(decode_message(message), bits=b"", note=None))
