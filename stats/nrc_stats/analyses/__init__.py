"""What an analyst can ask of the sites. base.py says what an analysis is, and how to add one."""

import pkgutil
from importlib import import_module
from typing import Any

from nrc_agent.common.errors import InputError, quoted
from nrc_stats.analyses.base import ANALYSES, Analysis


def analysis_class(kind: str) -> type[Analysis[Any]]:
    """Returns the analysis of that kind. A site loads all that are installed, and never one that a message names."""
    for module in pkgutil.iter_modules(__path__, f"{__name__}."):
        import_module(module.name)
    if kind not in ANALYSES:
        raise InputError(f"it has no analysis {quoted(kind)}. Install the same release as the site has.")
    return ANALYSES[kind]
