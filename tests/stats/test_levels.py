"""Categories, labels, codes and missing values: the fit has the levels that were meant, in their order."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from support import command, trial

ROWS = trial(0, 180)
WORDS = ROWS.stage.map({1: "low", 2: "mid", 3: "high"})


def thirds(rows):
    return {name: rows[at::3] for at, name in enumerate(("north", "royal", "west"))}


def fit(formula, tables, family="gaussian", **keys):
    return nrc.fit(formula, tables, family, engine="in-process", **keys)


def as_files(tables, *suffixes):
    writers = {"csv": pd.DataFrame.to_csv, "parquet": pd.DataFrame.to_parquet, "dta": pd.DataFrame.to_stata}
    for (name, table), suffix in zip(tables.items(), suffixes * len(tables), strict=False):
        writers[suffix](table, f"{name}.{suffix}", **{"write_index" if suffix == "dta" else "index": False})
    return {name: next(Path().glob(f"{name}.*")) for name in tables}


def assert_same(result, theirs):
    ours = result.params.rename({"intercept": "Intercept"})
    assert np.allclose(sorted(ours), sorted(theirs.params), rtol=1e-6)


@settings(max_examples=15)
@given(
    st.permutations(["low", "mid", "high"]), st.lists(st.sets(st.integers(1, 3), min_size=1), min_size=3, max_size=3)
)
def test_categories_keep_their_order_whichever_each_site_lacks(order, stages):
    tables = thirds(ROWS.assign(band=pd.Categorical(WORDS, order)))
    tables = {name: table[table.stage.isin(own)] for (name, table), own in zip(tables.items(), stages, strict=True)}
    present = [level for level in order if any((table.band == level).any() for table in tables.values())]
    assert fit("amount ~ age + band", tables).variables[1:-1] == [f"band[T.{level}]" for level in present[1:]]


@pytest.mark.parametrize("suffixes", [["parquet"], ["dta"], ["csv", "dta", "parquet"]], ids="-".join)
def test_files_keep_the_order_of_features_and_of_classes(suffixes):
    rows = ROWS.assign(
        band=pd.Categorical(WORDS, ["mid", "low", "high"]), fate=pd.Categorical.from_codes(ROWS.sick, ["well", "sick"])
    )
    files = as_files(thirds(rows), *suffixes)
    result = fit("fate ~ C(band)", files, "binomial")
    theirs = smf.logit("sick ~ band", rows).fit(disp=0)
    assert np.allclose(result.x, np.roll(theirs.params, -1)) and not result.warnings
    assert np.allclose(result.predict(rows), theirs.predict(rows))
    assert np.allclose(result.predict(files["royal"]), theirs.predict(rows[1::3]))
    assert np.allclose(fit("fate ~ C(band)", files, "binomial", reference={"fate": "sick"}).x, -result.x)


def test_sites_that_order_their_categories_differently_get_a_warning():
    tables = thirds(ROWS.assign(band=pd.Categorical(WORDS, ["mid", "low", "high"])))
    tables["west"] = tables["west"].astype({"band": str}).astype({"band": "category"})
    result = fit("amount ~ band", tables)
    assert result.variables[:2] == ["band[T.low]", "band[T.high]"] and "order the categories" in result.warnings[0]


def test_a_category_of_numbers_beside_plain_numbers():
    tables = thirds(ROWS.astype({"stage": "category"}))
    as_files({"west": tables["west"]}, "csv")
    assert_same(fit("amount ~ stage", tables | {"west": "west.csv"}), smf.ols("amount ~ C(stage)", ROWS).fit())
    files = as_files({name: tables[name] for name in ("north", "royal")}, "parquet") | {"west": "west.csv"}
    result = fit("amount ~ stage", files)
    assert_same(result, smf.ols("amount ~ stage", ROWS).fit())
    assert "'stage' is a category, but counts as a number" in result.warnings[0]


def test_stata_codes_are_matched_by_label_only_where_the_labels_differ():
    rows = ROWS.assign(
        band=pd.Categorical(WORDS, ["low", "mid", "high"]), fate=pd.Categorical.from_codes(ROWS.sick, ["no", "yes"])
    )
    tables = thirds(rows)
    alike = fit("amount ~ C(band, Treatment('mid'))", as_files(tables, "dta"))
    assert alike.variables[:2] == ["C(band)[T.0]", "C(band)[T.2]"]
    west = tables["west"]
    tables["west"] = west.assign(
        band=pd.Categorical(west.band, ["high", "low", "mid"]), fate=pd.Categorical(west.fate, ["yes", "no"])
    )
    files = as_files(tables, "dta")
    assert np.allclose(alike.predict(files["west"]), alike.predict(west))
    assert_same(fit("fate ~ C(band)", files, "binomial"), smf.logit("sick ~ band", rows).fit(disp=0))
    assert_same(fit("amount ~ I(band == 'mid')", files), smf.ols("amount ~ I(band == 'mid')", rows).fit())
    assert (
        fit("amount ~ I(band)", files).warnings[0].startswith("agent 'west': the numbers of 'band' have other labels")
    )
    assert fit("amount ~ C(band)", files, missing_codes={"band": ["high"]}).dropped_rows == (WORDS == "high").sum()


@pytest.mark.parametrize("suffix", [None, "csv", "dta"])
@pytest.mark.parametrize("codes", [("042", "0042", "42"), ("250.0", "250.00", "401.1")], ids="-".join)
def test_text_codes_stay_apart_even_if_no_site_has_two(codes, suffix):
    rows = ROWS.assign(code=ROWS.stage.map(dict(enumerate(codes, 1))))
    tables = thirds(rows)
    if codes[0] == "042" or not suffix:  # elsewhere they may be one number in two formats
        tables = {
            name: table[table.stage != lacks] for (name, table), lacks in zip(tables.items(), (1, 2, 2), strict=True)
        }
    pooled = pd.concat(tables.values())
    data = as_files(tables, suffix) if suffix else tables
    result = fit(f"amount ~ C(code, Treatment('{codes[0]}'))", data)
    theirs = smf.ols(f"amount ~ C(code, Treatment('{codes[0]}'))", pooled).fit()
    assert np.allclose(result.predict(pooled), theirs.predict(pooled))
    assert_same(result, theirs)
    assert_same(fit("amount ~ code", data, levels={"code": list(codes)}), theirs)


def test_text_codes_as_classes():
    rows = ROWS.assign(code=ROWS.stage.map({1: "042", 2: "0042", 3: "7"}))
    assert fit("code ~ age", as_files(thirds(rows), "csv"), "multinomial").model["classes"] == ["0042", "042", "7"]


def test_one_number_in_several_formats_is_one_level():
    tables = thirds(ROWS.assign(level=ROWS.stage / 10))
    tables["north"] = tables["north"].astype({"level": "float32"})
    tables["royal"].to_csv("royal.csv", index=False, float_format="%.4f")
    tables["west"].astype({"level": "float32"}).to_stata("west.dta")
    data = tables | {"royal": "royal.csv", "west": "west.dta"}
    assert fit("amount ~ C(level)", data).variables == ["C(level)[T.0.2]", "C(level)[T.0.3]", "intercept"]
    for term, same in (("I(level == 0.1)", "I(stage == 1)"), ("I(level > 0.2)", "I(stage > 2)")):
        assert np.allclose(fit(f"amount ~ {term}", data).x, fit(f"amount ~ {same}", data).x)
    assert fit("amount ~ level", data, missing_codes=[0.1]).dropped_rows == (ROWS.stage == 1).sum()


@pytest.mark.slow
@pytest.mark.parametrize("word", ["NA", "null", "?", "."])
def test_a_level_that_is_named_anywhere_is_never_missing(word):
    rows = ROWS.assign(region=ROWS.stage.map({1: "EU", 2: word, 3: "SA"}))
    files = as_files(thirds(rows), "csv")
    for result in (
        fit("amount ~ region", files, levels={"region": ["EU", word, "SA"]}, missing_codes=[word]),
        fit("amount ~ region", files, reference={"region": word}),
        fit(f"amount ~ I(region == '{word}')", files),
        fit("amount ~ region", thirds(rows.astype({"region": "category"}))),
        fit("region ~ age", files, "multinomial", levels={"region": ["SA", word, "EU"]}),
    ):
        assert result.dropped_rows == 0 and not np.any(result.predict(files["west"]).isna())
    assert fit("amount ~ region", files).dropped_rows == (ROWS.stage == 2).sum()


@pytest.mark.slow
def test_missing_codes_by_column():
    rows = ROWS.assign(age=ROWS.age.where(ROWS.index % 20 > 0, -9))
    files = [str(path) for path in as_files(thirds(rows), "csv").values()]
    command(
        "fit",
        "amount ~ age + stage + copies",
        *files,
        "--missing-code",
        "stage=3",
        "--missing-code",
        "-9",
        "--out",
        "fit",
    )
    assert_same(nrc.load("fit"), smf.ols("amount ~ age + stage + copies", rows.query("stage < 3 and age > 0")).fit())
    assert list(nrc.load("fit").predict(rows[["age", "stage", "copies"]]).isna()) == list(
        (rows.stage == 3) | (rows.age < 0)
    )
    assert "no effect on 'dose'" in fit("amount ~ stage", files, missing_codes={"dose": [0]}).warnings[0]
    with pytest.raises(nrc.InputError, match=r"missing_codes names 'stag'.*Did you mean 'stage'"):
        fit("amount ~ stage", thirds(rows), missing_codes={"stag": [0]})


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_times_that_differ_by_rounding_are_tied_and_no_others(precision):
    entry = (2000 + ROWS.age / 10).round(1)
    tables = thirds(
        ROWS.assign(entry=entry, exit=(entry + ROWS.time / 10).round(1)).astype({"entry": precision, "exit": precision})
    )
    expected = fit("Surv(time, status) ~ dose", tables, "cox").x
    assert np.allclose(fit("Surv(I(exit - entry), status) ~ dose", tables, "cox").x, expected, rtol=1e-9)
    assert np.allclose(fit("Surv(I(1.7e9 + time / 100), status) ~ dose", tables, "cox").x, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "text", "filled"),
    [
        ("age + dose", "age,dose\n,\n40,1\n\n,1\nNA,NA\n50,2\n,\n\n", [0, 1, 0, 0, 0, 1, 0]),
        ("age + dose", "Title\n\nage;dose\n;NA\n40;1,5\n# note\n;\n50;2\n", [0, 1, 0, 1]),
        ("age", 'age\n40\n\n""\n50\n""\n', [1, 0, 0, 1, 0]),
        ("arm + age", "arm,age\ndrug,40\n,\ndrug,\n", [1, 0, 0]),
    ],
)
def test_predict_keeps_a_line_for_each_row(formula, text, filled):
    result = fit(f"amount ~ {formula}", thirds(ROWS), out="fit")
    Path("new.csv").write_text(text)
    assert list(result.predict("new.csv").notna()) == filled


def test_no_cell_becomes_a_formula_between_semicolons():
    hostile = {"a": "x;=1+1", "b": 'y; "@z', "c": "z;-2;+3"}
    tables = dict(zip(hostile.values(), thirds(ROWS.replace(hostile)).values(), strict=True))
    result = fit("grade ~ age", tables, "multinomial", out="fit", set={"run.log_every": 1})
    ROWS.to_csv("new.csv")
    for text in (Path("fit/states.csv").read_text(), command("predict", "fit", "new.csv").stdout):
        cells = [cell.lstrip(' "') for row in csv.reader(io.StringIO(text), delimiter=";") for cell in row]
        assert not [cell for cell in cells if cell[:1] in ("=", "+", "-", "@")]
    assert result.history.x.shape[1] == 3
