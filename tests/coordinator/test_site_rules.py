"""The rules of docs/officer.md hold for whatever an analyst types, and their advice works."""

import numpy as np
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from consortium import NAMES, POOLED, ROWS, Consortium
from nrc.sites.dialogue import Dialogue
from nrc_protocol import study as wire


def give(sites, change, rules=""):
    for name in NAMES:
        sites.give(name, change(ROWS[name], name))
        sites.rule(name, rules)


def visits(rows, name):
    """Each patient has four rows."""
    return rows.assign(name=[f"{name}-patient-{row // 4}" for row in rows.index], number=7000 + rows.index // 4)


def refused(rule):
    return pytest.raises(nrc.InputError, match=f"refused by the rule {rule}")


@pytest.mark.parametrize(
    "ask",
    [
        lambda study: nrc.describe("name", study),
        lambda study: nrc.describe("age", study, by="name"),
        lambda study: nrc.describe("name", study, where="number < 7004"),
        lambda study: nrc.describe("C(I(number + 0))", study, where="number < 7004"),
        lambda study: nrc.describe("ifelse(number < 7004, name, 'other')", study),
        lambda study: nrc.fit("name ~ age", study, "multinomial", gamma=1.0),
        lambda study: nrc.survival("Surv(time, status) ~ name", study, times=[5]),
    ],
)
def test_no_value_of_an_identifier_leaves(sites, study, replies, ask):
    give(sites, visits, "min_cell = 0")
    with refused("identifier"):
        ask(study)
    assert all(isinstance(reply, wire.Refusal) for own in replies.values() for reply in own)
    assert "patient-" not in repr(replies) and sites.audit("west")[-1]["rule"] == "identifier"


def test_groups_can_be_formed_from_a_column_with_many_values(sites, study):
    give(sites, visits)
    assert nrc.describe("C(floor(number / 25)) + cut(number, [0, 7010, inf])", study).n.sum() == 2 * len(POOLED)
    declared = nrc.describe("number", study, where="number < 7003", levels={"number": [7000, 7001, 7002]})
    assert declared.n.tolist() == [12, 12, 12]


@pytest.mark.slow
def test_the_labels_of_an_identifier_stay_at_the_site(tmp_path, replies):
    labels = {"number": {7000 + row: f"patient-{row}" for row in range(40)}}
    with Consortium(tmp_path) as own:
        for name in NAMES:
            pyreadstat.write_sav(visits(ROWS[name], name), f"{name}.csv", variable_value_labels=labels)
        with own.start(*NAMES, flags=["--set", "cost.format=spss"]).open() as study:
            assert nrc.fit("amount ~ number", study, where="number < 7005").nobs == 60
    assert replies["west"] and "patient-" not in repr(replies)


def test_the_person_column_never_leaves_and_can_still_give_the_clusters(sites, study):
    give(sites, visits, 'person = "Number"')
    for keys in ({"where": "number > 7010"}, {"weights": "number"}, {"offset": "number"}):
        with refused("person: the column 'number' may not be used"):
            nrc.fit("amount ~ age", study, **keys)
    with refused("person") as refusal:
        nrc.fit("amount ~ . - name", study)
    assert "'number'" not in str(refusal.value)
    assert nrc.fit("amount ~ age", study, cluster="number").model["clusters"] == len(POOLED) // 4
    sites.rule("west", 'person = "nobody"')
    with refused("person: it names a column"):
        nrc.describe("age", study)


@pytest.mark.parametrize(
    ("rule", "ask"),
    [
        ("min_rows", lambda study: nrc.describe("age", study, where="place < 30")),
        ("min_cell", lambda study: nrc.describe("age", study, where="place >= 8")),
        ("min_cell", lambda study: nrc.describe("I(place < 8)", study)),
        ("min_cell", lambda study: nrc.fit("amount ~ C(I(place < 8))", study, where="age > 0")),
        ("min_cell", lambda study: nrc.survival("Surv(time, place < 8) ~ 1", study, times=[1000])),
    ],
)
def test_rows_and_cells_count_people(sites, study, rule, ask):
    give(sites, lambda rows, name: visits(rows, name).assign(place=rows.index))
    ask(study)
    sites.rule("royal", 'person = "name"')
    with refused(rule):
        ask(study)


@pytest.mark.parametrize(
    ("ask", "entry"),
    [
        (lambda study: nrc.fit("amount ~ age", study, offset="exposure"), "exposure"),
        (lambda study: nrc.fit("amount ~ age", study, weights="copies"), "`Copies`"),
        (lambda study: nrc.fit("amount ~ age", study, cluster="time"), "time"),
        (lambda study: nrc.fit("time ~ age", study, "cox", event="status"), "status"),
        (lambda study: nrc.describe("age", study, by="I(dose > 1)"), "I(dose>1)"),
        (lambda study: nrc.survival("Surv(time, status) ~ 1", study, times=[5, 10]), "Surv(time, status) ~ 1"),
    ],
)
def test_approval_covers_each_column_of_a_request(sites, study, ask, entry):
    sites.rule("royal", 'approved = ["amount ~ age", "time ~ age", "age"]')
    with refused("approved"):
        ask(study)
    sites.rule("royal", f'approved = ["amount ~ age", "time ~ age", "age", "{entry}"]')
    ask(study)


def test_where_cannot_hide_one_row_behind_rows_with_gaps(sites, study):
    give(sites, lambda rows, _: rows.assign(place=rows.index, dose=rows.dose.where(rows.index >= 5)))
    assert nrc.fit("amount ~ age", study, where="place > 5").nobs == len(POOLED) - 18
    for formula, where in (("amount ~ dose", "place > 5"), ("amount ~ age", "place != 9 and dose > 0")):
        with refused("min_cell: where"):
            nrc.fit(formula, study, where=where)


def test_the_advice_on_small_cells_works(sites, study):
    give(sites, lambda rows, _: rows.assign(arm=rows.arm.mask(rows.index < 2, "rare"), grade=rows.grade[2:]))
    with refused("min_cell.*ifelse.*pooled"):
        nrc.describe("arm", study)
    assert nrc.describe('ifelse(arm == "rare", "drug", arm)', study).n.sum() == len(POOLED)
    with refused("min_cell.*ifelse and isna"):
        nrc.describe("age", study, by="grade")
    assert nrc.describe("age", study, by='ifelse(isna(grade), "a", grade)').n[1:].sum() == len(POOLED)


def with_rare(counts):
    """Those many rows of each site are rare, and spelt in each site's own way."""

    def change(rows, name):
        is_rare = rows.index < counts[NAMES.index(name)]
        rows = rows.assign(rare=np.where(is_rare, "yes", "no"), flag=is_rare * 1, odd=np.where(is_rare, 70, 10))
        return rows.rename(columns={"rare": "Rare"}) if name == "north" else rows

    return change


POOLABLE = [
    lambda study: nrc.describe("rare", study),
    lambda study: nrc.describe("flag", study),
    lambda study: nrc.describe("age", study, by="rare"),
    lambda study: nrc.describe("age", study, where="flag == 0"),
    lambda study: nrc.fit("amount ~ rare", study),
    lambda study: nrc.fit("amount ~ C(I(flag > 0))", study),
    lambda study: nrc.fit("rare ~ age", study, "binomial"),
    lambda study: nrc.survival("Surv(time, flag) ~ 1", study, times=[1000]),
]


@pytest.mark.parametrize("ask", POOLABLE)
def test_a_site_may_count_its_cells_over_all_sites(sites, study, replies, ask):
    give(sites, with_rare([9, 0, 2]))
    with refused("min_cell.*pooled"):
        ask(study)
    sites.rule("west", 'count_cells = "pooled"')
    ask(study)
    give(sites, with_rare([0, 0, 2]), 'count_cells = "pooled"')
    with pytest.raises(nrc.InputError, match=r"^site 'west': refused by the rule min_cell") as refusal:
        ask(study)
    assert "pooled" not in str(refusal.value) and sites.audit("west")[-1]["decision"] == "refused"


def test_what_cannot_be_pooled_is_counted_at_the_site(sites, study):
    give(sites, with_rare([9, 9, 2]), 'count_cells = "pooled"\nby_site = true')
    for keys in ({"columns": "odd"}, {"columns": "rare", "by": "site"}, {"columns": "rare", "where": "site != 'x'"}):
        with refused("min_cell") as refusal:
            nrc.describe(data=study, **keys)
        assert "pooled" not in str(refusal.value)


def test_a_small_cell_is_refused_if_the_analyst_skips_its_count(sites, study, monkeypatch):
    give(sites, with_rare([9, 9, 2]), 'count_cells = "pooled"')
    agree = Dialogue.agree
    monkeypatch.setattr(Dialogue, "agree", lambda self, schema: self._cell_tables.clear() or agree(self, schema))
    with refused("min_cell"):
        nrc.describe("rare", study)


def test_no_cell_is_counted_for_too_few_sites(sites, study, replies):
    give(sites, lambda rows, name: rows if name == "west" else rows.assign(arm=None), 'count_cells = "pooled"')
    with refused("min_sites"):
        nrc.describe("age", study, by="arm")
    assert [type(reply) for reply in replies["west"]] == [wire.Offer, wire.Term, wire.Refusal]


def test_a_cox_models_refusal_does_not_tell_which_sites_have_events(sites, study):
    told = set()
    for eventless in NAMES:
        give(sites, lambda rows, name, eventless=eventless: rows.assign(status=rows.status * (name != eventless)))
        with refused("min_sites") as refusal:
            nrc.fit("Surv(time, status) ~ age", study, "cox")
        told.add(str(refusal.value))
    assert len(told) == 1


def test_a_group_of_under_ten_values_gets_no_quartiles_and_none_is_sought(sites, study):
    give(sites, lambda rows, _: rows.assign(ward=np.select([rows.index < 3, rows.index < 7], ["nine", "twelve"], "z")))
    table = nrc.describe("dose", study, by="ward").set_index("group")
    assert table["median"].isna().to_dict() == {"all": False, "nine": True, "twelve": False, "z": False}
    assert "no quartiles" in " ".join(table.attrs["warnings"])


def test_the_first_line_is_on_disk_before_the_offer_leaves(sites, study):
    Dialogue(study._listener).open("describe", {"formula": "arm"})
    assert [(line["stage"], line["formula"]) for line in sites.audit("west")] == [("started", "arm")]


MARKED = "Lovelace"
COLUMNS = ["age", "arm", "sick", "name", "note", "number", "hiv", "Ada", "negative"]
TERMS = st.builds(
    str.format,
    st.sampled_from(["{}", "{}", "C({})", "isna({})", "ifelse(age > 60, {}, 'x')", "I({} > 1)", "C(I({} + 0))"]),
    st.sampled_from([*COLUMNS[:6], *COLUMNS]),
)
NAMED = st.sampled_from(COLUMNS) | st.integers(-3, 16)
READING = st.fixed_dictionaries(
    {},
    optional={
        "where": st.sampled_from(["number < 7004", "number != 7000", "age > 60", "note != 'none'", "number == 7000"]),
        "categorical": st.lists(NAMED, max_size=3),
    },
)
ROLES = st.fixed_dictionaries({}, optional={"weights": NAMED, "exclude": st.lists(NAMED, max_size=2)})
GROUPS = st.fixed_dictionaries({}, optional={"by": TERMS})
REQUESTS = st.one_of(
    st.tuples(st.just(nrc.describe), st.lists(TERMS, min_size=1, max_size=2), GROUPS),
    st.tuples(st.just(nrc.fit), st.builds("amount ~ {}".format, TERMS | st.just(".")), ROLES),
    st.tuples(st.just(nrc.fit), st.builds("{} ~ age".format, TERMS), st.just({"family": "multinomial", "gamma": 1.0})),
    st.tuples(st.just(nrc.survival), st.builds("Surv(time, status) ~ {}".format, TERMS), st.just({"times": [5, 20]})),
)  # fmt: skip


def with_a_marked_patient(rows, name):
    """She is the first, and she alone has that name and that note. The denied column's name is a secret too."""
    rows = visits(rows, name).assign(note="none", Secret_status="negative")
    rows.loc[:3, "name"] = MARKED
    rows.loc[0, ["note", "Secret_status"]] = f"Ada {MARKED}", "Secret_value"
    return rows


def check_drawn_requests(sites, study, replies, examples):
    give(sites, with_a_marked_patient)
    answered = []

    @settings(max_examples=examples)
    @given(REQUESTS, READING, st.sampled_from(["", 'person = "name"']))
    def check(request, reading, person):
        analyse, asked, keys = request
        for name in NAMES:
            sites.rule(name, f'deny_columns = ["secret_status"]\n{person}')
            replies[name].clear()
        try:
            analyse(asked, study, **keys, **reading)
            answered.append(asked)
        except nrc.InputError as refusal:
            assert "cannot go on" not in str(refusal), sites.log("west")[-2000:]
        left = b"".join(wire.encode(wire.Step(bytes(16), 0), one) for own in replies.values() for one in own).lower()
        assert not any(secret in left for secret in (MARKED.lower().encode(), b"patient-", b"secret"))

    check()
    assert len(answered) > examples / 20


def test_neither_a_marked_patient_nor_a_denied_column_leaves(sites, study, replies):
    check_drawn_requests(sites, study, replies, 60)


@pytest.mark.soak
def test_nor_in_many_more_requests(sites, study, replies):
    check_drawn_requests(sites, study, replies, 600)
