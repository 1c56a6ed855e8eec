"""What leaves a masked site: each claim of docs/security.md about totals, digests, masks, errors and warnings."""

import hashlib
import json
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pytest

import nrc
from nrc.core.collecting.hub import Hub
from nrc.testing import Network
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.costs.rows.row_cost import RowCost
from nrc_protocol.control import Ready
from nrc_protocol.messages import decode
from nrc_scenarios.kinds import open_share
from nrc_scenarios.plan import make_plan
from support import command, free_ports, saved, solve, trial

SITES = ["north", "royal", "west"]


def patients():
    """With one row of each kind that a warning could be about."""
    rows = trial(3, 240).assign(name="Jones", level=np.tile([0.1, 0.2, 0.3], 80)).astype({"dose": object})
    rows["patient"] = [f"id-{row}" for row in rows.index]
    rows.loc[5, "name"] = "Smith"
    rows.loc[6, "age"] = np.nan
    rows.loc[7, "dose"] = "<0.1"
    rows.loc[8, "arm"] = "drug "
    return rows.assign(visits=rows.visits + 0.5 * (rows.index == 9))


def dealt(rows, way, **cost):
    """A masked fit. The rare rows are at the first site in one way, and at the last in the other."""
    owners = [np.arange(len(rows)) // 80, np.where(rows.index < 100, 2, rows.index % 2)][way]
    for owner, name in enumerate(SITES):
        rows[owners == owner].to_csv(f"{name}.csv", index=False)
    cost = {"data": f"{Path.cwd()}/{{agent}}.csv", "gamma": 0.0, "missing": "drop", **cost}
    return nrc.Scenario(
        topology={"kind": "star", "nodes": SITES}, cost=cost, algorithm={"name": "tree", "masked": True}
    )


@pytest.fixture
def totals(monkeypatch):
    """All that the root reads, in a run in this process."""
    seen, read = [], fixed_point.decode
    monkeypatch.setattr(fixed_point, "decode", lambda raw: seen.append(read(raw)) or seen[-1])
    return seen


@pytest.fixture
def received(monkeypatch):
    """All that reaches the coordinator, with its sender."""
    seen, receive = [], Hub.receive

    def spy(hub, seconds):
        for message in receive(hub, seconds):
            seen.append(message)
            yield message

    monkeypatch.setattr(Hub, "receive", spy)
    return seen


TERMS = "age + dose + arm + level + I(name != 'smith'):age - age"
PRIVATE = {"constraints": {"linear": [{"agent": "royal", "a": {"level": 1}, "lower": 2, "upper": 2}]}}
MODELS = {
    "gaussian": ({"kind": "least-squares", "formula": f"amount ~ {TERMS}", "weights": "copies"}, {}),
    "binomial": ({"kind": "logistic", "formula": f"I(sick > 0) ~ {TERMS}"}, {}),
    "poisson": ({"kind": "poisson", "formula": f"visits ~ {TERMS} + offset(exposure)"}, {}),
    "multinomial": ({"kind": "multinomial", "formula": f"grade ~ {TERMS}"}, {}),
    "robust": ({"kind": "least-squares", "formula": f"amount ~ {TERMS}", "weights": "copies", "errors": "robust"}, {}),
    "clustered": ({"kind": "multinomial", "formula": f"grade ~ {TERMS}", "cluster": "patient"}, {}),
    "subgroup": ({"kind": "logistic", "formula": "sick ~ cut(age, [45, 60, 75])", "where": "arm != 'drug'"}, {}),
    "huber": ({"kind": "huber", "formula": f"amount ~ {TERMS}", "beta": 1.0}, {}),
    "lasso": ({"kind": "logistic", "formula": f"sick ~ {TERMS}", "l1": 0.5}, {}),
    "quantile": ({"kind": "quantile", "formula": f"amount ~ {TERMS}", "quantile": 0.3}, {}),
    "hinge": ({"kind": "hinge", "formula": f"sick ~ {TERMS}", "gamma": 0.1}, {}),
    "interior point": (
        {"kind": "logistic", "formula": f"sick ~ {TERMS}", "l1": 0.5},
        {"algorithm.name": "interior-point"},
    ),
    "private constraint": ({"kind": "logistic", "formula": f"sick ~ {TERMS}"}, PRIVATE),
}


@pytest.mark.parametrize("model", MODELS)
def test_every_total_is_the_same_however_the_rows_are_dealt(model, totals):
    cost, keys = MODELS[model]
    runs = []
    for way in range(2):
        assert solve(dealt(patients(), way, **cost).set(keys)).status == "converged"
        runs.append(totals.copy())
        totals.clear()
    assert [len(total) for total in runs[0]] == [len(total) for total in runs[1]]
    for ours, theirs in zip(*runs, strict=True):
        # A gradient at the minimiser is all rounding, so each total is judged beside its largest entry too.
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-10 * np.nanmax(np.abs(ours)))


