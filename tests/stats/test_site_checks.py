"""A site that codes a column its own way is named, and sites that merely differ are not."""

import re

import numpy as np
import pandas as pd
import pytest

import nrc
from drawn_consortia import FORMULA, consortium, site
from support import command, solve, trial

FACTS = re.compile("masks need three sites|rests on one row")  # which hold of a drawn consortium, now and then


def sites(*sizes, skew=0.6):
    random = np.random.default_rng(1)
    return {f"site-{at}": site(random, rows, skew) for at, rows in enumerate(sizes)}


def fit(formula, tables, family="gaussian", **keys):
    return nrc.fit(formula, tables, family, engine="in-process", **keys)


def recoded(tables, odd, **columns):
    return {name: table.assign(**columns) if name in odd else table for name, table in tables.items()}


def named(warnings, column):
    return {f"site-{at}" for at in range(9) for text in warnings if f"'site-{at}'" in text and column in text}


def now_and_then(column, code):
    return lambda rows: rows[column].where(rows.index % 8 > 0, code)


CODINGS = {
    "a thousand times": ("marker", lambda rows: 1000 * rows.marker),
    "a tenth": ("marker", lambda rows: rows.marker / 10),
    "months for years": ("age", lambda rows: 12 * rows.age),
    "pounds": ("outcome", lambda rows: 2.2 * rows.outcome),
    "the year of birth": ("age", lambda rows: 2020 - rows.age),
    "mixed units": ("outcome", lambda rows: rows.outcome.where(rows.index % 4 > 0, 100 * rows.outcome)),
    "1 and 2": ("male", lambda rows: rows.male + 1),
    "-1 and 1": ("male", lambda rows: 2 * rows.male - 1),
    "2 for unknown": ("male", now_and_then("male", 2)),
    "8 for unknown": ("male", now_and_then("male", 8)),
    "0 for unknown": ("age", now_and_then("age", 0)),
    "-1 for unknown": ("age", now_and_then("age", -1)),
    "777 for unknown": ("age", now_and_then("age", 777)),
    "never measured": ("marker", 0),
    "left empty": ("marker", np.nan),
    "no level at all": ("arm", None),
    "filled with the mean": ("age", 60),
    "never asked": ("male", 0),
    "other words": ("arm", lambda rows: rows.arm.map({"drug": "A", "placebo": "B"})),
    "one other word": ("arm", lambda rows: rows.arm.replace("placebo", "control")),
    "numerals": ("stage", lambda rows: rows.stage.map({1: "I", 2: "II", 3: "III", 4: "IV"})),
    "grams in a comparison": ("weight", lambda rows: 1000 * rows.weight),
}


@pytest.mark.parametrize("coding", CODINGS)
def test_that_site_alone_is_named_with_the_column(coding):
    column, values = CODINGS[coding]
    warnings = fit(FORMULA, recoded(sites(200, 150, 120, 90), ["site-2"], **{column: values})).warnings
    assert named(warnings, column) == named(warnings, "") == {"site-2"}


@pytest.mark.parametrize(
    ("sizes", "odd"),
    [((900, 80, 60), ["site-0"]), ((300, 200, 200, 150, 150), ["site-1", "site-4"])],
    ids=["the largest", "two of five"],
)
@pytest.mark.parametrize("coding", ["months for years", "other words"])
def test_several_sites_or_the_largest_may_be_the_odd_ones(sizes, odd, coding):
    column, values = CODINGS[coding]
    assert named(fit(FORMULA, recoded(sites(*sizes), odd, **{column: values})).warnings, column) == set(odd)


def test_a_site_column_and_every_kind_of_method_give_the_warning():
    tables = recoded(sites(200, 150, 120), ["site-2"], age=lambda rows: 12 * rows.age)
    pooled = pd.concat([table.assign(site=name) for name, table in tables.items()])
    assert named(fit("outcome ~ age", pooled, site="site").warnings, "age") == {"site-2"}
    for name, table in tables.items():
        table.assign(age=(table.age - 1) / 60).to_csv(f"{name}.csv", index=False)
    cost = {"kind": "least-squares", "data": "{agent}.csv", "target": "outcome", "features": ["age"]}
    scenario = nrc.Scenario(topology={"kind": "ring", "nodes": list(tables)}, cost=cost)
    for keys in ({}, {"algorithm.name": "nrc"}, {"dynamics.links_up": 0.7}):
        assert named(solve(scenario, set=keys).warnings, "age") == {"site-2"}


