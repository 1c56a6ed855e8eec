import csv
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import nrc
from nrc.common.text import aligned
from nrc.comparisons.trial import Goal, run_trial
from nrc.comparisons.tuning import tune
from nrc_agent.methods import METHODS
from support import bowls, command, fixed, ring, saved, solve, trial


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_method_that_diverges_is_a_row():
    done = command("compare", saved(ring()), "-m", "guarded,nids step=5,nrc", "--out", "out", "--processes")
    assert [row["status"] for row in rows("out/results.csv")] == ["reached", "diverged", "reached"]
    assert "diverged" in done.stdout
    assert {"report.html", "rounds.png", "bytes.svg", "seconds.png", "curves.csv"} <= set(os.listdir("out"))


@pytest.mark.slow
def test_tuning_finds_a_working_parameter():
    plain, tuned = (nrc.compare(ring(), ["nids"], tune=flag, rounds=200).trials[0] for flag in (False, True))
    assert plain.status != "reached" == tuned.status


@pytest.mark.slow
def test_tuning_finds_a_value_that_starts_slowly_and_ends_best():
    tuned = nrc.compare("housing", "admm", tune=True, rounds=1000).trials[0]
    fixed = nrc.compare("housing", [f"admm delta={delta}" for delta in (0.1, 0.215, 0.464, 1.0)], rounds=1000).trials
    assert tuned.relative_mse <= min(trial.relative_mse for trial in fixed)


@pytest.mark.slow
def test_faults_that_a_study_leaves_out_are_named():
    assert (
        "faults.loss had no effect"
        in command("sweep", saved(ring()), "--key", "faults.loss", "--values", "0,0.2").stderr
    )
    assert "'lost' is not one of" in command("trace", "run", "--fate", "lost", code=2).stderr


def test_a_comparison_on_a_directed_graph_is_judged_by_its_own_methods():
    assert nrc.compare(ring(topology_directed=True), ["robust"]).trials[0].status == "reached"


@pytest.mark.slow
def test_a_sweep():
    command(
        "sweep", saved(ring(algorithm_name="nrc")), "--key", "algorithm.epsilon", "--values", "0.1,1", "--out", "out"
    )
    slow, fast = (int(row["rounds"]) for row in rows("out/results.csv"))
    assert slow > fast and Path("out/sweep.png").exists()


