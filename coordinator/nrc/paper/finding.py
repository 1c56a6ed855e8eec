"""One of the paper's figures or tables, redone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure


@dataclass
class Claim:
    """What the paper says, whether our numbers bear it out, and those numbers."""

    text: str
    holds: bool
    evidence: str


@dataclass
class Finding:
    name: str  # of its files
    title: str
    caption: str
    figure: Figure
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    claims: list[Claim]
    table: Sequence[Sequence[Any]] = ()
