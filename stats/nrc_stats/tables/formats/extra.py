"""The extra that brings the readers of other programs' files."""

from importlib.util import find_spec
from pathlib import Path

from nrc_agent.common.errors import InputError
from nrc_agent.common.extras import how_to_install


def check_installed(library: str, path: Path) -> None:
    if not find_spec(library):
        raise InputError(f"{path}: reading it needs {library}. {how_to_install(library)}")
