"""What an agent keeps on its own disk so that it can be killed at any moment."""

import mmap
import time
from pathlib import Path

import msgspec
from msgspec.structs import replace

from nrc_agent.errors import AgentError, InputError
from nrc_agent.process.site import Site
from nrc_agent.rounds.checkpoint import AgentState, Checkpoint, Crashes, JournalState, load, save
from nrc_agent.spec import Spec
from nrc_agent.storage import write_whole
from nrc_protocol.control import Ending

_LONGEST_GAP = 10.0  # seconds of work that a restart may have to repeat


class Recovery:
    def __init__(self, spec: Spec, site: Site, data: str) -> None:
        folder = Path(site.state)
        self._path, self._crashes_path = folder / f"{spec.index}.checkpoint", folder / f"{spec.index}.crashes"
        self._scenario, self._data = spec.scenario, data
        self._durable = site.standalone  # a site may lose power while the others go on
        self._run = b""
        self._private_path = folder / f"{spec.index}.private.json"
        self.due_at = time.monotonic() + _LONGEST_GAP
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.saved = load(self._path, Checkpoint)
            self._crashes = load(self._crashes_path, Crashes)
        except OSError as error:
            raise AgentError(
                f"cannot keep its state in {folder}: {error.strerror}. Give it a folder it can write."
            ) from None
        self.crashed: list[int] = []
        self._gauge: mmap.mmap | bytearray = bytearray(8)
        if site.gauge:
            with open(site.gauge, "r+b") as file:
                self._gauge = mmap.mmap(file.fileno(), 8)
        self.died_in = int.from_bytes(self._gauge[:], "little")  # the round in which its last process ended, if known

    def note_round(self, round_: int) -> None:
        self._gauge[:] = round_.to_bytes(8, "little")

    def join(self, run: bytes) -> Checkpoint | None:
        """The checkpoint, if it belongs to this run."""
        self._run, saved, self.saved = run, self.saved, None
        if self._crashes and self._crashes.run == run:
            self.crashed = self._crashes.rounds
        if not saved or saved.run != run:
            return None
        for what, same in (("scenario", saved.scenario == self._scenario), ("data", saved.data == self._data)):
            if not same:
                raise InputError(f"its {what} changed since {self._path} was saved. Put it back, or start a new run.")
        return saved

    def save(self, agent: AgentState, counts: dict[str, int], journal: JournalState) -> None:
        self._write(self._path, Checkpoint(self._run, self._scenario, self._data, agent, counts, journal))
        self.due_at = time.monotonic() + _LONGEST_GAP

    def keep_private(self, ending: Ending) -> Ending:
        """A site's own variables go to a file of its own, and not to the coordinator."""
        if not self._durable or ending.private is None:
            return ending
        content = {"format": 1, "run": self._run.hex(), "status": ending.verdict, "private": ending.private}
        try:
            write_whole(self._private_path, msgspec.json.encode(content) + b"\n", private=True, durable=True)
        except OSError as error:
            raise AgentError(f"cannot write {self._private_path}: {error.strerror}. Make room, then go on.") from None
        return replace(ending, private=None)

    def note_crash(self, round_: int) -> None:
        self._write(self._crashes_path, Crashes(self._run, [*self.crashed, round_]))

    def _write(self, path: Path, content: Checkpoint | Crashes) -> None:
        try:
            save(path, content, durable=self._durable)
        except OSError as error:
            raise AgentError(
                f"cannot write {path}: {error.strerror}. Its last checkpoint is intact: make room, then go on."
            ) from None
        except TypeError as error:
            raise AgentError(f"its state cannot be saved: {error}.") from None
