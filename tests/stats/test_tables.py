"""Tables as people save them: the same values, or a message with the place."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.datasets import dump_svmlight_file

from nrc_agent.common.errors import InputError
from nrc_stats.datasets.loading import load_dataset
from nrc_stats.models.columns import agreed_schema, arranged_rows
from nrc_stats.models.families.logistic import Logistic
from nrc_stats.tables.reading import Reading

CLEAN = [[1.5, 20.0, 0.0], [-2.25, 30.0, 1.0], [3.0, 1234.5, 1.0]]


def read(content, name="t.csv", classify=False, **reading):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_dataset(Path(name), Reading(**reading), classify)


def values(data):
    return np.column_stack((data.features.dense() if data.sparse else data.features, data.response)).tolist()


def write(frame, form, name):
    if form in ("npy", "npz", "savetxt", "libsvm"):
        table = frame.to_numpy()
        {
            "npy": lambda: np.save(name, table),
            "npz": lambda: np.savez(name, y=table[:, -1], X=table[:, :-1]),
            "savetxt": lambda: np.savetxt(name, table, header=" ".join(frame.columns)),
            "libsvm": lambda: Path(name).write_text(
                "".join(
                    f"{r[-1]!r} " + " ".join(f"{k}:{v!r}" for k, v in enumerate(r[:-1], 1)) + "\n"
                    for r in table.tolist()
                )
            ),
        }[form]()
    elif form == "xlsx":
        frame.to_excel(name)
    else:
        frame.to_csv(name, **form)


TEXT_FORMS = st.builds(
    lambda marks, **rest: {"sep": marks[0], "decimal": marks[1], **rest},
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    lineterminator=st.sampled_from(["\n", "\r\n", "\r"]),
    index=st.booleans(),
    quoting=st.sampled_from([0, 1, 2]),
    compression=st.sampled_from([None, "gzip"]),
)


@settings(max_examples=250)
@given(
    arrays(
        float, st.tuples(st.integers(2, 8), st.integers(2, 5)), elements=st.floats(-1e9, 1e9, allow_subnormal=False)
    ),
    TEXT_FORMS
    | TEXT_FORMS.map(lambda form: form | {"header": False, "index": False})
    | st.sampled_from(["npy", "npz", "savetxt", "libsvm", "xlsx"]),
)
def test_random_tables_read_back(table, form):
    table[0, 0] = 0.5  # one number that settles the decimal mark
    name = f"t.{form}" if isinstance(form, str) else "t.csv"
    write(pd.DataFrame(table, columns=[f"größe{k}" for k in range(table.shape[1])]), form, name)
    assert np.array(values(read(None, name))) == pytest.approx(table, rel=1e-15 * (form == "xlsx"), abs=0)


@pytest.mark.parametrize(
    "text",
    [
        "a,b,y\n1.5,20,0\n-2.25,30,1\n3,1234.5,1",
        "Survey, spring 2024\n\n# by hand\n A , B ,Y\n1.5,20,0\n,,\n-2.25,30,1\n# a note\n3,1234.5,1\n\nSource: us\n",
        "Survey,,\n,,\na,b,y\n1.5,20,0\n-2.25,30,1\n3,1234.5,1\n,,\n",
        ",,,\n,a,b,y\n,1.5,20,0\n,-2.25,30,1\n,3,1234.5,1\n",
        "sep=;\na;b;y\n1,5;20;0\n-2,25;30;1\n3;1.234,5;1\n",
        'a,b,y\n1.5,20,FALSE\n\u22122.25,30,TRUE\n3,"1,234.5",TRUE\n',
        "a,b,y,\n1.5,20,0,\n-2.25,30,1,\n3,1234.5,1,\n",
        '"a" "b" "y"\n"1" 1.5 20 0\n"2" -2.25 30 1\n"3" 3 1234.5 1\n',
        '"","a","b","y"\n"1",1.5,20,0\n"2",-2.25,30,1\n"3",3,1234.5,1\n',
        ",0,1,2\n0,1.5,20,0\n1,-2.25,30,1\n2,3,1234.5,1\n",
        "Results of the spring survey\n1.5 20 0\n-2.25 30 1\n3 1234.5 1\n",
        "0,1,2\n1.5,20,0\n-2.25,30,1\n3,1234.5,1\n",
        "   a       b  y\n 1.5    20.0  0\n-2.25   30.0  1\n 3.0  1.2345D3  1\n",
        "   a       b  y\n0  1.5    20.0  0\n1 -2.25   30.0  1\n2  3.0  1234.5  1\n",
    ],
)
def test_ordinary_files_give_the_clean_values(text):
    assert values(read(text)) == CLEAN


def test_columns_not_in_use_may_hold_anything():
    text = 'id,a,note,b,y\n#1,1.5,"two\nlines, too",20,0\n#2,-2.25,,30,1\n#3,3,5" pipe; NaN,1234.5,1\n'
    assert values(read(text, features=[" A", "b"], target="Y")) == CLEAN


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a,b,y\n1,2,3\n4,,6\n", "line 3, column 'b'.*missing"),
        ("a,b,y\n1,2,3\n4,inf,6\n7,8,9\n", "line 3, column 'b'"),
        ("a,b,y\nNA,NA,NA\n4,5,6\n7,8,9\n", "line 2, column 'a'"),
        ("a,b,y\n#N/A,2,3\n4,5,6\n7,8,9\n", "line 2, column 'a'"),
        ("a,b,y\nkg,m,s\n4,5,6\n7,8,9\n", "line 2, column 'a'"),
        ("a,b,y\n1,2,3\n4,1_0,6\n7,8,9\n", "line 3, column 'b'"),
        ("a,b,y\n1,2,3\n4,5,6\n7,8", "line 4.*2 cells"),
        ("a,b,y\n1,2,3\n4,5,6,7\n7,8,9\n", "line 3.*4 cells"),
        ("7,8\n1,5,3\n4,5,6\n7,8,9\n", "line 1.*2 cells"),
        ("7,x,9\n1,5,3\n4,5,6\n", "line 1.*header"),
        ("a,b,y\n1,5,2,5,0\n3,5,4,5,1\n", "line 1.*3 names"),
        ("1,2,3\n4,5,7\n7,8,0\n", "line 1.*header"),
        ("a\ty\n1,234\t1\n5,678\t2\n", "line 2.*decimals or thousands"),
        ("a;y\n1,5;1\n2,5;1\n2.5;2\n", "line 4.*decimal mark"),
        ('a,b,y\n1,2,3\n4,"5,6\n7,8,9\n1,1,1\n', "line 3.*quote"),
        ("a,b,y\n1,2,3\n\x00\x00\x00", "line 3.*binary"),
    ],
)
def test_damage_and_doubt_are_refused_with_the_place(text, said):
    with pytest.raises(InputError, match=f"t.csv, {said}"):
        read(text)


def test_keys_override_guesses():
    assert values(read("a\ty\n1,234\t1\n", thousands=",")) == [[1234, 1]]
    assert values(read("1,2,3\n4,5,7\n", header=False)) == [[1, 2, 3], [4, 5, 7]]
    assert read("цена,y\n1,2\n".encode("cp1251"), encoding="cp1251").names == ["цена"]
    text = "who,a,y\nann,1,2\nbo,3,4\nTotal,4,6\n"
    with pytest.raises(InputError, match=r"line 4.*total"):
        read(text, features=["a"])
    assert values(read(text, index=True, skip_footer=1)) == [[1, 2], [3, 4]]


def test_one_stray_byte_does_not_garble_the_names():
    assert read("größe,y,note\n1,2,".encode() + b"\xe9\n", features=["größe"], target="y").names == ["größe"]


def test_dropped_rows_are_counted():
    data = read("a,y,other\n1,2,\n?,3,x\n4,,x\n5,6,x\n", features=["a"], target="y", missing="drop")
    assert (values(data), data.dropped) == ([[1, 2], [5, 6]], 2)


@pytest.mark.parametrize(
    ("labels", "positive", "signs"),
    [
        ("0 1 1.0", None, [-1, 1, 1]),
        ("-1 +1 1", None, [-1, 1, 1]),
        ("no Yes yes", None, [-1, 1, 1]),
        ("ham spam spam", "HAM", [1, -1, -1]),
    ],
)
def test_class_labels(labels, positive, signs):
    data = read("a,y\n" + "".join(f"0.5,{label}\n" for label in labels.split()), classify=True)
    family = Logistic(positive=positive)
    assert arranged_rows(data, agreed_schema({"t": data.schema()}, family, False), family).response.tolist() == signs


def test_libsvm_as_scikit_learn_writes_it():
    table = np.array([[0, 2.5, 1], [3, 0, -1], [0, 0, 1]])
    dump_svmlight_file(table[:, :2], table[:, 2], "t.txt")
    assert values(read(None, "t.txt")) == table.tolist()


def test_limits_come_before_the_memory_is_taken():
    with pytest.raises(InputError, match="unpacks"):
        read(gzip.compress(bytes(2**20)) * 100, "t.csv.gz")
    with pytest.raises(InputError, match="limit"):
        read("1 999999999:1\n")
    with open("t.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 100)})
    with pytest.raises(InputError, match="limit"):
        read(None, "t.npy")


@pytest.mark.parametrize("name", ["t.xlsx", "t.npy", "t.npz", "t.csv.gz"])
def test_damaged_binary_files_are_named(name):
    with pytest.raises(InputError, match=name):
        read(b"\x1f\x8b\x08 broken", name)


def test_pickles_are_never_loaded():
    np.save("t.npy", np.array([[{}, 1]], dtype=object))
    with pytest.raises(InputError, match="pickled"):
        read(None, "t.npy")
