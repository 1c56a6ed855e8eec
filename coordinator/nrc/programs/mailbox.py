"""The files through which `launch` and its agents' processes talk, in a folder that only their owner can enter."""

import struct
from dataclasses import dataclass
from pathlib import Path

WHERE = struct.Struct("<q8s?")  # the number of a call, its kind, and whether the program is inside it


@dataclass(frozen=True)
class Mailbox:
    folder: Path
    agent: int

    def _file(self, ending: str) -> Path:
        return self.folder / f"{self.agent}.{ending}"

    @property
    def address(self) -> Path:
        """Where the agent listens, for its neighbours to read."""
        return self._file("address")

    @property
    def where(self) -> Path:
        """Which call its program is in. It is mapped into memory, so it outlasts a kill."""
        return self._file("where")

    def where_in_words(self) -> str:
        call, kind, is_inside = WHERE.unpack(self.where.read_bytes())
        name = kind.rstrip(b"\0").decode()
        return f"{'in' if is_inside else 'after'} call {call:,} ({name})" if call else "before its first call"

    @property
    def printed(self) -> tuple[Path, Path]:
        """Its standard output and its standard error."""
        return self._file("out"), self._file("err")

    @property
    def returned(self) -> Path:
        return self._file("returned")

    @property
    def give_up(self) -> Path:
        """It says why all programs must end, if only `launch` knows. All agents have the same one."""
        return self.folder / "give-up"

    @property
    def own_failure(self) -> Path:
        return self._file("failed")

    @property
    def heard_failure(self) -> Path:
        """One that its links have shown, which may be another agent's."""
        return self._file("heard")
