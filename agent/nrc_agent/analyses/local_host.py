"""A site on the analyst's own machine, for one description. It has no rules, and the caller may see all its errors."""

from dataclasses import dataclass
from pathlib import Path

from nrc_agent.analyses.description import DescriptionAnalysis
from nrc_agent.analyses.responder import Analysis, Host
from nrc_agent.common.errors import InputError
from nrc_agent.common.usercode import users_traceback
from nrc_agent.data.reading import Column
from nrc_agent.data.variables import Described, load_variables
from nrc_protocol.study import Request


@dataclass
class LocalHost(Host):
    """It is told what to describe when it starts, so that it needs no parser."""

    name: str
    file: Path
    described: Described
    split: Column | None = None

    def admit(self, request_id: bytes, request: Request) -> Analysis:
        return DescriptionAnalysis(load_variables(self.file, self.described, self.name, self.split))

    def refuse(self, request_id: bytes, error: Exception) -> str:
        if isinstance(error, MemoryError):
            return "it ran out of memory. Describe fewer columns at a time."
        return str(error) if isinstance(error, InputError) else f"an unexpected error:\n{users_traceback(error)}"
