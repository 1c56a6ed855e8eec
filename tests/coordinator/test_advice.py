"""Advice is in the words of whoever called, and works when it is followed."""

import math
import re

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import nrc
from nrc.common.wording import Python, Shell
from nrc_agent.methods import METHODS
from support import bowls, command, ring, solve


def minimize(costs=None, x0=(0, 0), **keys):
    return nrc.minimize(costs or bowls(), nx.path_graph(3), x0, engine="in-process", **keys)


def test_a_python_caller_is_warned_in_pythons_words():
    with pytest.warns(UserWarning, match='round-limit.*`rounds=`.*`method="guarded"`') as caught:
        result = minimize(method="dgd", rounds=5, out="run")
    assert caught[0].filename == __file__ and "--" not in result.message and "algorithm" not in result.message
    assert nrc.load("run").message == result.message
    with pytest.raises(nrc.InputError, match="Choose another `out=`"):
        minimize(out="run")


@pytest.mark.filterwarnings("error")
def test_a_fixed_number_of_rounds_is_no_cause_for_a_warning():
    assert minimize(method="dgd", rounds=5, tolerance=0).status == "round-limit"


def test_a_shell_is_told_only_of_flags_that_its_command_has():
    done = command("run", "exponential", "--method", "dgd", "--rounds", "5", "--engine", "in-process", code=1)
    assert "run.rounds (--rounds)" in done.stderr and "(--method guarded)" in done.stderr
    assert Shell({"--gamma"}).reword("Raise run.rounds. Set cost.gamma above 0.") == (
        "Raise run.rounds. Set cost.gamma (--gamma) above 0."
    )
    assert "--rounds" in command("run", "--max-iter", "5", code=2).stderr


@pytest.mark.parametrize("caller", [Shell({"--rounds", "--method"}), Python(nrc.minimize), Python(nrc.fit)])
def test_the_users_own_text_stays_and_rewording_twice_changes_nothing(caller):
    own = "the column 'Raise run.rounds --out [cost]' of cost.csv or data/run.rounds isn't there. "
    once = caller.reword(own + 'Raise run.rounds, set algorithm.name = "tree", or set topology.directed = false.')
    assert once.startswith(own) and caller.reword(once) == once


@pytest.mark.parametrize(("name", "meant"), [("tol", "tolerance"), ("max_iter", "rounds"), ("maxiter", "rounds")])
def test_other_solvers_names_lead_to_ours(name, meant):
    for call in (minimize, nrc.run, lambda **keys: nrc.fit("y ~ x", [], **keys)):
        with pytest.raises(nrc.InputError, match=f"Use .*{meant}"):
            call(**{name: 5})
    with pytest.raises(nrc.InputError, match=f"Use `{meant}=`"):
        solve(ring(**{f"run_{name}": 5}))


@pytest.mark.slow
@pytest.mark.parametrize("exp", [np.exp, math.exp])
def test_epsilon_is_named_when_the_papers_method_runs_away(exp):
    costs = [lambda x, c=c: (exp(x[0] - c) - x[0], exp(x[0] - c) - 1, exp(x[0] - c)) for c in (8, 9, 10)]
    try:
        message = minimize(costs, 0, method="nrc").message
    except nrc.RunFailed as failure:
        message = str(failure)
    assert "smaller epsilon than 1" in message
    assert minimize(costs, 0, method="nrc epsilon=0.001", rounds=30_000, tolerance=1e-3).status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"dynamics_links_up": 0.7},
        {"dynamics_leave": [[1, 3]], "cost_l1": 0.1},
        {"topology_directed": True},
        {"faults_down_rounds": 3},
        {"cost_kind": "hinge"},
        {"constraints_linear": [{"a": [1, 0, 0, 0], "upper": 0, "agent": 1}]},
        {"cost_l1": 0.1, "topology_directed": True},
    ],
    ids=lambda keys: " ".join(keys),
)
def test_any_method_that_is_advised_can_run(keys):
    advised = set()
    for name in METHODS:
        try:
            message = solve(ring(**keys), method=name, rounds=4).message
        except nrc.InputError as refusal:
            message = str(refusal)
        advised.update(re.findall(r'method="([\w-]+)"', message))
    assert bool(advised) == (keys.keys() != {"cost_l1", "topology_directed"})
    for name in advised:
        assert solve(ring(**keys), method=name, rounds=4).rounds == 4


def test_a_shared_nonlinear_constraint_is_not_called_private():
    with pytest.raises(nrc.InputError, match="gossip cannot take nonlinear constraints"):
        minimize(constraints=[NonlinearConstraint(lambda x: x @ x, -np.inf, 1)], method="gossip")


def test_a_gauss_newton_hessian_is_not_called_wrong():
    def cost(target):
        def gauss_newton(x):
            residual, jacobian = np.exp(x) - target, np.diag(np.exp(x))
            return residual @ residual / 2, jacobian @ residual, jacobian @ jacobian

        return gauss_newton

    costs = [cost(np.array(target)) for target in ([-5.0, 1], [9, 2], [2, 30])]
    short = minimize(costs, [0.5, 2], method="nrc epsilon=0.2", rounds=20).message
    assert short.index("Raise `rounds=`") < short.index("Gauss-Newton's, is allowed")
    np.testing.assert_allclose(minimize(costs, [0.5, 2]).x, np.log([2, 11]), rtol=1e-6)
