"""Loads a user's function or class from a local file, and words its failures."""

import hashlib
import importlib
import os
import pickle
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from nrc_agent.common.errors import AgentError, InputError, quoted, suggest
from nrc_agent.common.extras import EXTRAS, how_to_install

_PACKAGES = ("nrc_agent", "nrc")


def users_traceback(error: BaseException) -> str:
    """The traceback from the first frame that is not one of ours."""
    frame = error.__traceback__
    ours = tuple(
        str(Path(module.__file__ or "").parent) + os.sep for name in _PACKAGES if (module := sys.modules.get(name))
    )
    while frame and frame.tb_next and frame.tb_frame.f_code.co_filename.startswith(ours):
        frame = frame.tb_next
    return "".join(traceback.format_exception(type(error), error, frame)).rstrip()


def agent_argument(name: str) -> int | str:
    """An agent's id, as a user's function gets it."""
    return int(name) if name.removeprefix("-").isdecimal() else name


def source_file(reference: str, folder: str) -> Path | None:
    """The file that `module:name` or `file.py:name` stands for, unless it is an installed module."""
    module = reference.rpartition(":")[0]
    path = Path(folder, module if module.endswith(".py") else module.replace(".", "/") + ".py")
    return path if module.endswith(".py") or path.is_file() else None


def load_object(reference: str, folder: str) -> Any:
    module_name, _, name = reference.rpartition(":")
    if not module_name or not name:
        raise InputError(f"{quoted(reference)} names no code. Write it as module:name or file.py:name.")
    path = source_file(reference, folder)
    if path and not path.is_file():
        raise InputError(f"{path}: no such file. Paths are relative to the scenario file.")
    try:
        module = _run_file(path) if path else importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == module_name.partition(".")[0]:
            raise InputError(f"there is no module {quoted(module_name)}. Put its file in {folder}.") from None
        if isinstance(error, ModuleNotFoundError) and error.name in EXTRAS:
            raise InputError(f"{quoted(module_name)} needs {error.name}. {how_to_install(error.name)}") from None
        raise InputError(f"{quoted(module_name)} cannot be imported:\n{users_traceback(error)}") from None
    if not hasattr(module, name):
        public = [entry for entry in vars(module) if not entry.startswith("_")]
        raise InputError(f"{path or module_name} has no {quoted(name)}. {suggest(name, public)}")
    return getattr(module, name)


def unpickle(data: bytes, import_path: list[str], what: str) -> Any:
    """An object from the user's own process. It came through a private file, never from a socket."""
    sys.path.extend(entry for entry in import_path if entry not in sys.path)
    try:
        return pickle.loads(data)
    except Exception as error:
        raise AgentError(f"its {what} cannot be loaded in a new process:\n{users_traceback(error)}") from None


def _run_file(path: Path) -> ModuleType:
    source = path.read_bytes()
    key = "nrc_user_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    if key not in sys.modules:
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # so that the file can import its siblings
        module = sys.modules[key] = ModuleType(key)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[key]
            raise
    return sys.modules[key]
