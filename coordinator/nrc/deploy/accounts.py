"""What the user who will run a service may do, judged before the service starts."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple, Self

_FLAGS = {os.R_OK: "-r", os.W_OK: "-w", os.X_OK: "-x"}  # These are the `test` command's.
_TEST_SECONDS = 30


def _is_root() -> bool:
    return sys.platform != "win32" and os.geteuid() == 0


class Account(NamedTuple):
    user: int
    group: int

    @classmethod
    def owning(cls, path: Path) -> Self:
        status = path.stat()
        return cls(status.st_uid, status.st_gid)

    @property
    def is_known(self) -> bool:
        return self._groups() is not None

    def _groups(self) -> list[int] | None:
        if sys.platform == "win32":
            return []
        import pwd

        try:
            entry = pwd.getpwuid(self.user)
        except KeyError:
            return None
        return os.getgrouplist(entry.pw_name, entry.pw_gid)

    def may(self, path: Path, mode: int, is_mounted: bool = False) -> bool:
        """The system itself is asked. The folders above a path that `is_mounted` in a container play no part.

        Only root can ask for another user. Anyone else who can read the key is taken to be its owner.
        """
        if not _is_root():
            return os.access(path, mode)
        folder = path if path.is_dir() else path.parent
        done = subprocess.run(
            ["test", _FLAGS[mode], os.path.join(".", path.relative_to(folder)) if is_mounted else path],
            cwd=folder if is_mounted else None,
            user=self.user,
            group=self.group,
            extra_groups=self._groups() or [],
            timeout=_TEST_SECONDS,
            check=False,
        )
        return done.returncode == 0

    def make_folder(self, folder: Path) -> None:
        """If root makes it, it is handed to this user."""
        if not folder.exists():
            folder.mkdir(parents=True)
            if _is_root():
                os.chown(folder, self.user, self.group)
