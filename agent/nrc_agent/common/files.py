"""The one place where a user's file becomes bytes or text: packing, encodings and line endings."""

import codecs
import gzip
import re
import stat
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from nrc_agent.common import limits
from nrc_agent.common.errors import InputError, printable, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WINDOWS_PATHS = r"""Write a Windows path with forward slashes, "C:/data/a.csv", or in single quotes, 'C:\data\a.csv'."""
_CHUNK = 2**22
_SMALL_UNPACKED = 2**26


def suffix_of(path: Path) -> str:
    """The suffix that names the format, under any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def check_file(path: Path, limit: int) -> int:
    """The size of a file that exists, is a regular file, and is within the limit."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{printable(str(path))}: no such file. {_nearest_file(path)}") from None
    except OSError as error:
        raise InputError(f"{printable(str(path))}: {error.strerror}. Check the path and its permissions.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a folder, a pipe or a device. Name an ordinary file.")
    if status.st_size > limit:
        raise InputError(
            f"{path} has {status.st_size >> 20:,} MiB, over the limit of {limit >> 20:,}. Make it smaller."
        )
    return status.st_size


def _nearest_file(path: Path) -> str:
    if not str(path).isprintable() or "\\" in path.name:
        return WINDOWS_PATHS
    try:
        hint = suggest(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        hint = ""
    return hint if hint.startswith("Did") else "Check the path; in a scenario it is relative to the scenario file."


def check_unpacked(path: Path, unpacked: int, packed: int, limit: int) -> None:
    if unpacked > limit or unpacked > max(_SMALL_UNPACKED, limits.PACKING_RATIO * packed):
        raise InputError(
            f"{path} unpacks to {unpacked >> 20:,} MiB or more, over the limit of {limit >> 20:,} MiB or "
            f"{limits.PACKING_RATIO} times its packed size. Make it smaller, or unpack it yourself."
        )


def check_archive(path: Path) -> None:
    """Refuse a zip-based file that would unpack past the limit."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked(path, sum(item.file_size for item in archive.infolist()), path.stat().st_size, limits.DATA_BYTES)


def is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _open(path: Path) -> IO[bytes] | gzip.GzipFile:
    return gzip.open(path) if is_packed(path) else path.open("rb")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip file is damaged or cut short. Copy or pack it again.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check its permissions.") from None


def read_bytes(path: Path, limit: int) -> bytes:
    size = check_file(path, limit)
    unpacked = 0
    with _reading(path), _open(path) as file:
        # Measure first and keep nothing, so that a refusal comes before the memory is taken.
        while isinstance(file, gzip.GzipFile) and (chunk := file.read(_CHUNK)):
            unpacked += len(chunk)
            check_unpacked(path, unpacked, size, limit)
        file.seek(0)
        return file.read()


def chunks(path: Path) -> Iterator[bytes]:
    """A file's bytes a few megabytes at a time, unpacked if it is gzipped."""
    size = check_file(path, limits.DATA_BYTES)
    unpacked = 0
    with _reading(path), _open(path) as file:
        while chunk := file.read(_CHUNK):
            unpacked += len(chunk)
            check_unpacked(path, unpacked, size, limits.DATA_BYTES)
            yield chunk


@contextmanager
def parsing(path: Path, what: str) -> Iterator[None]:
    """Around another library's reader. Each reports a damaged file with whatever error it leads to."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = printable(str(error) or type(error).__name__)[:200]
        raise InputError(f"{path}: this is not a readable {what} file ({cause}). Save it again.") from None


def _guess_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 > 4 * head[1 - offset :: 2].count(0):
            return encoding
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", head, re.IGNORECASE)
    return declared[1].decode() if declared else "utf-8"


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def read_text(path: Path, limit: int, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """The file's text, with "\\n" ending every line. What was guessed is added to `notes`."""
    return decode_text(path, read_bytes(path, limit), encoding, notes)


def decode_text(path: Path, data: bytes, encoding: str | None, notes: list[str] | None = None) -> str:
    chosen = encoding or _guess_encoding(data)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InputError(f"{path}: there is no encoding {chosen!r}. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        if encoding or chosen != "utf-8":
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{path}, line {line}: this is not valid {chosen}. Save the file as UTF-8.") from None
        # Judge each line alone, so that one stray byte does not garble the rest of a UTF-8 file.
        chosen = "cp1252, where it is not UTF-8"
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    if notes is not None and not encoding and chosen != "utf-8":
        notes.append(f"encoding: {chosen}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: this is binary or damaged, not text. Save it again as plain text.")
    return text