def test_the_warning_outlives_a_crash():
    for name, table in recoded(sites(200, 150, 120), ["site-2"], age=lambda rows: 12 * rows.age).items():
        table.to_csv(f"{name}.csv", index=False)
    files = [f"site-{at}.csv" for at in range(3)]
    done = command("fit", "outcome ~ age", *files, "--set", 'faults.crash=[["site-2", 5], ["site-0", 6]]')
    assert "agent 'site-2': 'age' is of another size" in done.stderr


def test_what_describes_the_site_itself_raises_no_alarm():
    tables = sites(200, 150, 120, 90)
    for column in ([300, 450, 900, 2000], [1, 0, 0, 0], [1, 1, 0, 0], ["US", "US", "UK", "US"], list("abcd")):
        own = {name: table.assign(own=value) for (name, table), value in zip(tables.items(), column, strict=True)}
        assert not fit("outcome ~ age + own", own).warnings
    wards = {name: table.assign(ward=name + table.arm) for name, table in tables.items()}
    assert not fit("outcome ~ age + ward", wards).warnings


def false_alarms(consortia):
    warnings = (fit(FORMULA, consortium(seed)).warnings for seed in range(consortia))
    return [found for found in warnings if any(not FACTS.search(text) for text in found)]


@pytest.mark.slow
def test_at_most_2_of_200_clean_consortia_get_an_alarm():
    alarms = false_alarms(200)
    assert len(alarms) <= 2, alarms


@pytest.mark.soak
@pytest.mark.timeout(1200)
def test_at_most_5_of_1000_clean_consortia_get_an_alarm():
    """The bound is on the rate. Rare alarms bunch by chance, so it cannot hold for every part of the seeds."""
    alarms = false_alarms(1_000)
    assert len(alarms) <= 5, alarms


def test_the_checks_add_one_pass():
    tables = sites(200, 150, 120)
    pooled = pd.concat([table.assign(site=name) for name, table in tables.items()])
    assert fit(FORMULA, tables).rounds == fit(FORMULA, pooled, site="site").rounds + 2  # the coordinator checks these


def with_one(column, value):
    return lambda rows: rows.assign(**{column: rows[column].where(rows.index != 170, value)})


