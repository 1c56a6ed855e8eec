"""run.log_state, from the agents' methods to history.state, the summary and the report."""

import json
import signal
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import nrc
from support import bowls, command, fixed, logged_rounds, ring, saved, solve, until

YZ = {"run_log_state": ["y", "z"]}


def minimize(method, fields, **keys):
    keys = {"rounds": 6, "tolerance": 0, "engine": "in-process", **keys}
    return nrc.minimize(bowls(), nx.path_graph(3), [0, 0], method=method, set={"run.log_state": fields}, **keys)


@pytest.mark.parametrize(("name", "shape"), [("nrc", (2, 2)), ("fnrc", (2, 2)), ("jc", (2,)), ("gdc", ())])
def test_the_means_of_y_and_z_are_those_of_g_and_h(name, shape):
    state = minimize(name, ["y", "z", "g", "h"], rounds=120).history.state
    assert state["y"].shape == (120, 3, 2) and state["z"].shape == (120, 3, *shape)
    rounds = slice(-1, None) if name == "fnrc" else slice(None)  # Its memory keeps the means only in the limit.
    np.testing.assert_allclose(state["y"][rounds].mean(axis=1), state["g"][rounds].mean(axis=1))
    np.testing.assert_allclose(state["z"][rounds].mean(axis=1), state["h"][rounds].mean(axis=1), atol=1e-12)


@pytest.mark.parametrize("name", ["guarded", "gossip", "robust"])
def test_the_other_newton_methods_have_y_and_z_too(name):
    state = minimize(name, "y, z", rounds=80, tolerance=1e-6).history.state
    np.testing.assert_allclose(np.linalg.solve(state["z"][-1, 0], state["y"][-1, 0]), [1, 2], rtol=0.05)


def test_both_engines_log_the_same_through_a_crash_and_with_rounds_left_out():
    scenario = fixed(25, run_log_every=10, run_checkpoint_every=4, faults_crash=[[1, 14]], **YZ)
    real, simulated = nrc.run(scenario).history, solve(scenario).history
    assert real.state["z"].shape == (3, 4, 4, 4)
    assert all(np.array_equal(real.state[name], simulated.state[name]) for name in "yz")
    assert np.array_equal(real.x, solve(fixed(25, run_log_every=10)).history.x)


@pytest.mark.parametrize(
    "keys",
    [{"dynamics": {"awake": 0.7, "leave": [[1, 12]], "join": [[3, 20]]}}, {"run_asynchronous": True}],
    ids=["comings", "asynchronous"],
)
def test_each_state_belongs_to_the_estimate_beside_it(keys):
    history = nrc.run(ring(5, run_log_state=["x"], **keys)).history
    assert np.array_equal(history.state["x"], history.x, equal_nan=True)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_states(spawn):
    scenario = fixed(400, faults_slow=[[0, 0.005]], **YZ)
    process = spawn("run", saved(scenario), "--out", "run")
    until(lambda: logged_rounds("run") > 30)
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    with open("run/method-state.jsonl", "a") as file:
        file.write('{"round":399,"agent":"0","state":{"y":0,"z":0}}\n{"round":4')
    assert np.array_equal(nrc.resume("run").history.state["z"], solve(scenario).history.state["z"])
    assert len(Path("run/method-state.jsonl").read_text().splitlines()) == 1 + 4 * 400


@dataclass(frozen=True)
class Keeper(nrc.Method):
    def start(self, node, x0):
        return nrc.State(x=x0, seen=[], note="text", ragged=[[1], [1, 2]], wide=np.zeros(250_001), late=None)

    def send(self, node, state):
        return state.x

    def receive(self, node, state, sent, inbox):
        state.seen = [*state.seen, node.round]
        state.weights = node.weights
        state.late = [1, np.inf] if node.round > 1 else None


@pytest.mark.slow
def test_fields_that_vary_in_shape_are_padded():
    state = minimize(Keeper, ["seen", "weights", "late"], rounds=2, out="run").history.state
    np.testing.assert_array_equal(state["seen"][:, 0], [[1, np.nan], [1, 2]])
    np.testing.assert_array_equal(np.isnan(state["weights"][0]), [[0, 1], [0, 0], [0, 1]])
    np.testing.assert_array_equal(state["late"][:, 0], [[np.nan, np.nan], [1, np.nan]])
    command("report", "run")
    assert "seen, with a line for each agent" in Path("run/report.html").read_text()
    with pytest.raises(KeyError, match="Only these were: seen"):
        state["y"]


@pytest.mark.parametrize(
    ("field", "cause"),
    [("sen", "Did you mean 'seen'"), ("note", "no real number"), ("ragged", "no real number"), ("wide", "limit")],
)
def test_what_cannot_be_logged_is_refused(field, cause):
    with pytest.raises(nrc.InputError, match=cause):
        minimize(Keeper, [field])


def test_an_unknown_field_leaves_no_folder_and_masks_refuse_any():
    refusal = command("run", "exponential", "--set", "topology.agents=3", "--log", "zz", "--out", "run", code=2)
    assert "Did you mean 'z'" in refusal.stderr and not Path("run").exists()
    with pytest.raises(nrc.InputError, match="masks"):
        minimize("tree masked=true", ["x"])


def test_the_summary_shows_the_agents_coming_to_agree():
    arguments = ["--method", "nrc epsilon=0.3", "--log", "y,z", "--out", "run", "--engine", "in-process"]
    lines = command("run", "exponential", "--set", "topology.agents=5", *arguments).stdout.splitlines()
    table = [line.split() for line in lines if " to " in line]
    assert table[0][0] == "1" and table[0][1] != table[0][3]
    assert float(table[-1][1]) == pytest.approx(float(table[-1][3]), rel=1e-4)
    assert json.loads(Path("run/method-state.jsonl").read_text().splitlines()[0]) == {"format": 1, "fields": ["y", "z"]}


def test_a_damaged_log_is_named():
    minimize("nrc", ["y"], out="run")
    with open("run/method-state.jsonl", "a") as file:
        file.write("no json\n")
    with pytest.raises(nrc.InputError, match=r"method-state\.jsonl, line 20"):
        nrc.load("run").history  # noqa: B018
