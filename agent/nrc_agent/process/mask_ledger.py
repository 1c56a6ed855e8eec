"""Keeps a mask from covering two values, which would give their difference away.

A mask follows from the run and the question. An answer that is computed twice could differ, as on another processor.
So each masked answer is in a checkpoint before it leaves, and a restarted agent sends that and computes nothing again.
The ledger shows when that checkpoint has gone, and its random id shows the coordinator when the whole folder has.
"""

import os
from pathlib import Path

from nrc_agent.common.errors import PublicAgentError
from nrc_agent.rounds.checkpoint import Checkpoint, Ledger, load, save

_ID_BYTES = 16
FRESH_MASKS = (
    "Its masks must not be used again, so the run needs new ones: recompute it with `nrc resume --from-start`, "
    "or across machines, start the coordinator and all agents on a new run."
)


class MaskLedger:
    """Raises OSError if it cannot be read or written."""

    def __init__(self, path: Path, durable: bool) -> None:
        self._path = path
        self._durable = durable
        stored = load(path, Ledger)
        self._ledger = stored or Ledger(os.urandom(_ID_BYTES).hex())
        if not stored:
            save(path, self._ledger, durable=durable)

    @property
    def id(self) -> str:
        return self._ledger.id

    def check(self, run: bytes, saved: Checkpoint | None) -> None:
        """`saved` is the checkpoint from which the agent is about to go on in that run."""
        last = self._ledger.rounds.get(run.hex())
        if last is not None and (saved is None or saved.agent.solver.round < last):
            raise PublicAgentError(f"its checkpoint of round {last} is gone. {FRESH_MASKS}")

    def note(self, saved: Checkpoint) -> None:
        """Once that checkpoint is on the disk, and before the answer in it leaves."""
        self._ledger.rounds[saved.run.hex()] = saved.agent.solver.round
        save(self._path, self._ledger, durable=self._durable)
