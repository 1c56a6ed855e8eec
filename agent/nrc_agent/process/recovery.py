"""What an agent keeps on its own disk so that it can be killed at any moment."""

import mmap
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from msgspec.structs import replace

from nrc_agent.common.errors import PublicAgentError, PublicInputError
from nrc_agent.common.storage import stored_secret, write_whole
from nrc_agent.process.mask_ledger import MaskLedger
from nrc_agent.process.site import Site
from nrc_agent.rounds.checkpoint import AgentState, Checkpoint, Crashes, JournalState, load, save
from nrc_agent.spec import Spec
from nrc_protocol.control import Ending

_LONGEST_GAP = 10.0  # seconds of work that a restart may have to repeat


def _own_secret(site: Site, path: Path) -> bytes:
    """A site's key outlasts its state folder. Only one that was deployed with --insecure has none."""
    return site.keys.secret.encode() if site.keys else stored_secret(path)


class Recovery:
    def __init__(self, spec: Spec, site: Site, data: str) -> None:
        folder = Path(site.state)
        self._path = folder / f"{spec.index}.checkpoint"
        self._crashes_path = folder / f"{spec.index}.crashes"
        self._scenario = spec.scenario
        self._data = data
        self._durable = site.standalone  # a site may lose power while the others go on
        self._run = b""
        self._private_path = folder / f"{spec.index}.private.json"
        self.due_at = time.monotonic() + _LONGEST_GAP
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.saved = load(self._path, Checkpoint)
            self._crashes = load(self._crashes_path, Crashes)
            self.ledger = MaskLedger(folder / f"{spec.index}.masks", self._durable) if spec.cost.masked else None
            self.data_key = site.data_key or _own_secret(site, folder / f"{spec.index}.secret")
        except OSError as error:
            raise PublicAgentError(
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
        if saved and saved.run != run:
            saved = None
        if self.ledger:
            self.ledger.check(run, saved)
        if not saved:
            return None
        for what, same in (("scenario", saved.scenario == self._scenario), ("data", saved.data == self._data)):
            if not same:
                raise PublicInputError(
                    f"its {what} changed since {self._path} was saved. Put it back, or start a new run."
                )
        return saved

    def save(self, agent: AgentState, counts: dict[str, int], journal: JournalState) -> None:
        checkpoint = Checkpoint(self._run, self._scenario, self._data, agent, counts, journal)
        with _writing():
            save(self._path, checkpoint, durable=self._durable)
            if self.ledger:
                self.ledger.note(checkpoint)
        self.due_at = time.monotonic() + _LONGEST_GAP

    def keep_private(self, ending: Ending) -> Ending:
        """A site's own variables and dual values go to a file of its own, and not to the coordinator."""
        if not self._durable or ending.private is None:
            return ending
        own = {"private": ending.private, "duals": ending.duals}
        content = {"format": 1, "run": self._run.hex(), "status": ending.verdict, **own}
        try:
            write_whole(self._private_path, msgspec.json.encode(content) + b"\n", private=True, durable=True)
        except OSError as error:
            raise PublicAgentError(
                f"cannot write {self._private_path}: {error.strerror}. Make room, then go on."
            ) from None
        return replace(ending, private=None, duals=None)

    def note_crash(self, round_: int) -> None:
        with _writing():
            save(self._crashes_path, Crashes(self._run, [*self.crashed, round_]), durable=self._durable)


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise PublicAgentError(
            f"cannot write {error.filename}: {error.strerror}. Its last checkpoint is intact: make room, then go on."
        ) from None
    except TypeError as error:
        raise PublicAgentError(f"its state cannot be saved: {error}.") from None