def what_was_told(received):
    """Without what is drawn afresh for each run, and the clock."""
    told = {}
    for agent, body in received:
        if isinstance(body, Ready):
            told[agent, "ready"] = msgspec.to_builtins(body.schema)
        elif body.end:
            told[agent, "end"] = msgspec.to_builtins(
                msgspec.structs.replace(body.end, seconds=0, row=body.end.row[:1], error=0)
            ) | {"correlations": np.frombuffer(body.end.correlations).tolist()}
    received.clear()
    return json.loads(json.dumps(sorted(told.items())), parse_float=lambda text: pytest.approx(float(text)))


def test_the_coordinator_receives_the_same_however_the_rows_are_dealt(received):
    formula = "visits ~ age + dose + arm + C(I(name == 'Smith')) + I(name != 'smith'):level"
    one = nrc.run(dealt(patients(), 0, kind="poisson", formula=formula))
    first = what_was_told(received)
    other = nrc.run(dealt(patients(), 1, kind="poisson", formula=formula))
    assert len(first) == 6 and first == what_was_told(received)
    assert one.warnings == other.warnings and np.allclose(one.history.x, other.history.x)
    said = " ".join(one.warnings)
    assert all(words in said for words in ("2 rows", "only in case", "text among", "spacing at", "not always whole"))
    assert "agent" not in said


def test_cox_sums_are_those_of_each_sites_likelihood_and_not_of_its_medians(totals):
    """Adding a constant to a column at one site changes nothing in a stratified model."""
    rows = trial(3, 240)
    runs = []
    for shift in (0.0, 0.25):
        moved = rows.assign(exposure=rows.exposure + shift * (rows.index >= 160))
        solve(dealt(moved, 0, kind="cox", formula="Surv(time, status) ~ exposure + age"))
        runs.append(np.concatenate(totals[1:]))  # the first has the sums that check the columns
        totals.clear()
    np.testing.assert_allclose(*runs, atol=1e-7)


def test_a_term_out_of_range_does_not_lay_the_others_bare():
    from nrc_agent.aggregation.secure.keyring import keyrings
    from nrc_agent.aggregation.secure.masked_sums import MaskedArithmetic

    total = []
    for agent, (keyring, term) in enumerate(zip(keyrings(b"k", 3), (0.0, np.inf, 5.0), strict=True)):
        total = [MaskedArithmetic(keyring, agent, 3, b"run").add(np.array([term]), total, b"question")]
    below_the_point = total[0][: fixed_point.BYTES // 2]
    assert np.isnan(fixed_point.decode(total[0])[0]) and any(below_the_point)


def test_a_guess_of_the_rows_cannot_be_tested(received):
    scenario = dealt(patients(), 0, kind="logistic", formula="sick ~ age")
    nrc.run(scenario, out="one")
    nrc.run(scenario, out="other")
    digests = {body.data for agent, body in received if agent == 1 and isinstance(body, Ready)}
    assert len(digests) == 2  # so it is no function of the rows alone

    guess = open_share(make_plan(scenario).specs[1].cost, "royal").digest
    keys = json.loads(Path("one/run.json").read_text())["recovery_keys"]
    assert hashlib.sha256(bytes.fromhex(keys["run"]) + guess.encode()).hexdigest()[:16] not in keys["data"]
    assert not Path("one/state").exists()


@pytest.mark.parametrize("round_", [1, 3, 5])
def test_a_restart_on_another_processor_puts_no_second_value_under_a_mask(round_, monkeypatch):
    network = Network(dealt(trial(3, 240), 0, kind="logistic", formula="sick ~ age + dose"))
    network.find("west", "north", round_)
    value, sums = RowCost.value, RowCost.column_sums
    monkeypatch.setattr(RowCost, "value", lambda cost, x: value(cost, x) * (1 + 1e-15))
    monkeypatch.setattr(RowCost, "column_sums", lambda cost: sums(cost) * (1 + 1e-15))
    network.crash("west")
    network.run()
    notes = (decode(one.data).note for one in network.sent if one.sender == "west" and one.kind == "round")
    answers = [(note.up.number, note.up.total) for note in notes if note and note.up]
    assert network.status == "converged" and len(set(answers)) == len(dict(answers)) < len(answers)


@pytest.fixture
def interrupted():
    scenario = dealt(patients(), 0, kind="logistic", formula="sick ~ age")
    command("run", saved(scenario.set({"run.restarts": 0, "faults.crash": [["west", 5]]})), "--out", "run", code=3)


def test_a_change_to_the_count_of_dropped_rows_is_refused(interrupted):
    west = pd.read_csv("west.csv")
    pd.concat([west, west[:1].assign(age=np.nan)]).to_csv("west.csv", index=False)
    assert "have changed" in " ".join(command("resume", "run", code=2).stderr.split())


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "words"), [("2.checkpoint", "is gone"), ("2.*", "lost its state")])
def test_masks_are_not_used_again_once_the_record_of_them_is_lost(interrupted, lost, words):
    for path in Path("run/state").glob(lost):
        path.unlink()
    assert words in json.loads(command("resume", "run", "--json", code=3).stdout)["message"]
    before = nrc.load("run")._record.recovery_keys.run
    command("resume", "run", "--from-start", "--set", "run.restarts=1")
    assert nrc.load("run").status == "converged" and nrc.load("run")._record.recovery_keys.run != before


