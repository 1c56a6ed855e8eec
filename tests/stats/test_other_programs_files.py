"""The files of SPSS, R and old Excel. No library writes SAS's own, which shares its reader with SPSS's."""

import bz2
import datetime
import gzip
import lzma
import struct
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt

import nrc
from nrc_agent.common import limits
from nrc_stats.tables.formats import extra, open_table
from nrc_stats.tables.reading import Reading
from support import trial

ROWS = trial(0, 60)[["amount", "age", "arm", "stage"]]


def write_xls(path, rows):
    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "see the next sheet")
    sheet = book.add_sheet("rows")
    for line, cells in enumerate([list(rows), *rows.astype(object).values.tolist()]):
        for column, cell in enumerate(cells):
            style = xlwt.easyxf(num_format_str="YYYY-MM-DD" if isinstance(cell, datetime.date) else "General")
            sheet.write(line, column, cell, style)
    book.save(path)


def write_r(path, rows, **options):
    plain = rows.astype({name: object for name in rows if name == "arm" and rows[name].dtype != "category"})
    plain.columns = plain.columns.astype(object)
    if str(path).endswith(".rds"):
        rdata.write_rds(path, plain, **options)
    else:
        rdata.write_rda(path, {"rows": plain, "n": 3}, **options)


WRITERS = {
    "xpt": lambda path, rows: pyreadstat.write_xport(rows, path),
    "sav": lambda path, rows: pyreadstat.write_sav(rows, path),
    "xls": write_xls,
    "rds": write_r,
    "rda": write_r,
}


def fit(formula, path, **keys):
    return nrc.fit(formula, path, engine="in-process", masked=False, **keys)


@pytest.mark.parametrize("ending", WRITERS)
def test_each_gives_the_fit_of_the_frame_and_a_message_when_cut_short(ending):
    path = Path(f"rows.{ending}")
    WRITERS[ending](str(path), ROWS)
    assert fit("amount ~ age + arm", path).params.equals(fit("amount ~ age + arm", ROWS).params)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(nrc.InputError, match=rf"rows\.{ending}: .*(damaged|not a readable)"):
        fit("amount ~ age", path)


@pytest.mark.parametrize("ending", WRITERS)
def test_the_limit_on_cells_holds_and_a_missing_extra_is_named(ending, monkeypatch):
    WRITERS[ending](f"rows.{ending}", ROWS)
    monkeypatch.setattr(limits, "TABLE_CELLS", 100)
    with pytest.raises(nrc.InputError, match="over the limit"):
        open_table(Path(f"rows.{ending}"), Reading())
    monkeypatch.setattr(extra, "find_spec", lambda _: None)
    with pytest.raises(nrc.InputError, match=r"newton-consensus\[formats\]"):
        open_table(Path(f"rows.{ending}"), Reading())


def test_spss_labels_and_missing_values():
    rows = ROWS.assign(age=ROWS.age.where(ROWS.index > 4, 999), stage=ROWS.stage.where(ROWS.index < 57, 9))
    labels = {"stage": {1: "early", 2: "middle", 3: "late", 9: "refused"}}
    missing = {"age": [{"lo": 900, "hi": 999}], "stage": [9]}
    pyreadstat.write_sav(rows, "rows.sav", variable_value_labels=labels, missing_ranges=missing)
    result = fit('amount ~ age + C(stage, Treatment("late"))', "rows.sav", where='stage != "middle"')
    assert result.variables == ["age", "C(stage)[T.1]", "intercept"]
    assert result.nobs == (ROWS.stage[5:57] != 2).sum()
    table = nrc.describe("C(stage)", "rows.sav", engine="in-process")
    assert list(table.level) == ["early", "middle", "late"] and table.missing[0] == 3


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_rs_factors_keep_their_order_and_na_is_missing(compression):
    arm = pd.Categorical(ROWS.arm.where(ROWS.index > 2), pd.Index(["placebo", "drug", "Z ray"], dtype=object))
    write_r(
        "rows.rds",
        ROWS.assign(arm=arm, stage=ROWS.stage.astype("Int32").where(ROWS.index < 58)),
        compression=compression,
    )
    result = fit("amount ~ arm + stage", "rows.rds")
    assert (result.variables[:2], result.nobs) == (["arm[T.drug]", "arm[T.Z ray]"], 55)


def serialised(value, **attributes):
    """A vector or a list in R's own format, with attributes."""
    first = value[0]
    kind = 14 if isinstance(first, float) else 16 if isinstance(first, str) else 19

    def string(text):
        return struct.pack(">ii", 0x40009, len(text)) + text.encode()

    items = b"".join({14: lambda one: struct.pack(">d", one), 16: string, 19: bytes}[kind](one) for one in value)
    pairs = (struct.pack(">ii", 0x402, 1) + string(name) + one for name, one in attributes.items())
    return (
        struct.pack(">ii", kind | 0x200 * bool(attributes), len(value))
        + items
        + b"".join(pairs)
        + struct.pack(">i", 254) * bool(attributes)
    )


