"""The quick ways with large tables give what the careful ways give."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nrc_agent.common import files
from nrc_agent.common.errors import InputError
from nrc_agent.costs.digest import digest_of
from nrc_agent.costs.rows.design import DenseDesign
from nrc_agent.costs.rows.tall_design import TallDesign
from nrc_stats.datasets.loading import load_dataset
from nrc_stats.tables import large_text, lazy_lines
from nrc_stats.tables.formats import text
from nrc_stats.tables.reading import Reading

ODD_CELLS = [
    "",
    " ",
    "NA",
    "nan",
    "inf",
    "1e999",
    "-",
    "?",
    "x",
    "1,5",
    "1.5",
    '"2"',
    " 3 ",
    "+4",
    "0x10",
    "1_0",
    "-999",
]
ODD_CELLS += ["1d3", "#N/A", "# note", '"a""b"', '"a\nb"', "é", "−1", "1.200", "TRUE", "none", ".", "1e", "\ufeff1"]
ODD_LINES = ["", "# a comment", "a,b,arm,y", ",,,", "1,2", "1,2,3,4,5", "Total,,,", "   ", "\x1a"]


def outcome(large, reading, classify):
    """With small blocks and a short head, so that a small file has every seam of a large one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "LARGE_BYTES", 0 if large else 2**60)
        patch.setattr(large_text, "_BLOCK_BYTES", 2_000)
        patch.setattr(files, "_CHUNK", 1_001)
        try:
            data = load_dataset(Path("t.csv"), reading, classify)
        except InputError as error:
            return str(error)
    return (
        data.names,
        data.features.tolist(),
        data.response.tolist(),
        data.classes,
        data.levels,
        data.dropped,
        data.notes,
    )


def table(seed, worded, decimal="."):
    random = np.random.default_rng(seed)
    numbers = [[repr(value).replace(".", decimal) for value in row] for row in random.normal(size=(400, 2)).tolist()]
    words = random.choice(["drug", "placebo"] if worded else ["1", "2"], 400)
    return [
        ["a", "b", "arm", "y"],
        *([*row, word, str(at % 2)] for at, (row, word) in enumerate(zip(numbers, words, strict=True))),
    ]


@pytest.mark.slow
@settings(max_examples=80)
@given(
    st.booleans(),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ".")]),
    st.lists(
        st.tuples(st.sampled_from([1, 2, 350, 399, 400]), st.integers(0, 3), st.sampled_from(ODD_CELLS)), max_size=2
    ),
    st.lists(st.tuples(st.sampled_from([0, 1, 350, 401]), st.sampled_from(ODD_LINES)), max_size=1),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(
        [Reading(), Reading(missing="drop"), Reading(missing="drop", missing_codes=[-999]), Reading(features=["b"])]
    ),
    st.booleans(),
)
def test_values_and_messages_are_the_careful_readers(worded, style, cells, extra_lines, ending, reading, classify):
    rows = table(0, worded, style[1])
    for row, column, cell in cells:
        rows[row][column] = cell
    lines = [style[0].join(row) for row in rows]
    for at, line in extra_lines:
        lines.insert(at, line.replace(",", style[0]))
    Path("t.csv").write_bytes((ending.join(lines) + ending).encode())
    assert outcome(True, reading, classify) == outcome(False, reading, classify)


@pytest.mark.parametrize(
    "save", [bytes, gzip.compress, b"\xef\xbb\xbf".__add__, bytes.rstrip, lambda data: data + b"\n\n"]
)
def test_a_regular_file_is_never_decoded_whole(save, monkeypatch):
    rows = table(1, worded=True)
    rows[380][1] = "NA"
    Path("t.csv").write_bytes(save("".join(",".join(row) + "\n" for row in rows + rows[1:] * 16).encode()))
    careful = outcome(False, Reading(missing="drop"), True)
    monkeypatch.delattr(lazy_lines, "read_bytes")
    assert outcome(True, Reading(missing="drop"), True) == careful
    assert careful[5] == 17


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("shifted", [True, False])
def test_a_tall_design_is_the_same_matrix(intercept, shifted):
    random = np.random.default_rng(0)
    features = np.maximum(random.normal(size=(9_000, 3)), -1.0).round(1)
    n, weights = 3 + intercept, random.normal(size=9_000)
    x, means, rows = random.normal(size=n), np.array([1.0, 0.0, -2.0, 0.0])[:n], np.array([5, 5, 8_999])

    def products(design):
        design = design.shifted(means) if shifted else design
        design.times(x)[:] = 0  # which must not spoil the next call
        yield from (design.times(x), design.times(2 * x), design.transposed_times(weights), design.filled())
        yield from (design.gram(weights), design.gram(weights**2), design.gram_diagonal(weights))
        yield from (design.subset(rows).times(x), design.columns(np.array([n - 1, 0])).gram(weights))

    for tall, dense in zip(
        *(products(kind.of(features, intercept)) for kind in (TallDesign, DenseDesign)), strict=True
    ):
        np.testing.assert_allclose(tall, dense, atol=1e-9)


def test_a_digest_taken_in_blocks_is_that_of_the_whole(monkeypatch):
    parts = [np.asfortranarray(np.random.default_rng(0).normal(size=(20_000, 7))), np.arange(3.0), None]
    in_blocks = digest_of(parts)
    monkeypatch.setattr("nrc_agent.costs.digest._BLOCK_CELLS", 2**30)
    assert in_blocks == digest_of(parts)