@pytest.mark.slow
def test_a_local_run_that_has_lost_its_keys_goes_on_with_new_ones(interrupted):
    shutil.rmtree("run/state")
    result = json.loads(command("resume", "run", "--json", "--set", "run.restarts=1").stdout)
    assert result["status"] == "converged" and "not known whether its data" in " ".join(result["warnings"])


@pytest.mark.slow
def test_a_masked_sites_error_stays_in_its_own_log(spawn):
    Path("cost.py").write_text(
        "def make(agent):\n"
        "    def cost(x):\n"
        "        if agent == 2:\n"
        "            raise ValueError('patient Smith')\n"
        "        return x @ x, 2 * x, [[2.0]]\n"
        "    return cost\n"
    )
    tables = {"cost": {"kind": "python", "function": "cost.py:make", "dimension": 1}, "algorithm": {"masked": True}}
    host = f'[hosts.here]\naddress = "127.0.0.1"\nport = {free_ports(4)}\nagents = ["0", "1", "2"]\n'
    Path("hosts.toml").write_text(f'coordinator = "here"\n{host}')
    scenario = saved(nrc.Scenario(topology={"kind": "star", "agents": 3}, **tables))
    command("deploy", scenario, "--placement", "hosts.toml", "--out", "d")
    agents = [spawn("agent", f"d/here/agent-{name}") for name in range(3)]
    done = command("coordinator", "d/here/coordinator", "--out", "run", code=3)
    logs = [agent.communicate(timeout=30)[1] for agent in agents]
    assert ["Smith" in log for log in logs] == [False, False, True]
    told = done.stdout + done.stderr + Path("run/run.json").read_text()
    assert "agent '2'" in told and "Smith" not in told and 'cost.py", line' not in told


def test_copies_of_rows_are_private_and_have_only_the_columns_in_use():
    rows = trial(0, 90).assign(surname="Smith", site=lambda rows: rows.index % 3)
    for out, formula, keys, values in (
        ("named", "amount ~ I(age > 60 * dose)", {"weights": "copies"}, {"amount", "age", "dose", "copies", "site"}),
        ("dotted", "amount ~ . - surname", {"exclude": ["grade"]}, set(rows) - {"surname", "grade"}),
        ("numbered", "amount ~ age", {"weights": 5}, {"amount", "age", "copies", "site"}),
    ):
        assert nrc.fit(formula, rows, site="site", out=out, engine="in-process", **keys).status == "converged"
        (copy,) = Path(out, "data").iterdir()
        assert not (copy.stat().st_mode | copy.parent.stat().st_mode) & 0o077
        assert set(pd.read_parquet(copy).dropna(axis=1, how="all")) == values


def test_a_change_that_drops_the_masks_says_so():
    scenario = dealt(trial(3, 240), 0, kind="logistic", formula="sick ~ age")
    for change in ({"algorithm.name": "guarded"}, {"algorithm.masked": False}, {"algorithm": {"name": "tree"}}):
        assert "without masks" in solve(scenario, set=change).warnings[0]
    assert not solve(scenario, set={"algorithm.name": "interior-point"}).warnings
    assert not nrc.fit("sick ~ age", [f"{name}.csv" for name in SITES], masked=False, engine="in-process").warnings


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["least-squares", "quantile"])
@pytest.mark.parametrize("size", [1e-12, 1e-17, 1e-22, 1e-45, 1e-80])
def test_a_tiny_response_is_right_or_refused(kind, size):
    rows = trial(3, 239)
    plain = solve(dealt(rows, 0, kind=kind, formula="amount ~ age"))
    tiny = solve(dealt(rows.assign(amount=size * rows.amount), 0, kind=kind, formula="amount ~ age"))
    if tiny.status == "converged" or size > 1e-20:
        np.testing.assert_allclose([tiny.params, tiny.bse], [size * plain.params, size * plain.bse], rtol=1e-5)
    else:
        assert "'amount' are outside" in tiny.message


def test_no_value_of_a_cluster_column_leaves_a_site(received):
    assert (
        nrc.run(dealt(patients(), 0, kind="logistic", formula="sick ~ age", cluster="patient")).model["clusters"] == 239
    )
    assert received and b"id-" not in msgspec.msgpack.encode(received)
