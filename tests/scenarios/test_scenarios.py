import tomllib
from pathlib import Path

import numpy as np
import pytest

import nrc
from nrc_scenarios.plan import make_plan
from nrc_scenarios.toml_text import to_toml
from support import estimates, fit, ring, solve

TEXT = '[topology]\nkind = "ring"\nagents = 3\n[cost]\nkind = "least-squares"\ndata = "PATH"\n'


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"algorithm.name": "nrc", "algorithm.epsilom": 1}, "Did you mean 'epsilon'"),
        ({"algorithm.epsilon": 1}, "not a key of guarded, but of nrc"),
        ({"algorithm.name": "nrc", "algorithm.epsilon": 1.5}, "epsilon is 1.5"),
        ({"algorithm.name": "nrc", "algorithm.c": "one"}, "must be a number"),
        ({"algorithm.name": "gaurded"}, "Did you mean 'guarded'"),
        ({"algorithm.x0": [1, 2]}, "x has 4"),
        ({"topolgy.kind": "ring"}, "Did you mean 'topology'"),
        ({"topology.kind": "rnig"}, "Did you mean 'ring'"),
        ({"topology.agents": 10**9}, "topology.agents"),
        ({"topology.kind": "complete", "topology.agents": 50_000}, "limit"),
        ({"topology.weights": "metroplis"}, "Did you mean 'metropolis'"),
        ({"cost.features": ["adress"]}, "Did you mean 'address'"),
        ({"cost.target": "capitalAve"}, "two classes"),
        ({"cost.gamma": float("nan")}, "cost.gamma"),
        ({"cost.split": "sortd"}, "Did you mean 'sorted'"),
        ({"cost.data": "nowhere.csv"}, "nowhere.csv: no such file"),
        ({"cost.rounds": 3}, r"Move it to \[run\]"),
        ({"run.rounds": True}, "run.rounds"),
        ({"faults.crash": [[9, 1]]}, "no agent '9'"),
        ({"faults.link": [{"between": [0, 2], "loss": 0.1}]}, "no link"),
        ({"faults.link": [{"between": [0, 1], "los": 0.1}]}, "Did you mean 'loss'"),
        ({"format": 99}, "later release"),
    ],
)
def test_bad_keys_are_refused_with_a_remedy(change, said):
    with pytest.raises(nrc.InputError, match=f"^spambase: .*{said}"):
        make_plan(ring().set(change))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_scenarios_from_windows(encoding):
    Path("data").mkdir()
    Path("data/table.csv").write_text("a,y\n1,2\n3,5\n")
    Path("s.toml").write_bytes(
        ("# größe\n" + TEXT).replace("PATH", r"data\table.csv").replace("\n", "\r\n").encode(encoding)
    )
    assert solve("s.toml").status == "converged"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TEXT.replace("PATH", r"C:\Users\me.csv"), "line 6.*forward slashes"),
        ("a = " + "[" * 9999, "limit"),
        ("a = ", "TOML"),
    ],
)
def test_unreadable_scenarios(text, said):
    Path("s.toml").write_text(text)
    with pytest.raises(nrc.InputError, match=f"s.toml.*{said}"):
        solve("s.toml")


@pytest.mark.parametrize(
    ("split", "shares"),
    [("round-robin", [[5, 3, 1], [4, 2]]), ("blocks", [[5, 4, 3], [2, 1]]), ("sorted", [[1, 2, 3], [4, 5]])],
)
def test_splits(split, shares):
    plan = make_plan(fit(np.ones(5), [5, 4, 3, 2, 1], "huber", {"kind": "path", "agents": 2}, split=split))
    assert [spec.cost.holding.response.tolist() for spec in plan.specs] == shares


@pytest.mark.parametrize("edges", [[["bern", "oslo"]], [[1, 0]]])
def test_a_split_by_a_column(edges):
    Path("t.csv").write_text("site,a,y\nBern,1,1\nOslo,2,2\nBern,3,3\n")
    cost = {"kind": "huber", "data": "t.csv", "split": {"column": "site"}}
    plan = make_plan(nrc.Scenario(topology={"edges": edges}, cost=cost))
    assert [spec.cost.holding.features.tolist() for spec in plan.specs] == [[[1], [3]], [[2]]]


def test_the_resolved_scenario_repeats_the_run_from_anywhere():
    first = solve(ring(cost_split="random", algorithm_name="fnrc", algorithm_x0_spread=0.1))
    Path("again.toml").write_text(to_toml(first.scenario))
    assert np.array_equal(estimates(solve("again.toml")), estimates(first))


def test_any_text_survives_toml():
    tables = {"cost": {"target": 'a"\\\n\x7f😀', "split": {"column": "]"}}}
    assert tomllib.loads(to_toml(tables)) == tables
