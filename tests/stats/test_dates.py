"""A date is the same number in every format, and is never compared with a bare number."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import nrc
from support import command

DAYS = 18_262 + 3 * np.arange(40)
ENTRY = pd.Series(pd.to_datetime(DAYS, unit="D"))
ROWS = pd.DataFrame({"entry": ENTRY, "leave": ENTRY + pd.to_timedelta(1 + DAYS % 7, "D"), "y": np.sin(DAYS)})
AS_DATES = ROWS.assign(entry=ROWS.entry.dt.date, leave=ROWS.leave.dt.date)


def write_r(path, classes, per_day, **attributes):
    frame = pd.DataFrame({"entry": 1.0 * DAYS * per_day - attributes.pop("shift", 0)}).astype(float)
    frame.columns = frame.columns.astype(object)
    tree = rdata.conversion.convert_python_to_r_data(frame)
    column = tree.object.value[0]
    named = {"class": np.array(classes), **{key: np.array([value]) for key, value in attributes.items()}}
    column.attributes = rdata.conversion.to_r.ConverterFromPythonToR().convert_to_r_attributes(named)
    column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(path, tree, file_type="rds")


WRITERS = {
    "iso.csv": lambda path: ROWS.to_csv(path, index=False),
    "slashes.csv": lambda path: ROWS.to_csv(path, index=False, sep=";", decimal=",", date_format="%Y/%m/%d"),
    "zoned.csv": lambda path: ROWS.assign(entry=ENTRY.dt.tz_localize("Asia/Tokyo")).to_csv(path, index=False),
    "times.parquet": lambda path: ROWS.assign(entry=ENTRY.dt.tz_localize("Asia/Tokyo")).to_parquet(path),
    "days.parquet": AS_DATES.to_parquet,
    "book.xlsx": lambda path: ROWS.to_excel(path, index=False),
    "days.dta": lambda path: ROWS.to_stata(path, convert_dates={"entry": "td", "leave": "td"}),
    "times.dta": ROWS.to_stata,
    "days.sav": lambda path: pyreadstat.write_sav(AS_DATES, path),
    "times.sav": lambda path: pyreadstat.write_sav(ROWS, path),
    "days.xpt": lambda path: pyreadstat.write_xport(AS_DATES, path),
    "times.xpt": lambda path: pyreadstat.write_xport(ROWS, path),
    "days.rds": lambda path: write_r(path, ["Date"], 1),
    "times.rds": lambda path: write_r(path, ["POSIXct", "POSIXt"], 86_400, tzone="Asia/Tokyo", shift=9 * 3600),
}


def describe(*arguments, **keys):
    return nrc.describe(*arguments, engine="in-process", **keys)


def fit(*arguments, **keys):
    return nrc.fit(*arguments, engine="in-process", **keys)


@pytest.mark.parametrize("name", WRITERS)
def test_a_date_is_the_days_since_1970(name):
    WRITERS[name](name)
    assert describe("entry", name)["mean"][0] == DAYS.mean()
    table = describe("C(entry)", name, where='entry <= "2020-01-04" or entry == "2020/01/10"')
    assert table.level.tolist() == ["2020-01-01", "2020-01-04", "2020-01-10"]


@pytest.mark.parametrize(
    ("unit", "first_day"), [("tw", "2020-08-12"), ("tm", "2020-08-01"), ("tq", "2020-07-01"), ("th", "2020-07-01")]
)
def test_statas_periods_stand_for_their_first_days(unit, first_day):
    pd.DataFrame({"seen": pd.to_datetime(["2020-08-15", None])}).to_stata("t.dta", convert_dates={"seen": unit})
    assert describe("C(seen)", "t.dta")[["level", "missing"]].values.tolist() == [[first_day, 1]]


def test_gaps_among_dates():
    late = ["NA"] * 400 + ["2020-01-01", "2020-01-03 12:00", "1900-01-01 00:00:00", "alive", "2020-01-02"]
    pd.DataFrame({"id": range(405), "died": late}).to_csv("t.csv", index=False)
    table = describe("died", "t.csv", missing_codes=["1900-01-01"])
    assert (table.n[0], table["median"][0]) == (3, 18_263) and "text among" in table.attrs["warnings"][0]
    assert "2020-01-02" in repr(table)
    pyreadstat.write_dta(pd.DataFrame({"seen": [21_915.0, -9]}), "t.dta", variable_format={"seen": "%td"})
    assert describe("seen", "t.dta", missing_codes=[-9])[["n", "mean"]].values.tolist() == [[1, 18_262]]


def test_a_date_that_a_spreadsheet_has_made_of_a_level_or_a_number_changes_no_column():
    rows = pd.DataFrame({"band": ["0-4", "2020-05-10", "11-20"] * 4, "dose": ["2020-01-05", *"12312312312"]})
    table = describe("band + dose", rows)
    assert table.n.tolist() == [4, 4, 4, 11]


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("entry >= 18300", "bare number"),
        ("entry >= 2020-12-11", "in quotes"),
        ("entry >= 2020-02-01", 'in quotes, as "2020-02-01"'),
        ("entry / 365.25 > 50", "bare number"),
        ("min(entry, 18300) < leave", "bare number"),
        ("entry in [18262]", "bare number"),
        ('y > "2020-02-01"', "holds no dates"),
        ('entry > "01/02/2020"', "Write a date as"),
    ],
)
def test_a_date_is_compared_only_with_a_date(where, words):
    with pytest.raises(nrc.InputError, match=words):
        describe("y", ROWS, where=where)


def test_dates_in_terms():
    formula = 'y ~ I((min(leave, "2020-04-01") - entry) / 7) + cut(entry - "2020-01-01", [-1, 50, inf])'
    assert fit(formula, ROWS).status == "converged"
    with pytest.raises(nrc.InputError, match="bare numbers"):
        fit("y ~ cut(entry, [0, 18300, inf])", ROWS)
    with pytest.raises(nrc.InputError, match="in quotes"):
        fit("y ~ I(entry > 2020-02-01)", ROWS)


def test_a_fit_predicts_from_dates_in_another_format_and_from_nothing_else():
    WRITERS["days.sav"]("days.sav")
    result = fit("y ~ entry", {"a": "days.sav", "b": ROWS}, out="run")
    assert np.allclose(result.predict(ROWS), np.polyval(np.polyfit(DAYS, ROWS.y, 1), DAYS))
    with pytest.raises(nrc.InputError, match="no date, as it was in the fit"):
        result.predict(ROWS.assign(entry=DAYS + 3653))
    Path("new.csv").write_text("entry,y\n2020-01-01,1\n,2\n")
    assert len(command("predict", "run", "new.csv").stdout.splitlines()) == 3


def test_a_site_with_a_count_in_place_of_a_date_is_named():
    sites = {"a": ROWS, "b": ROWS, "c": ROWS.assign(entry=DAYS + 3653)}
    for warnings in (fit("y ~ entry", sites).warnings, describe("entry", sites).attrs["warnings"]):
        assert "'c': 'entry' is no date" in " ".join(warnings)


def test_dates_can_be_read_as_stored():
    WRITERS["days.dta"]("days.dta")
    assert describe("entry", "days.dta", dates="stored", where="entry > 21915")["mean"][0] == DAYS[1:].mean() + 3653


def test_a_site_with_only_a_header_takes_part_in_a_condition_on_dates():
    ROWS.to_csv("full.csv", index=False)
    ROWS[:0].to_csv("empty.csv", index=False)
    table = describe(["y"], ["full.csv", "empty.csv"], where='entry >= "2020-02-01"')
    assert table.n[0] == (ENTRY >= "2020-02-01").sum()


def test_a_date_with_dots_is_refused_as_a_date():
    ROWS.to_csv("dots.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    with pytest.raises(nrc.InputError, match=r"line 2, column 'entry': '01\.01\.2020' looks like a date"):
        describe(["y"], ["dots.csv"], where='entry >= "2020-02-01"')