def test_a_column_from_haven_keeps_its_labels_and_its_missing_values():
    labels = serialised([1.0, 2.0], names=serialised(["no", "yes"]))
    column = serialised(
        [1.0, 2.0, 2.0, 8.0, 99.0], labels=labels, na_values=serialised([8.0]), na_range=serialised([90.0, 99.0])
    )
    about = {
        "names": serialised(["smoker"]),
        "class": serialised(["data.frame"]),
        "row.names": serialised(list("abcde")),
    }
    Path("rows.rds").write_bytes(b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300) + serialised([column], **about))
    table = nrc.describe("C(smoker)", "rows.rds", engine="in-process")
    assert table[["level", "n", "missing"]].values.tolist() == [["no", 1, 2], ["yes", 2, 2]]


def test_an_rda_with_several_tables_needs_a_name():
    numbers = ROWS[["amount", "age"]].set_axis(pd.Index(["amount", "age"], dtype=object), axis=1)
    rdata.write_rda("rows.rda", {"first": numbers, "second": numbers[:30].reset_index(drop=True)})
    with pytest.raises(nrc.InputError, match=r"several tables: first, second.*`array=`"):
        fit("amount ~ age", "rows.rda")
    assert fit("amount ~ age", "rows.rda", array="second").nobs == 30
    rdata.write_rds("list.rds", [1, 2])
    with pytest.raises(nrc.InputError, match="no data frame"):
        fit("amount ~ age", "list.rds")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_what_unpacks_beyond_the_limit_is_refused(pack, monkeypatch):
    monkeypatch.setattr(limits, "DATA_BYTES", 2**20)
    Path("rows.rds").write_bytes(pack(bytes(2**21)))
    with pytest.raises(nrc.InputError, match="unpacks to"):
        open_table(Path("rows.rds"), Reading())


def test_an_xls_date_is_a_date_and_a_text_file_is_no_workbook():
    write_xls("rows.xls", ROWS.assign(seen=datetime.date(2020, 1, 2)))
    assert nrc.describe("seen", "rows.xls", engine="in-process")["mean"][0] == 18_263
    ROWS.to_csv("text.xls", sep="\t", index=False)
    with pytest.raises(nrc.InputError, match='format = "text"'):
        fit("amount ~ age", "text.xls")
    assert fit("amount ~ age", "text.xls", format="text").nobs == 60


def r_bytes(*parts):
    """R's serialisation, in which a number takes four bytes and a text follows its length."""
    packed = (struct.pack(">i", part) if isinstance(part, int) else part for part in parts)
    return b"".join(packed)


def r_strings(*texts):
    return r_bytes(16, len(texts), *(r_bytes(9, len(text), text) for text in texts))


def r_pairs(**named):
    return r_bytes(*(r_bytes(0x402, 1, 9, len(key), key.encode(), value) for key, value in named.items()), 254)


def write_r_frame(rows, **columns):
    """As R writes it in the C locale."""
    head = r_bytes(b"X\n", 3, 0x40503, 0x30500, 14, b"ANSI_X3.4-1968")
    attributes = {"names": r_strings(*map(str.encode, columns)), "class": r_strings(b"data.frame")}
    attributes["row.names"] = r_bytes(13, 2, -(2**31), -rows)
    Path("rows.rds").write_bytes(r_bytes(head, 0x313, len(columns), *columns.values(), r_pairs(**attributes)))


def test_r_files_with_a_falling_sequence_and_a_raw_column():
    about = r_bytes(2, 1, 9, 14, b"compact_intseq", 2, 1, 9, 4, b"base", 2, 13, 1, 13, 254)
    falling = r_bytes(238, about, 14, 3, struct.pack(">3d", 6, 6, -1), 254)
    write_r_frame(6, blob=r_bytes(24, 6, b"abcdef"), x=falling)
    assert open_table(Path("rows.rds"), Reading()).take([1], [], False).numbers[:, 0].tolist() == [6, 5, 4, 3, 2, 1]
    with pytest.raises(nrc.InputError, match="'blob' is no plain vector"):
        nrc.describe("blob", "rows.rds", engine="in-process")


@pytest.mark.parametrize(("written", "given"), [("utf-8", None), ("cp1252", None), ("mac-roman", "mac-roman")])
def test_accents_in_an_r_file_with_no_encoding_stay_apart(written, given):
    write_r_frame(2, x=r_strings("é".encode(written), "è".encode(written)))
    assert open_table(Path("rows.rds"), Reading(encoding=given)).take([], [0], False).texts == [["é", "è"]]
    with pytest.raises(nrc.InputError, match=r"not valid ascii\. Set encoding"):
        open_table(Path("rows.rds"), Reading(encoding="ascii")).take([], [0], False)


@pytest.mark.parametrize(
    ("encoding", "read"),
    [("latin-1", "Ã©"), ("Windows-1252", "Ã©"), ("1252", "Ã©"), ("utf_8", "é"), ("utf-8-sig", "é"), ("Unicode", "é")],
)
def test_an_spss_file_takes_any_name_of_an_encoding(encoding, read):
    pyreadstat.write_sav(pd.DataFrame({"x": ["é"]}), "rows.sav")
    assert open_table(Path("rows.sav"), Reading(encoding=encoding)).take([], [0], False).texts == [[read]]
    with pytest.raises(nrc.InputError, match="there is no encoding 'klingon'"):
        open_table(Path("rows.sav"), Reading(encoding="klingon"))
