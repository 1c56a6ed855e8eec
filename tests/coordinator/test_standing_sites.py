"""What standing sites answer and refuse."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

import nrc
from consortium import NAMES, POOLED, ROWS
from nrc.sites.dialogue import Dialogue
from nrc_agent.aggregation.secure import fixed_point
from nrc_protocol import study as wire
from nrc_protocol.control import RULES
from nrc_scenarios.kinds import make_family
from nrc_stats.models.columns import agreed_schema
from nrc_stats.models.inference.preparation import SumColumns
from support import command, until

KEYS = {"kind": "least-squares", "formula": "amount ~ age", "gamma": 0.0}


@pytest.mark.parametrize(
    ("formula", "family", "keys"),
    [
        ("amount ~ age * arm + log(dose)", "gaussian", {"weights": "copies", "reference": {"arm": "placebo"}}),
        ("sick ~ cut(age, [0, 55, 65, inf]) + factor(stage)", "binomial", {"where": "dose > 0.5", "errors": "robust"}),
        ("visits ~ age + offset(exposure)", "poisson", {"cluster": "time", "missing_codes": {"visits": [0]}}),
        ("grade ~ age + arm", "multinomial", {}),
        ("Surv(time, status) ~ bs(age, knots=[60], degree=1, lower_bound=20, upper_bound=99) + arm", "cox", {}),
        ("amount ~ . - grade - time", "gaussian", {"l1": 3.0, "gamma": 0.5}),
        ("amount ~ age + dose", "quantile", {"quantile": 0.3}),
        ("amount ~ age + dose", "huber", {"set": {"constraints.lower": {"dose": 0}, "run.tolerance": 1e-8}}),
    ],
)
def test_ordinary_models_pass_the_default_rules_and_equal_a_local_fit(study, formula, family, keys):
    ours, local = nrc.fit(formula, study, family, **keys), nrc.fit(formula, ROWS, family, engine="in-process", **keys)
    assert ours.status == "converged" and ours.binding == local.binding and ours.fitted == local.fitted
    pd.testing.assert_frame_equal(ours.to_frame(), local.to_frame(), rtol=1e-5, atol=1e-9)
    assert [text.replace("site '", "agent '") for text in ours.warnings] == local.warnings


def test_table_one_passes_the_default_rules_and_equals_a_local_one(study):
    arguments = {"by": "sick", "where": "age > 52"}
    columns = ["age", "dose", "time", "visits", "status", "arm", "C(stage)"]
    local = nrc.describe(columns, ROWS, engine="in-process", **arguments)
    pd.testing.assert_frame_equal(pd.DataFrame(nrc.describe(columns, study, **arguments)), pd.DataFrame(local))


@pytest.mark.slow
def test_a_result_is_saved_reported_and_predicts(sites, study):
    for name in NAMES:
        sites.rule(name, "by_site = true")
    result = nrc.fit("amount ~ age + arm", study, by_site=True, out="run")
    assert list(result.sites.site.unique()) == list(NAMES) and result.history.x.shape == (result.rounds, 3, 4)
    loaded = nrc.load("run")
    assert loaded.cov_params().equals(result.cov_params()) and loaded.predict(POOLED).notna().all()
    command("report", "run")
    page = Path("run/report.html").read_text()
    assert "analyst alone" in page and str(sites.folder) not in page + Path("run/run.json").read_text()
    assert list(nrc.describe("age", study, by="site").group) == ["all", *NAMES]


def test_a_fit_with_no_answer_says_so(study):
    result = nrc.fit("amount ~ age + I(2 * age)", study)
    assert result.status == "diverged" and "collinear" in result.message and result.params.isna().all()
    assert nrc.fit("sick ~ age", study, "binomial", set={"run.rounds": 5}).status == "round-limit"


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("asked", ["Ada", "negative"])
def test_a_request_cannot_make_a_patient_the_header(sites, study, replies, header, asked):
    for name, rows in ROWS.items():
        rows = rows.assign(name=["Ada", *(f"no. {k}" for k in rows.index[1:])], hiv="negative", secret="Lovelace")
        rows.to_csv(sites.folder / f"{name}.csv", index=False, header=header)
        sites.rule(name, 'deny_columns = ["name", "hiv"]')
    with pytest.raises(nrc.InputError, match="no column"):
        nrc.describe([asked], study, categorical=[0, 1, 2, 14])
    with pytest.raises(nrc.InputError, match="no column"):
        nrc.fit(f"{asked} ~ .", study, "binomial")
    assert all(replies.values()) and "Lovelace" not in repr(replies)


ONE = ROWS["royal"].iloc[0]
ALONE = f"I(1 / (1e-9 + (dose - {ONE.dose})**2))"
ODD = {
    "rare": lambda rows: np.where(rows.index < 2, "Smith", "Jones"),
    "flag": lambda rows: (rows.index < 2) + 1.0,
    "spike": lambda rows: np.where(rows.index == 0, 1e6, rows.dose),
    "few": lambda rows: rows.age.where(rows.index < 2),
    "most": lambda rows: rows.arm.where(rows.index > 0),
    "pair": lambda rows: np.where(
        (rows.arm != "drug") | (rows.index == rows.query("arm == 'drug'").index[0]), "x", "y"
    ),
}


def fitting(formula, family="gaussian", **keys):
    return lambda study: nrc.fit(formula, study, family, **keys)


def describing(columns, **keys):
    return lambda study: nrc.describe(columns, study, **keys)


@pytest.mark.parametrize(
    ("rules", "ask", "rule", "column"),
    [
        ("deny_columns = ['DOSE']", fitting("amount ~ age", where="dose > 0"), "deny_columns", "dose"),
        ("deny_columns = ['dose']", fitting("amount ~ . - rare - few - most - pair"), "deny_columns", None),
        ("deny_columns = ['dose']", fitting("amount ~ age", weights=1), "deny_columns", None),
        ("deny_columns = ['dose']", fitting("amount ~ age + offset(log(dose - 9))"), "deny_columns", "dose"),
        ("allow_columns = ['amount', 'age']", fitting("amount ~ age", cluster="time"), "allow_columns", "time"),
        ("allow_columns = ['age']", describing("age", by="arm"), "allow_columns", "arm"),
        ("approved = ['amount~age']", fitting("amount ~ age + dose"), "approved", None),
        ("approved = ['amount~age']", fitting("amount ~ age", where="age > 50"), "approved", None),
        ("approved = ['age']", describing("age + dose"), "approved", None),
        ("by_site = false", fitting("amount ~ age", by_site=True), "by_site", None),
        ("by_site = false", fitting("amount ~ age", where="Site != 'north'"), "by_site", "site"),
        ("by_site = false", fitting("amount ~ age", cluster="site"), "by_site", "site"),
        ("by_site = false", describing("age", by="site"), "by_site", "site"),
        ("min_rows = 141", fitting("amount ~ age"), "min_rows", None),
        ("", fitting("amount ~ few"), "min_rows", None),
        ("min_rows = 141", describing("age"), "min_rows", None),
        ("", fitting("amount ~ rare"), "min_cell", "rare"),
        ("", fitting("amount ~ flag"), "min_cell", "flag"),
        ("", fitting("rare ~ age", "binomial"), "min_cell", "rare"),
        ("", fitting("Surv(time, flag == 2) ~ age", "cox"), "min_cell", "flag == 2"),
        ("", fitting("amount ~ age", weights="flag"), "min_cell", "flag"),
        ("", fitting("amount ~ age", cluster="rare"), "min_cell", "rare"),
        ("", fitting("amount ~ arm * pair"), "min_cell", "arm:pair"),
        ("", describing("rare"), "min_cell", "rare"),
        ("", describing("age", by="flag"), "min_cell", "flag"),
        ("", describing("age", by="most"), "min_cell", "most"),
        ("", describing("few"), "min_cell", "few"),
        ("", fitting(f"amount ~ age + {ALONE}"), "max_leverage", "I(1 / (1e-09"),
        ("", fitting(f"amount ~ I(dose > {ONE.dose - 1e-9}) + I(dose > {ONE.dose + 1e-9})"), "max_leverage", "I(dose"),
        ("", fitting("spike ~ age"), "max_leverage", "spike"),
        ("", fitting("amount ~ age", weights="spike"), "max_leverage", "spike"),
        ("", fitting("amount ~ age", offset="spike"), "max_leverage", "spike"),
        ("", describing("age + spike"), "max_leverage", "spike"),
        ("max_parameters_per_row = 0.02", fitting("amount ~ age + arm"), "max_parameters_per_row", None),
        ("min_sites = 4", fitting("amount ~ age"), "min_sites", None),
        ("min_sites = 4", describing("age"), "min_sites", "age"),
    ],
)
def test_a_site_that_refuses_names_its_rule_and_sends_no_sum_of_its_values(
    sites, study, replies, rules, ask, rule, column
):
    for name in NAMES:
        usual = {
            "rare": ROWS[name].grade == "a",
            "flag": ROWS[name].sick + 1,
            "spike": ROWS[name].dose,
            "few": ROWS[name].age,
        }
        usual |= {"most": ROWS[name].arm, "pair": np.where(ROWS[name].sick, "x", "y")}
        sites.give(name, ROWS[name].assign(**(ODD if name == "royal" else usual)))
        sites.rule(name, rules if name == "royal" else "by_site = true\nmax_leverage = 1\nmin_cell = 0")
    with pytest.raises(nrc.InputError, match=f"site 'royal': refused by the rule {rule}") as refusal:
        ask(study)
    said = next(line for line in str(refusal.value).splitlines() if "royal" in line)
    assert (column or "") in said and "Smith" not in said and not re.search(r"\d", re.sub("'.*'", "", said))
    *before, last = replies["royal"]
    count_of_sites = 2 * fixed_point.BYTES
    assert isinstance(last, wire.Refusal) and bool(before) == (rule in ("max_parameters_per_row", "min_sites"))
    assert all(isinstance(one, wire.Offer) or len(one.masked) == count_of_sites for one in before)
    started, line = sites.audit("royal")
    assert started["stage"] == "started" and "decision" not in started and started["request"] == line["request"]
    assert (line["decision"], line["rule"], line["format"]) == ("refused", rule, 1)


def test_what_is_approved_passes_however_it_is_spaced(sites, study):
    sites.rule("royal", """approved = ["amount~age", "age+C(arm)", "arm!='drug'"]""")
    assert nrc.fit("amount ~ age", study, where='arm != "drug"').status == "converged"
    assert len(nrc.describe(["age", "C(arm)"], study)) == 4


def test_a_site_with_no_rows_takes_part_and_does_not_count(sites, study):
    sites.give("west", ROWS["west"].assign(dose=np.nan))
    for ask in (fitting("amount ~ dose"), describing("age + dose")):
        with pytest.raises(nrc.InputError, match="sites 'north', 'royal': refused by the rule min_sites"):
            ask(study)
    for name in ("north", "royal"):
        sites.rule(name, "min_sites = 2")
    result = nrc.fit("amount ~ dose", study)
    assert result.nobs == 260 and "site 'west'" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ("min_cel = 5", "min_cel is not a key. Did you mean 'min_cell'"),
        ("min_cell = 'five'", "min_cell should be a valid integer"),
        ("secret words", "not valid TOML"),
        ("format = 2", "later release"),
        (None, "no such file"),
    ],
)
def test_a_broken_rules_file_refuses_everything(sites, study, rules, cause):
    sites.rule("west", rules or "")
    if rules is None:
        (sites.folder / "west.toml").unlink()
    with pytest.raises(nrc.InputError, match=f"site 'west': it refuses everything.*{cause}") as refusal:
        nrc.fit("amount ~ age", study)
    assert "secret" not in str(refusal.value) and "west." not in str(refusal.value) and cause in sites.log("west")


def test_the_audit_file_is_written_before_any_sum_and_a_site_that_cannot_write_it_is_silent(sites, study, replies):
    (sites.folder / "west.jsonl").write_text('{"cut short')
    result = nrc.fit("amount ~ age", study, where="age > 55")
    _, decision, passes = map(json.loads, (sites.folder / "west.jsonl").read_text().splitlines()[1:])
    assert (decision["decision"], decision["keys"]["where"], decision["columns"]) == (
        "answered",
        "age > 55",
        ["age", "amount"],
    )
    assert "decision" not in passes and (passes["request"], 2 * passes["passes"]) == (
        decision["request"],
        result.rounds,
    )

    dialogue = Dialogue(study._listener)
    dialogue.agree(agreed_schema(dialogue.open("fit", KEYS), make_family("least-squares", KEYS), drop=True))
    assert sites.audit("north")[-1]["decision"] == "answered"
    dialogue.finish()

    replies["west"].clear()
    (sites.folder / "west.jsonl").unlink()
    (sites.folder / "west.jsonl").symlink_to("/dev/full")
    with pytest.raises(nrc.InputError, match="site 'west': it cannot write its audit file"):
        nrc.fit("amount ~ age", study)
    assert [type(reply) for reply in replies["west"]] == [wire.Refusal]
    assert until(lambda: sites.audit("north")[-1].get("rule") == "withdrawn")
    (sites.folder / "west.jsonl").unlink()


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("amount ~ agee", "it has no column 'agee'"),
        ("amount ~ log(age - 60)", "not a finite number in some rows"),
        ("amount ~ bs(age, knots=[60], lower_bound=50, upper_bound=70)", "outside the spline's bounds"),
        ("amount ~ C(dose)", "too many different values"),
        ("amount ~ C(arm, levels=['drug'])", "not among those declared"),
    ],
)
@pytest.mark.slow
def test_a_complaint_about_the_data_names_its_cause_and_no_cell(sites, study, formula, cause):
    with pytest.raises(nrc.InputError, match=cause) as refusal:
        nrc.fit(formula, study)
    assert not re.search(r"\d|placebo|csv|visits", re.sub(r"'[^' ]*\(.*?\)'", "", str(refusal.value)))
    assert "north.csv" in sites.log("north")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (KEYS | {"data": "/etc/passwd"}, "takes no 'data'"),
        (KEYS | {"kind": "python", "function": "os:getcwd"}, "takes no 'function'"),
        (KEYS | {"kind": "cvxpy"}, "cannot have the kind"),
        (KEYS | {"header": False}, "for each site to say"),
        (KEYS | {"formula": "amount ~ I(__import__('os').mkdir('ran'))"}, "not allowed"),
        (KEYS | {"formula": "amount ~ " + " + ".join(["age"] * 10_000)}, "over the limit"),
        (KEYS | {"where": "(" * 30 + "age > 1" + ")" * 30}, "deep"),
        (KEYS | {"formula": f"amount ~ ({' + '.join('abcdefghijkl')})**12"}, "2,000 coefficients"),
        (KEYS | {"gamma": float("nan")}, "no table of keys"),
        (KEYS | {"weights": {"a": 1}}, "cost.weights"),
        (b"[" * 20_000, "deep"),
        (b"\xff", "no table of keys"),
        (b'{"formula": "amount ~ age", "gamma": ' + b"9" * 5000 + b"}", "no table of keys"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_and_the_site_goes_on(sites, study, keys, cause):
    listener = study._listener
    request = wire.Request(
        listener.digest, RULES, True, "fit", keys if isinstance(keys, bytes) else json.dumps(keys).encode()
    )
    for reply in listener.exchange(wire.Step(np.random.default_rng().bytes(16), 1), request).values():
        assert cause in reply.text
    assert nrc.fit("amount ~ age", study).status == "converged" and not (sites.folder / "ran").exists()
    assert [line.get("decision") for line in sites.audit("west")] == [None, "refused", None, "answered", None]


def test_noise_and_an_oversized_message_cost_only_time(sites, study):
    for data in (b"\x93\x01", bytes(wire.ORDER_LIMIT + 100)):
        for name in NAMES:
            study._listener._send(name, data)
        assert nrc.fit("amount ~ age", study).status == "converged"


def test_masks_are_fresh_and_the_analyst_cannot_skip_a_step_or_change_the_model(sites, study, replies):
    def begun(change=lambda schema: schema, agree=True):
        dialogue = Dialogue(study._listener)
        schema = agreed_schema(dialogue.open("fit", KEYS), make_family("least-squares", KEYS), drop=True)
        if agree:
            dialogue.agree(change(schema))
        return dialogue

    totals, terms = [], set()
    for _ in range(2):
        dialogue = begun()
        for _ in range(2):
            totals.append(dialogue.ask(SumColumns()))
            terms.add(replies["west"][-1].masked)
    assert len(terms) == 4 and all(np.array_equal(total, totals[0]) for total in totals)
    assert all(np.isnan(fixed_point.decode(term)).all() for term in terms)
    with pytest.raises(nrc.InputError, match="out of turn"):
        begun(agree=False).ask(SumColumns())
    with pytest.raises(nrc.InputError, match="not that of the request"):
        begun(lambda schema: replace(schema, terms=[["age", "age", "dose"]]))


def test_what_makes_no_sense_for_a_study_is_refused(study):
    for keys, cause in (
        ({"site": "arm"}, "Leave it out"),
        ({"delimiter": ";"}, "for each site to say"),
        ({"set": {"faults.loss": 0.1}}, "no effect on standing sites"),
        ({"set": {"algorithm.name": "guarded"}}, "without masks"),
    ):
        with pytest.raises(nrc.InputError, match=cause):
            nrc.fit("amount ~ age", study, out="run", **keys)
    assert not Path("run").exists()
