"""Output folders: new ones, locks, and never an overwritten one."""

import itertools
import re
import sys
import time
from pathlib import Path
from typing import IO

from nrc_agent.common.errors import InputError


def _holds_something(path: Path) -> bool:
    return any(path.iterdir()) if path.is_dir() else path.exists()


def check_unused(out: Path | None, marks: tuple[str, ...]) -> None:
    if out is not None and any(_holds_something(out / mark) for mark in marks):
        raise InputError(f"{out} already holds results, which are never overwritten. Choose another --out.")


def make_folder(out: Path | None, name: str, marks: tuple[str, ...], parent: Path = Path("runs")) -> Path:
    """`out`, or a fresh folder under `parent`. One that holds any of `marks` has earlier results, and is refused."""
    try:
        if out is not None:
            check_unused(out, marks)
            out.mkdir(parents=True, exist_ok=True)
            return out
        parent.mkdir(parents=True, exist_ok=True)
        stem = re.sub(r"[^\w-]+", "-", name)[:60] + time.strftime("-%Y%m%d-%H%M%S")
        for attempt in itertools.count(1):
            folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise InputError(f"cannot make the folder {out or parent}: {error.strerror}. Choose another --out.") from None
    return folder


def lock_folder(folder: Path, holder: str = "the run", name: str = ".lock") -> IO[bytes]:
    """Held until the file is closed or the process dies."""
    try:
        file = (folder / name).open("ab")
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Choose another folder.") from None
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise InputError(f"{holder} in {folder} is still going. Wait for it, or stop it first.") from None
    except OSError:
        return file  # some network file systems have no locks
    return file
