"""Formulas, and categorical columns across sites."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nrc
from support import solve, trial


def sites(*frames, kind="least-squares", **cost):
    for at, frame in enumerate(frames):
        frame.to_csv(f"site-{at}.csv", index=False)
    cost = {"kind": kind, "data": "site-{agent}.csv", "gamma": 0.0, **cost}
    return solve(nrc.Scenario(topology={"kind": "path", "agents": len(frames)}, cost=cost))


def small(seed):
    return trial(seed, 60)[["age", "arm", "stage", "amount"]]


@pytest.mark.parametrize(
    ("term", "named"),
    [
        ("I(len('abc') * age)", "'len' is not allowed"),
        ("I(open('made', 'w'))", "'open' is not allowed"),
        ("I(__import__('os').mkdir('made'))", "mkdir' is not allowed"),
        ("{[open('made', 'w') for _ in age]}", "is not allowed"),
        ("I((lambda: 1)())", "is not allowed"),
        ("age[0]", "is not allowed"),
        ("C(arm, levels=open('made', 'w'))", "is not allowed in C"),
        ("C(arm, Sum)", "'Sum' is not allowed in C"),
        ("I(age.__class__)", "no such column"),
        ("center(age)", "'center' depends on all of a site's rows"),
        ("I(age - age.mean())", "'age.mean' depends on all"),
        ("bs(age, df=4)", "'bs' needs its knots"),
        ("age^2", r"Write I\(age\*\*2\)"),
        ("I(age^2)", "no power here"),
        ("I(age > 50 & stage > 1)", "bind before"),
        ("I(age * 9**9**9**9)", "not a finite number"),
        ("age | arm", "one ~"),
        ("age +", "cannot be read"),
        ("log(age", "cannot be read"),
        ("agee", "Did you mean 'age'"),
        (". - agee", "Did you mean 'age'"),
        ("0", "0 variables"),
        ("I(" + "-" * 5000 + "age)", "cannot be read|nests too deeply"),
        ("C(arm, Treatment('none'))", "'none' is no level"),
        ("C(stage, levels=[1, 2])", "the level '3'"),
    ],
    ids=lambda value: value[:30],
)
def test_what_a_formula_may_not_hold(term, named):
    with pytest.raises(nrc.InputError, match=named):
        sites(small(0), formula=f"amount ~ {term}")
    assert not Path("made").exists()


def test_names_with_spaces_and_dots():
    frame = small(0).rename(columns={"age": "age at entry", "stage": "ph.ecog", "amount": "the gain"})
    frame["age_at_entry"] = np.arange(60.0) % 7
    result = sites(frame, formula="`the gain` ~ log(`age at entry` + age_at_entry) + I(ph.ecog**2) + Q('age at entry')")
    columns = [np.log(frame["age at entry"] + frame.age_at_entry), frame["ph.ecog"] ** 2, frame["age at entry"]]
    assert np.allclose(result.x, np.linalg.lstsq(np.column_stack([*columns, np.ones(60)]), frame["the gain"])[0])
    assert result.variables[0] == "log(`age at entry` + age_at_entry)"


def test_a_dot_comparisons_and_an_offset():
    frame = small(0)
    dotted = sites(
        frame, formula="amount ~ . - arm + I(arm == 'drug') + I((stage in [1, 3]) & (age > 55)) + offset(stage/2)"
    )
    columns = [frame.age, frame.arm == "drug", frame.stage.isin([1, 3]) & (frame.age > 55), np.ones(60)]
    assert np.allclose(dotted.x, np.linalg.lstsq(np.column_stack(columns), frame.amount - frame.stage / 2)[0])


def test_a_level_that_a_site_lacks_and_columns_in_another_order():
    first, second = small(0).query("arm != 'Z ray'"), small(1).query("arm != 'drug'")
    apart = sites(first, second[["stage", "arm", "age", "amount"]])
    assert apart.variables == ["age", "arm[T.drug]", "arm[T.placebo]", "stage", "intercept"]
    assert np.allclose(apart.x, sites(pd.concat([first, second])).x)


def test_declared_levels_and_references():
    declared = sites(small(0), small(1), levels={"arm": ["placebo", "drug", "Z ray"]}, reference={"stage": 3})
    assert declared.variables[1:5] == ["arm[T.drug]", "arm[T.Z ray]", "stage[T.1]", "stage[T.2]"]
    absent = sites(small(0), levels={"arm": ["placebo", "drug", "Z ray", "rest"]})
    assert absent.status == "diverged" and "arm[T.rest]" in absent.message
    assert "no effect on 'arm'" in sites(small(0), features=["age"], reference={"arm": "drug"}).warnings[0]


@pytest.mark.parametrize("rows", [12, 60])
def test_an_identifier_is_refused_by_name_and_no_value_is_quoted(rows):
    with pytest.raises(nrc.InputError, match="'patient' has") as refusal:
        sites(small(0)[:rows].assign(patient=[f"secret{k}" for k in range(rows)]), target="amount")
    assert "secret" not in str(refusal.value)


def test_levels_that_differ_in_case_or_spacing_get_a_warning():
    result = sites(small(0), small(1).replace({"drug": "Drug", "Z ray": "Z  ray"}))
    assert [text.count("differ only in case or spacing") for text in result.warnings] == [1, 1]
    padded = small(0).assign(arm=lambda rows: rows.arm.where(rows.stage > 1, rows.arm + " "))
    assert "count as one level" in sites(padded).warnings[0]


def test_text_among_numbers_is_refused_or_dropped_even_if_a_site_has_nothing_else():
    worded, mixed = small(1).assign(age="unknown"), small(2).astype({"age": object})
    mixed.loc[:57, "age"] = "old"
    for other, words in ((worded, "'age' holds numbers at agent '0', but only text at agent '1'"), (mixed, "'old'")):
        with pytest.raises(nrc.InputError, match=words):
            sites(small(0), other)
    result = sites(worded, small(0), mixed, missing="drop")
    assert (result.model["rows"], result.dropped_rows, result.variables[0]) == (62, 118, "age")
    assert "agent '0': all rows were dropped, because 'age'" in result.warnings[0]
