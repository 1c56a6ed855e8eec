"""Parses R's files with rdata, and mends two of its faults: it drops the end of 12:1, and stops at a raw vector."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from rdata import parser
from rdata.parser._xdr import ParserXDR

from nrc_stats.tables.table import check_cells

_XDR = b"X\n"  # R writes this binary form unless it is told otherwise.
_WORKSPACES = (b"RDX2\n", b"RDX3\n")  # An .rda file has one of these before it.
_RAW = 24  # This is R's number for the type, which stands in the last byte of an object's flags.
_HAS_ATTRIBUTES = 1 << 9
_COST_OF_A_NUMBER = 2  # A sequence is held twice while it is built.


class _Parser(ParserXDR):
    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> parser.RObject:
        if info_int is not None:  # This is inside compiled code.
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        start = self.file.tell()
        flags = self.parse_int()
        if flags & 0xFF != _RAW:
            self.file.seek(start)
            return super().parse_R_object(reference_list, bytecode_rep_list)
        value = self.parse_string(length=self.parse_int())
        attributes = self.parse_R_object(reference_list, bytecode_rep_list) if flags & _HAS_ATTRIBUTES else None
        return parser.RObject(parser._parser.parse_r_object_info(flags), value, attributes)


def parse(path: Path, data: bytes) -> parser.RData:
    constructors = _constructors(path)
    body = data[len(_WORKSPACES[0]) :] if data.startswith(_WORKSPACES) else data
    if not body.startswith(_XDR):
        return parser.parse_data(data, altrep_constructor_dict=constructors)
    reader = _Parser(memoryview(body)[len(_XDR) :], expand_altrep=True, altrep_constructor_dict=constructors)
    parsed = reader.parse_all()
    reader.check_complete()
    return parsed


def _constructors(path: Path) -> dict[bytes, Callable[[Any], Any]]:
    """R stores 1:n as its length, start and step, so a few bytes could ask for any amount of memory."""
    total = 0

    def sequence(construct: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def build(state: Any) -> Any:
            nonlocal total
            length, start, step = state.value
            total += int(length)
            check_cells(path, total, _COST_OF_A_NUMBER)
            info, first = construct(dataclasses.replace(state, value=[1, start, 1]))
            return info, (start + step * np.arange(int(length))).astype(first.dtype)

        return build

    known = parser.DEFAULT_ALTREP_MAP
    return {name: sequence(one) if name.startswith(b"compact") else one for name, one in known.items()}
