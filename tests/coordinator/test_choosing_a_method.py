"""A method and its keys in one text, and a start for each agent."""

import json
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import nrc
from nrc_scenarios.scenario import bundled_names
from support import ROOT, bowls, command


def test_the_flag_names_a_method_and_its_keys():
    Path("lab.edges").write_text("a b\nb c\nc d\nd a\na c\n")
    done = command("run", "exponential", "--topology", "lab.edges", "--method", "nrc epsilon = 0.3 c=1e-4", "--json")
    algorithm = json.loads(done.stdout)["scenario"]["algorithm"]
    assert (algorithm["name"], algorithm["epsilon"], algorithm["c"]) == ("nrc", 0.3, 1e-4)


def test_a_users_method_is_looked_for_where_the_user_stands():
    Path("own.py").write_text((ROOT / "examples/push_sum.py").read_text())
    assert "own.py:PushSum" in command("check", "exponential", "--method", "own.py:PushSum").stdout


@pytest.mark.slow
def test_python_calls_take_the_same_text():
    by_text = nrc.minimize(bowls(), nx.path_graph(3), [0, 0], method="nrc epsilon=0.5", engine="in-process")
    by_argument = nrc.minimize(bowls(), nx.path_graph(3), [0, 0], method="nrc", epsilon=0.5, engine="in-process")
    assert by_text.scenario == by_argument.scenario
    assert nrc.run("exponential", method="jc epsilon=0.2", engine="in-process").scenario["algorithm"]["epsilon"] == 0.2


def test_a_key_with_two_values_is_refused():
    with pytest.raises(nrc.InputError, match="epsilon is given twice"):
        nrc.minimize(bowls(), nx.path_graph(3), [0, 0], method="nrc epsilon=0.5", epsilon=0.1)


@pytest.mark.parametrize("guess", ["method=nrc", "algorithm=nrc"])
def test_a_guess_at_the_key_leads_to_the_flag(guess):
    assert "--method 'nrc'" in command("check", "exponential", "--set", guess, code=2).stderr


def test_the_help_names_every_bundled_scenario():
    words = command("run", "--help").stdout.replace(",", " ").replace(";", " ").replace(".", " ").split()
    assert set(bundled_names()) <= set(words)


def averaging():
    """A class that is made in a function travels to the agents whole."""

    @dataclass(frozen=True)
    class Averaging(nrc.Method):
        def start(self, node, x0):
            return nrc.State(x=x0)

        def send(self, node, state):
            return state.x

        def receive(self, node, state, sent, inbox):
            state.x = node.mix(sent, inbox)

    return Averaging


@pytest.mark.parametrize("engine", ["in-process", "processes"])
def test_each_agent_has_its_own_start(engine):
    starts = {2: [0, 3], 0: [9, 0], 1: np.zeros(2)}
    result = nrc.minimize(bowls(), nx.path_graph(3), starts, method=averaging(), rounds=60, tolerance=0, engine=engine)
    np.testing.assert_allclose(result.history.x[0], [[6, 0], [3, 1], [0, 2]])
    np.testing.assert_allclose(result.x, [3, 1])


def test_a_scenario_gives_starts_by_name():
    keys = {"topology": {"kind": "path", "agents": 2}, "cost": {"kind": "quadratic"}, "algorithm.x0": {0: 4, 1: [0, 2]}}
    result = nrc.run("exponential", method=averaging(), set=keys, rounds=1, tolerance=0, engine="in-process")
    np.testing.assert_allclose(result.x, [2, 3])


@pytest.mark.parametrize(
    ("starts", "cause"),
    [
        ({0: [0, 0], 1: [0, 0]}, "differ in 2"),
        ({0: [0, 0], 1: [0, 0], 2: [0, 0, 0]}, "3 for agent '2'"),
        ({0: [0, 0], 1: [0, 0], 2: [0, np.nan]}, "finite"),
        ({0: [0, 0], 1: "near", 2: [0, 0]}, "number or a vector"),
    ],
)
def test_bad_starts_are_refused(starts, cause):
    with pytest.raises(nrc.InputError, match=cause):
        nrc.minimize(bowls(), nx.path_graph(3), starts, engine="in-process")


def test_a_method_with_one_start_says_so():
    starts = {0: [9, 0], 1: [0, 0], 2: [0, 3]}
    assert (
        "root alone" in nrc.minimize(bowls(), nx.path_graph(3), starts, method="tree", engine="in-process").warnings[0]
    )