@pytest.mark.slow
@pytest.mark.timeout(240)
def test_the_quick_paper():
    command("paper", "--quick", "--out", "out")
    claims = rows("out/claims.csv")
    figures = {claim["figure"] for claim in claims}
    assert len(figures) == 14 and {claim["holds"] for claim in claims} == {"True", "False"}
    assert all(Path("out", f"{name}.{kind}").exists() for name in figures for kind in ("png", "svg", "csv"))


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"algorithm.name": "nids", "algorithm.step": 1e300}, {"topology.agents": 1}])
def test_odd_runs_can_be_drawn(change):
    solve(ring().set(change), out="run")
    command("report", "run")
    assert "Repeat this run" in Path("run/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_sweep_of_several_methods_over_seeds():
    printed = command(
        "sweep",
        "exponential",
        "--set",
        "topology.agents=4",
        "--key",
        "seed",
        "--values",
        "1..12",
        "-m",
        "guarded,nrc epsilon=0.5",
        "--out",
        "s",
    )
    assert [line.split()[0] for line in printed.stdout.splitlines()[:3]] == ["method", "guarded", "nrc"]
    assert "12 of 12" in printed.stdout and max(map(len, printed.stdout.splitlines())) <= 80
    assert (
        len(Path("s/results.csv").read_text().splitlines()) == 25 and Path("s/rounds.pdf").read_bytes()[:4] == b"%PDF"
    )
    assert "median of 12 seeds" in Path("s/report.html").read_text()


def test_histories_and_comparisons_in_pandas_and_in_a_notebook():
    history = solve(ring(3, dynamics_leave=[[1, 4]])).history
    assert history.to_frame().relative_mse.iloc[-1] < 1e-12 and len(repr(history)) < 80
    assert history.to_frame(agents=True).loc[5].index.tolist() == ["0", "2"] and "<table>" in history._repr_html_()
    sweep = nrc.sweep(ring(3), "topology.agents", [3, 5], method=["guarded", "tree"])
    frame = sweep.to_frame().set_index(["method", "topology.agents"])
    assert (
        frame.rounds["tree", 5] == sweep.trials[3].rounds and len(repr(sweep)) < 80 and "<table>" in sweep._repr_html_()
    )
    assert len(sweep.to_frame(curves=True)) == frame.last_round.sum()


def test_a_wide_table_is_wrapped_between_words():
    rows = [["method", "rounds"], ["name " + "key=0.000123456 " * 9, "1,234"], ["x" * 78, "5"]]
    lines = aligned(rows, 1, 80)
    assert max(map(len, lines)) <= 80 and " ".join(lines).count("key=0.000123456") == 9
    assert [line[-5:].strip() for line in lines if len(line) == 80] == ["ounds", "1,234", "5"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["admm", *(name for name, kind in METHODS.items() if vars(kind).get("_stacks"))])
def test_stepping_all_agents_at_once_agrees_with_the_engine(name):
    trial(0, rows=103)[["age", "dose", "visits", "exposure", "copies"]].to_csv("t.csv", index=False)
    counts = {"kind": "poisson", "data": "t.csv", "target": "visits", "offset": "exposure", "weights": "copies"}
    path = {"kind": "path", "agents": 5}
    stable = dict.fromkeys(METHODS[name].grid, 0.5 if name == "admm" else 1e-7)
    on_tables = [ring(), nrc.Scenario(topology=path, cost=counts)]
    for scenario in on_tables + [nrc.Scenario.load("exponential")] * (name != "admm"):
        scenario = scenario.set(
            {"algorithm": {"name": name, "x0_spread": 0.01, **stable}, "run": {"rounds": 130, "tolerance": 0}}
        )
        studied, exact = run_trial("", scenario, Goal(0.0)), solve(scenario)
        assert studied.stacked and studied.sent[-1] == exact.bytes
        np.testing.assert_allclose(studied.x, exact.x, rtol=1e-9, atol=1e-14)
        assert studied.relative_mse == pytest.approx(exact.relative_mse, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nids", "extra", "fnrc"])
def test_racing_does_as_well_as_trying_the_whole_grid(name):
    scenario = fixed(500, name, agents=6)
    ((key, grid),) = METHODS[name].grid.items()
    whole = [run_trial("", scenario.set({f"algorithm.{key}": one}), Goal(1e-12)).rounds for one in grid if one > 5e-4]
    assert tune(scenario, {key: grid}, Goal(1e-12)).rounds <= min(filter(None, whole))


@pytest.mark.slow
def test_the_error_is_measured_against_your_own_optimum():
    scenario = nrc.Scenario.from_costs(bowls(), nx.path_graph(3), [0, 0])
    right, wrong = (nrc.compare(scenario, "nrc", optimum=x, rounds=200) for x in ([1, 2], [2, 2]))
    assert right.trials[0].status == "reached" and wrong.trials[0].relative_mse == pytest.approx(1 / 8)
    assert str(right).splitlines()[1].split()[:3] == ["nrc", "epsilon=1.0", "reached"]
    for bad, cause in (([1], "x has 2 entries"), ("near", "finite"), ([1, np.nan], "finite")):
        with pytest.raises(nrc.InputError, match=cause):
            nrc.sweep(scenario, "seed", [1], optimum=bad)


@pytest.mark.slow
def test_a_key_is_said_to_be_idle_only_if_no_method_heeds_it():
    scenario = ring(topology_weights="lazy-metropolis")
    assert nrc.compare(scenario, ["nrc", "tree"], rounds=5).warnings == []
    assert "topology.weights" in nrc.compare(scenario, ["robust", "tree"], rounds=5).warnings[0]


def test_a_notice_of_some_trials_names_them():
    (notice,) = nrc.compare(ring(faults_loss=0.1), ["nrc", "robust"], rounds=5).warnings
    assert notice.startswith("faults.loss") and notice.endswith("(for nrc epsilon=1.0)")


@pytest.mark.slow
def test_curves_that_coincide_are_named():
    nrc.compare("exponential", ["nrc epsilon=0.5", "jc", "guarded"], rounds=50, out="out")
    assert "coincide: nrc epsilon=0.5, jc epsilon=0.5." in Path("out/report.html").read_text()
