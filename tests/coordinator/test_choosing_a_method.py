"""A method and its keys in one text, and a start for each agent."""

import json
from pathlib import Path

import networkx as nx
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
