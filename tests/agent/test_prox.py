"""`admm` and users' own methods reach any cost through its proximal operator."""

from dataclasses import dataclass

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import nrc
from chains import chain, pooled, solve
from nrc.testing import Network
from support import bowls, fit

pytestmark = pytest.mark.filterwarnings("ignore")


@dataclass(frozen=True)
class Consensus(nrc.Method):
    penalty: float = 1.0
    takes = nrc.Takes(private=True)

    def start(self, node, x0):
        return nrc.State(x=x0, dual=0 * x0, middle=x0, private="its own field")

    def send(self, node, state):
        weight = 2 * self.penalty * len(node.sources)
        state.x = node.cost.prox(state.middle - state.dual / weight, weight)
        return state.x

    def receive(self, node, state, sent, inbox):
        assert state.private == "its own field"
        state.dual = state.dual + self.penalty * (len(inbox) * sent - inbox.sum(axis=0))
        state.middle = (sent + inbox.mean(axis=0)) / 2


@pytest.mark.parametrize("method", [Consensus, "admm delta=2"])
def test_they_stop_within_the_tolerance_and_write_the_values_back(method):
    problems = chain(4)
    result = solve(problems, method=method)
    variables = [variable for problem in problems for variable in problem.variables()]
    found = np.concatenate([variable.value for variable in variables], axis=None)
    assert result.status == "converged" and result.value == pytest.approx(pooled(problems))
    assert found == pytest.approx(np.concatenate([variable.value for variable in variables], axis=None), abs=1e-5)


def test_admm_relays_an_entry_whose_holders_are_not_neighbours():
    problems, graph = chain(4), nx.Graph([(0, 2), (2, 1), (1, 3)])
    graph = nx.compose(nx.empty_graph(4), graph)
    assert solve(problems, graph, method="admm delta=2").x == pytest.approx(solve(problems).x, abs=1e-5)


def test_admm_sends_only_the_entries_that_both_ends_need():
    network = Network(nrc.Scenario.from_problems(chain(5), nx.cycle_graph(5)).set({"algorithm.name": "admm"}))
    assert len(network.find(1, 2, round=2).values) == 3 and not len(network.find(0, 4, round=3).data) > 30


def test_a_smooth_cost_has_a_prox():
    result = nrc.minimize(bowls(), nx.path_graph(3), np.zeros(2), method=Consensus, engine="in-process")
    assert result.status == "converged" and result.x == pytest.approx([1, 2], rel=1e-5)


def test_a_cost_with_kinks_has_a_prox():
    random = np.random.default_rng(0)
    features = random.normal(size=(24, 1))
    scenario = fit(features, features[:, 0] + random.normal(size=24), "quantile", {"kind": "path", "agents": 3})
    result = nrc.run(scenario, method=Consensus, engine="in-process", tolerance=1e-4, rounds=3000)
    assert result.status == "converged" and result.x == pytest.approx(nrc.run(scenario, engine="in-process").x, 1e-3)


def test_a_coupling_constraint_is_refused_and_the_advice_works():
    a, b = cp.Variable(), cp.Variable()
    problems = [cp.Problem(cp.Minimize(x**2)) for x in (a, b)]
    with pytest.raises(nrc.InputError, match=r"admm takes only shared variables.*'sum'.*interior-point"):
        solve(problems, coupling={"sum": a + b == 1}, method="admm")
    assert solve(problems, coupling={"sum": a + b == 1}, method="interior-point").value == pytest.approx(0.5)


def test_a_method_that_does_not_declare_it_is_told_how():
    class Undeclared(Consensus):
        takes = nrc.Takes()

    with pytest.raises(nrc.InputError, match=r"declare nrc\.Takes\(private=True\)"):
        solve(chain(2), method=Undeclared)


@pytest.mark.slow
def test_a_comparison_has_a_tuned_admm_by_default():
    trials = nrc.compare(nrc.Scenario.from_problems(chain(5), nx.path_graph(5)), tune=True, rounds=300).trials
    assert [(trial.label.split()[0], trial.status) for trial in trials] == [
        ("interior-point", "reached"),
        ("admm", "reached"),
    ]
