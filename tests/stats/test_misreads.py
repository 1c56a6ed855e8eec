"""Files that could be read in two ways are refused or warned of, and statisticians' formats read as CSV does."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io as scientific
from scipy import sparse

import nrc
from nrc_stats.datasets.loading import load_dataset
from nrc_stats.tables.reading import Reading
from support import command, saved, solve

FRAME = pd.DataFrame({"dose": [0.5, 2.0, np.nan, 4.25, -9.0], "age": [30, 41, 52, 63, 74], "y": list("ABABA")})


def read(text, **reading):
    Path("t.csv").write_text(text, encoding="utf-8")
    return load_dataset(Path("t.csv"), Reading(**reading), False)


@pytest.mark.parametrize("delimiter", ";\t|")
@pytest.mark.parametrize("mark", ".,")
def test_a_mark_that_may_group_thousands_needs_a_key(delimiter, mark):
    text = f"pay|y\n800|1\n1{mark}200|2\n12{mark}345|3\n".replace("|", delimiter)
    with pytest.raises(nrc.InputError, match=r"line 3.*thousands"):
        read(text)
    assert read(text, thousands=mark).features.ravel().tolist() == [800, 1200, 12345]
    assert read(text, decimal=mark).features.ravel().tolist() == [800, 1.2, 12.345]
    assert read(text + f"7{delimiter}1\n" * 400 + f"0{mark}5{delimiter}1\n").features[1] == 1.2


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("pay;y\n1.250;1\n2.400;2\n", "three digits after it"),
        ("a,A,y\n1,5,3\n2,3,5\n", "same name"),
        ("a,y\n3,1\n-99,2\n4,3\n1,1\n8,9\n", r"missing_codes = \{ 'a' = \[-99\] \}"),
        ("a,y\n3,1\n5,2\n4,3\n1,999\n8,9\n2,4\n", r"999 in the column 'y'"),
        ("a,y\n" + "0,1\n1,2\n" * 4 + "9,3\n", r"9 in the column 'a'"),
        ("a,y\n" + "1,1\n2,2\n3,1\n4,2\n9,3\n" * 8, r"9 in the column 'a'"),
    ],
)
def test_doubts_are_warned_of(text, said):
    assert re.search(said, " ".join(read(text).schema().warnings))


def test_ordinary_columns_raise_no_doubt():
    assert not read("a,b,y\n1.125,-9,99\n3,-2,70\n2.25,4,85\n7,1,91\n2,0,64\n").schema().warnings
    assert not solve("spambase-full", rounds=1).warnings and not solve("housing", rounds=1).warnings


def test_missing_codes():
    text = "a,y\n1,3\n-9.0,4\n2,Unknown\n3,7\n"
    assert read(text, missing="drop", missing_codes=[-9, "unknown"]).response.tolist() == [3, 7]
    with pytest.raises(nrc.InputError, match=r"line 3, column 'a': '-9\.0' is among missing_codes"):
        read(text, missing_codes=[-9])


def write_arff(frame, name):
    rows = frame.to_csv(index=False, header=False, na_rep="?").replace(",", ", ")
    head = "% Größen\n@RELATION t\n@attribute dose real\n@ATTRIBUTE 'age' NUMERIC\n@attribute y { A, B }\n\n@data\n"
    Path(name).write_text(head + rows, encoding="utf-16", newline="\r\n")


WRITERS = {
    "t.parquet": lambda frame, name: frame.set_index(frame.index * 7 % 5).astype({"y": "category"}).to_parquet(name),
    "t.dta": pd.DataFrame.to_stata,
    "t.arff": write_arff,
}


@pytest.mark.parametrize("name", WRITERS)
def test_statisticians_formats(name):
    WRITERS[name](FRAME, name)
    data = load_dataset(Path(name), Reading(missing="drop", missing_codes=[-9]), True)
    assert (data.names, data.features.tolist()) == (["dose", "age"], [[0.5, 30], [2, 41], [4.25, 63]])
    assert (data.schema().class_names, data.response.tolist(), data.dropped) == (["A", "B"], [0, 1, 1], 2)
    with pytest.raises(nrc.InputError, match=r"row 3, column 'dose': the value is missing"):
        load_dataset(Path(name), Reading(), True)


def test_matlab_and_matrix_market_tables():
    table = np.array([[0, 2.5, 1], [3, 0, -1], [0, 0, 1]])
    scientific.savemat("t.mat", {"X": sparse.csc_array(table[:, :2]), "y": table[:, 2:], "about": "text", "n": 3})
    scientific.mmwrite("t.mtx", sparse.coo_array(table))
    for name in ("t.mat", "t.mtx"):
        data = load_dataset(Path(name), Reading(), False)
        assert np.array_equal(np.column_stack((data.features, data.response)), table)


@pytest.mark.parametrize("name", [*WRITERS, "t.mat", "t.mtx"])
def test_a_file_that_is_cut_short_is_named(name):
    whole = io.BytesIO()
    if name in WRITERS:
        WRITERS[name](FRAME, name)
    else:
        scientific.savemat(whole, {"X": np.ones((9, 3))}) if name == "t.mat" else scientific.mmwrite(
            whole, np.ones((9, 3))
        )
    data = whole.getvalue() or Path(name).read_bytes()
    Path(name).write_bytes(data[: len(data) // 8 * 4])
    with pytest.raises(nrc.InputError, match=name):
        load_dataset(Path(name), Reading(), False)


@pytest.mark.slow
def test_the_terminal_the_json_and_the_report_state_what_was_fitted():
    rows = "".join(f"{k},{k * 7 % 5},{'Case' if k % 3 else 'Control'}\n" for k in range(1, 9))
    for name, body in {"north": rows + "9,?,Case\n", "royal": "1,2 mg,Case\n", "south": rows}.items():
        Path(f"{name}.csv").write_text("id,dose,outcome\n" + body)
    cost = {"kind": "logistic", "data": "{agent}.csv", "missing": "drop", "sheet": "one"}
    done = command(
        "run",
        saved(nrc.Scenario(topology={"kind": "path", "nodes": ["north", "royal", "south"]}, cost=cost)),
        "--out",
        "run",
        "--report",
    )
    result, page = nrc.load("run"), Path("run/report.html").read_text(encoding="utf-8").replace("&#x27;", "'")
    assert {"rows": 16, "dropped": 2, "gamma": 1.0, "positive": "Control"}.items() <= result.as_dict()["model"].items()
    for text in (" ".join(done.stdout.split()), page):
        assert all(part in text for part in ("16 rows", "dropping 2", "class 'Control'", "gamma = 1"))
    for said in ("agent 'royal': all rows were dropped", "counts the rows", "cost.sheet has no effect"):
        assert said in " ".join(result.warnings) and said in done.stderr and said in page