@pytest.mark.parametrize("masked", [True, False])
@pytest.mark.parametrize(
    ("formula", "keys", "change", "words"),
    [
        ("outcome ~ I(arm in ['drug', 'dug'])", {}, None, "compares 'arm' with 'dug'"),
        ("outcome ~ I(stage in [1, 7])", {}, None, "compares 'stage' with '7'"),
        (
            "outcome ~ age + marker",
            {},
            lambda rows: with_one("marker", "<0.8")(rows.astype(object)),
            "'marker' has text",
        ),
        ("outcome ~ age", {"weights": "marker"}, None, "weights 'marker' are not all whole"),
        ("outcome ~ arm", {}, with_one("arm", "other"), "'arm[T.other]' rests on one row"),
        ("outcome ~ arm", {}, with_one("arm", "another"), "'arm[another]' rests on one row"),
        ("outcome ~ age + one", {}, lambda rows: with_one("one", 2)(rows.assign(one=1)), "'one' rests on one row"),
        ("Surv(age, one) ~ arm", {"family": "cox"}, lambda rows: with_one("arm", "x")(rows.assign(one=1)), "one row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(formula, keys, change, words, masked):
    tables = {name: change(table) if change else table for name, table in sites(200, 150, 120).items()}
    (warning,) = (text for text in fit(formula, tables, masked=masked, **keys).warnings if words in text)
    assert not (masked and "site-" in warning)


def test_a_row_that_stands_for_many_and_a_penalty_leave_no_coefficient_on_one_row():
    tables = {name: with_one("arm", "other")(table).assign(copies=4) for name, table in sites(200, 150, 120).items()}
    assert not fit("outcome ~ arm", tables, weights="copies").warnings
    assert not fit("outcome ~ arm", tables, gamma=1.0).warnings


def test_an_event_in_words_is_named_and_the_advice_works():
    tables = {
        name: table.assign(fate=np.where(table.male, "Dead", "Alive")) for name, table in sites(90, 80, 70).items()
    }
    with pytest.raises(nrc.InputError, match=r"'fate' holds only text.*Surv\(time, fate == \"Dead\"\)"):
        fit("Surv(age, fate) ~ score", tables, "cox")
    assert fit('Surv(age, fate == "Dead") ~ score', tables, "cox").status == "converged"


def test_a_second_sheet_is_mentioned_until_one_is_named():
    with pd.ExcelWriter("book.xlsx") as book:
        for name, table in sites(60, 50).items():
            table.assign(site=table.index % 3).to_excel(book, sheet_name=name, index=False)
    (warning,) = fit("outcome ~ age", "book.xlsx", site="site").warnings
    assert "several sheets" in warning and not fit("outcome ~ age", "book.xlsx", site="site", sheet="site-1").warnings


def thirds(rows, **changes):
    """The last site has the changes."""
    sites = {name: rows[at::3] for at, name in enumerate(("north", "royal", "west"))}
    return sites | {"west": sites["west"].assign(**changes)}


def said_by_all(sites, where=None):
    """What a fit and a description say of the same data, in a table for each site and in one for all."""
    one_table = pd.concat([rows.assign(clinic=name) for name, rows in sites.items()])
    for data, column in ((sites, None), (one_table, "clinic")):
        keys = {"where": where, "site": column, "engine": "in-process"}
        yield " ".join(nrc.fit("amount ~ dose", data, **keys).warnings)
        yield " ".join(nrc.describe("amount + dose", data, **keys).attrs["warnings"])


@pytest.mark.parametrize(
    ("changes", "where", "column"),
    [
        ({"dose": lambda rows: 88.4 * rows.dose}, None, "dose"),
        ({"sick": lambda rows: rows.sick + 1}, "sick == 1", "sick"),
        ({"age": lambda rows: 12 * rows.age}, "age > 55", "age"),
        ({"arm": lambda rows: rows.arm.replace("placebo", "control")}, "arm != 'placebo'", "arm != 'placebo'"),
    ],
)
def test_a_description_and_a_condition_are_checked_too(changes, where, column):
    for said in said_by_all(thirds(trial(0, 600), **changes), where):
        assert f"'west': '{column}'" in said and "north" not in said and "royal" not in said


@pytest.mark.parametrize("where", ["region != 2", "region < 2", "code != 17", "ward != 'ICU-west'", "country == 'UK'"])
def test_a_condition_on_what_describes_a_site_raises_no_alarm(where):
    rows = trial(0, 800)
    rows = rows.assign(region=rows.index % 4, code=rows.index * 100.0 ** (rows.index % 4))
    rows = rows.assign(country=np.where(rows.region == 3, "US", "UK"))
    rows = rows.assign(ward=np.where((rows.region == 0) & (rows.age > 60), "ICU-west", "general"))
    for said in said_by_all({str(region): own for region, own in rows.groupby("region")}, where):
        assert not re.search("missing|size|values|every row", said), said


@pytest.mark.parametrize("lengths", [[10, 15, 20, 25, 30, 40, 50], [10, 20, 30, 40, 50]])
def test_centimetres_for_millimetres_are_found_where_they_look_like_counts(lengths):
    rows = trial(0, 600).assign(dose=np.random.default_rng(0).choice(lengths, 600))
    assert all("'west': 'dose'" in said for said in said_by_all(thirds(rows, dose=lambda rows: rows.dose / 10)))


@pytest.mark.parametrize("site", [None, "clinic"])
def test_a_level_within_one_cluster_is_named(site):
    rows = trial(0, 600).assign(ward=lambda rows: rows.index // 3 % 10, clinic=lambda rows: rows.index % 3)
    for is_new, is_named in (((rows.ward == 0) & (rows.clinic == 0), True), (rows.ward == 0, False)):
        cared = rows.assign(care=np.where(is_new, "new", "usual"))
        result = nrc.fit(
            "amount ~ care", cared if site else thirds(cared), site=site, cluster="ward", engine="in-process"
        )
        assert ("rests on one cluster" in " ".join(result.warnings)) == is_named


@pytest.mark.parametrize(
    ("formula", "is_named"),
    [("Surv(time, status) ~ age:log(time)", True), ("Surv(I(time + stage), status) ~ stage", False)],
)
def test_a_survival_time_among_the_terms_is_named(formula, is_named):
    result = nrc.fit(formula, thirds(trial(0, 300)), "cox", engine="in-process")
    assert ("is the outcome" in " ".join(result.warnings)) == is_named


def test_chi_squared_on_tiny_expected_counts_is_named():
    rows = trial(0, 200).assign(rare=lambda rows: np.where(rows.index < 6, "yes", "no"))
    (warning,) = nrc.describe("rare + arm", thirds(rows), by="sick", engine="in-process").attrs["warnings"]
    assert "p-value of 'rare' is not reliable" in warning
