"""isna, ifelse, min, max and ordered categories, against pandas."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf

import nrc
from support import trial

BANDS = ["low", "mid", "high"]
ROWS = trial(2, 150)
ROWS = ROWS.assign(
    gappy=ROWS.dose.where(ROWS.index % 4 > 0) - 1,
    word=ROWS.arm.where(ROWS.index % 5 > 0),
    band=pd.Categorical.from_codes(ROWS.stage - 1, BANDS, ordered=True),
)
GAPPY = ROWS.gappy


def fit(formula, data=ROWS, **keys):
    return nrc.fit(formula, data, engine="in-process", **keys)


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("max(age, 55, 30 * dose)", np.maximum(ROWS.age.clip(55), 30 * ROWS.dose)),
        ("pmin(gappy, 0)", GAPPY.clip(upper=0)),
        ("is.na(word)", ROWS.word.isna()),
        ("I(!is.na(gappy))", GAPPY.notna()),
        ("I(gappy.notna() & (gappy > 0))", GAPPY > 0),
        ("I(isna(word) | (gappy > 0))", (ROWS.word.isna() | (GAPPY > 0)).where(ROWS.word.isna() | GAPPY.notna())),
        ("ifelse(isna(gappy), 0, gappy)", GAPPY.fillna(0)),
        ("ifelse(sick == 1, gappy, 0)", GAPPY.where(ROWS.sick == 1, 0)),
        ("np.where(gappy > 0, log(gappy), 0)", np.log(GAPPY.mask(GAPPY <= 0, 1))),
        ("ifelse(age > 70, NA, age)", ROWS.age.mask(ROWS.age > 70)),
        ("ifelse(word == 'drug', 1, 2)", (2 - (ROWS.word == "drug")).where(ROWS.word.notna())),
        ("ifelse(word == 'Z ray', 'placebo', word)", (ROWS.word != "drug").where(ROWS.word.notna())),
        ("ifelse(isna(word), 'unknown', 'known')", ROWS.word.isna()),
        (
            "cut(ifelse(sick == 1, gappy, 0), [-1, 0, 99])",
            (GAPPY * ROWS.sick > 0).where(GAPPY.notna() | (ROWS.sick == 0)),
        ),
        ("I('mid' <= band)", ROWS.stage > 1),
        ("I('low' < band < 'high')", ROWS.stage == 2),
    ],
)
def test_a_term_has_the_values_that_pandas_gives(term, values, as_file):
    ROWS.to_csv("rows.csv", index=False)
    keys = {"levels": {"band": BANDS}} if as_file and "band" in term else {}
    ours = fit(f"amount ~ {term}", "rows.csv" if as_file else ROWS, **keys)
    theirs = smf.ols("amount ~ v", ROWS.assign(v=values.astype(float))).fit()
    assert ours.nobs == theirs.nobs and not any("no effect" in text for text in ours.warnings)
    assert np.allclose(ours.predict(ROWS), theirs.predict(pd.DataFrame({"v": values.astype(float)})), equal_nan=True)


def test_in_conditions_and_descriptions():
    table = nrc.describe(
        ["is.na(word)", "min(age, 60)"], ROWS, where="isna(gappy) or band > 'mid'", engine="in-process"
    )
    kept = ROWS[GAPPY.isna() | (ROWS.stage == 3)]
    assert table["mean"].tolist() == pytest.approx([kept.word.isna().mean(), kept.age.clip(upper=60).mean()])


def test_labelled_numbers_are_ordered_by_their_numbers():
    labels = {"stage": dict(enumerate(BANDS, 1))}
    pyreadstat.write_sav(ROWS[["amount", "stage"]], "rows.sav", variable_value_labels=labels)
    assert fit("amount ~ 1", "rows.sav", where="stage >= 'mid'").nobs == (ROWS.stage > 1).sum()
    assert "C(stage)" in fit("amount ~ stage", "rows.sav").warnings[0]
    assert "C(stage)" in nrc.describe("stage", "rows.sav", engine="in-process").attrs["warnings"][0]
    assert not any("label" in text for text in fit("amount ~ I(stage)", "rows.sav").warnings)


def test_a_band_can_be_the_reference():
    result = fit('amount ~ C(cut(age, [0, 55, 65, inf]), Treatment("(55, 65]")) + I(arm != ")")', gamma=1e-9)
    assert [name.partition("[T.")[2] for name in result.variables[:2]] == ["(0, 55]]", "(65, inf]]"]


@pytest.mark.parametrize(
    ("formula", "keys", "words"),
    [
        ("amount ~ min(age)", {}, "all of a site's rows"),
        ("amount ~ ifelse(age > 1, 2)", {}, "a condition and two values"),
        ("amount ~ ifelse(age > 60, 'old', age + 1)", {}, "one branch gives text"),
        ("ifelse(age > 60, 'a', 'b') ~ dose", {}, "gives text, where a number is due"),
        ("amount ~ ifelse(sick == 1, log(gappy), 0)", {}, "not a finite number"),
        ("amount ~ ifelse(sick == 1, gappy, 0)", {"missing": "refuse"}, "have no value"),
        ("amount ~ I(arm > 'drug')", {}, "it has none. Declare its levels"),
        ("amount ~ I(band > 'middle')", {}, "none of the ordered categories"),
        ("amount ~ I(arm > 'drug')", {"levels": {"arm": ["drug", "placebo"]}}, "'Z ray', which has no place"),
    ],
)
def test_a_refusal_names_its_cause(formula, keys, words):
    with pytest.raises(nrc.InputError, match=words):
        fit(formula, **keys)
