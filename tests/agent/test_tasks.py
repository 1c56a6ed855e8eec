"""A new query and a new task are one file, and work on every kind of network."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Struct

import nrc
from nrc.testing import Network
from nrc_agent.aggregation.oracle import LocalOracle
from nrc_agent.aggregation.queries.evaluation import Evaluate, EvaluateBlock
from nrc_agent.aggregation.queries.values import SumValues
from nrc_agent.aggregation.query import Query, decode_query, encode_query
from nrc_agent.common.errors import AgentError
from nrc_agent.costs.functions.quadratic import QuadraticCost
from nrc_agent.rounds.solver import Solver
from nrc_agent.tasks.runner import TaskRunner
from nrc_agent.tasks.task import iterate
from nrc_protocol.messages import decode
from support import ROOT, estimates, ring, solve

HERE = Path(__file__).parent
MEAN = pd.read_csv(ROOT / "scenarios/nrc_scenarios/bundled/housing.csv").medv.mean()
POOLED_MEAN = nrc.Scenario(
    topology={"kind": "path", "agents": 5},  # whose root is agent 2
    cost={"kind": "least-squares", "data": "bundled:housing.csv", "formula": "medv ~ 1"},
    algorithm={"name": f"{HERE}/pooled_mean.py:PooledMean"},
)
CENTRES = np.array([[1.0, 2], [3, -1], [0, 7], [4, 4]])


def stateful(name, **keys):
    return nrc.Scenario(
        topology={"kind": "ring", "agents": 4},
        cost={"kind": "quadratic", "a": [[2, 3]] * 4, "b": CENTRES.tolist()},
        algorithm={"name": f"{HERE}/stateful_task.py:{name}"},
    ).set({key.replace("_", ".", 1): value for key, value in keys.items()})


@pytest.mark.parametrize("masked", [False, True])
def test_a_task_in_one_file_runs_in_every_engine_and_across_a_crash_of_the_root(masked):
    scenario = POOLED_MEAN.set({"algorithm.masked": masked})
    clean, network = solve(scenario), Network(scenario)
    network.run()
    crashed = nrc.run(scenario, set={"faults.crash": [[2, 8]], "run.checkpoint_every": 1})
    assert clean.status == crashed.status == "converged" and clean.x == pytest.approx([MEAN], rel=1e-14)
    assert crashed.recovery["restarts"] == 1 and crashed.rounds == clean.rounds
    assert np.array_equal(estimates(crashed), estimates(clean)) and np.array_equal(network.x, estimates(clean))
    notes = [decode(packet.data).note for packet in network.sent if packet.kind == "round" and packet.sender == "0"]
    last_sum = [note.up.total for note in notes if note and note.up][-2]  # the verification's follows
    assert len(last_sum) == (80 if masked else 8)


NETWORKS = [
    stateful("MeanOfMinimisers", run_checkpoint_every=3),
    stateful("MeanOfMinimisers", run_checkpoint_every=3, algorithm_masked=True),
    stateful("OnAnyNetwork", dynamics_links_up=0.6, dynamics_awake=0.8),
    stateful("OnAnyNetwork", run_asynchronous=True),
    stateful("OnAnyNetwork", run_asynchronous=True, algorithm_masked=True),
]


@pytest.mark.parametrize("scenario", NETWORKS, ids=["plain", "masked", "time-varying", "asynchronous", "both"])
@pytest.mark.parametrize("crashing", [[0], [1], [2], [3], [0, 1, 2, 3]], ids=str)
def test_state_that_queries_leave_survives_crashes_throughout_the_task(scenario, crashing):
    network, deliveries = Network(scenario), 0
    while not network.finished:
        for agent in network.ids if not network.pending else ():
            network.time_out(agent)
        if network.pending:
            network.deliver(network.pending[0])
        deliveries += 1
        for agent in crashing if deliveries % 37 == 0 and deliveries < 300 else ():
            network.crash(agent)
    assert deliveries > 3 * 37
    assert network.status == "converged" and np.allclose(network.x, CENTRES.mean(axis=0), rtol=1e-14)


@pytest.mark.slow
def test_state_survives_real_crashes_in_an_asynchronous_run():
    crashes = [[agent, step] for agent in range(4) for step in (4 + agent, 11 + agent)]
    result = nrc.run(stateful("OnAnyNetwork", run_asynchronous=True, faults_crash=crashes, faults_loss=0.2))
    assert result.status == "converged" and np.allclose(estimates(result), CENTRES.mean(axis=0), rtol=1e-14)
    assert result.recovery["restarts"] >= 4


def test_a_task_begins_again_without_an_agent_that_has_left():
    result = solve(stateful("OnAnyNetwork", dynamics_leave=[[1, 5]]))
    assert result.status == "converged" and np.allclose(result.x, CENTRES[[0, 2, 3]].mean(axis=0))


class Ask(Query):
    kind = "ask"

    number: float


class Running(Struct):
    total: float = 0.0
    left: int = 3


def nested():
    def inner(state):
        state.total += (yield Ask(state.total))[0]
        state.left -= 1
        return None if state.left else state.total

    def outer(state):
        (before,) = yield Ask(state.total)
        state.total = before + (yield from iterate(inner, Running(state.total)))
        state.left -= 1
        return None if state.left else state.total

    first = yield from iterate(outer, Running())
    return first + (yield Ask(first))[0]


def test_a_task_is_restored_at_any_point_and_its_log_stays_short():
    runner, asked, lengths = TaskRunner(nested()), [], []
    while runner.request is not None:
        restored = TaskRunner(nested(), runner.log)
        assert restored.request == runner.request
        asked.append(runner.request.number)
        restored.resume(np.array([asked[-1] + 1]))
        runner.resume(np.array([asked[-1] + 1]))
        assert restored.log == runner.log
        lengths.append(len(runner.log))
    assert len(asked) == 13 and max(lengths) == 5 and TaskRunner(nested(), runner.log).result == runner.result


def test_a_log_that_another_task_wrote_is_refused():
    def other():
        yield Evaluate(np.zeros(1), True)

    with pytest.raises(AgentError, match="--from-start"):
        TaskRunner(other(), TaskRunner(nested()).log)


def test_two_queries_cannot_share_a_kind():
    with pytest.raises(TypeError, match="which Evaluate has"):

        class Twin(Query):
            kind = "probe"


ORACLE = LocalOracle(QuadraticCost(np.eye(2), np.zeros(2)), 2)


@pytest.mark.parametrize(
    "query",
    [
        Evaluate(np.zeros(3), True),
        Evaluate(np.zeros((1, 2)), True),
        Evaluate(np.zeros(2), "yes"),
        EvaluateBlock(np.zeros(2), [2]),
        SumValues(np.zeros((41, 2))),
    ],
)
def test_a_query_that_does_not_fit_is_ignored(query):
    assert decode_query(query.kind, encode_query(query), ORACLE) is None


@given(st.sampled_from(["probe", "values", "block", "check", "unknown"]), st.binary(max_size=40), st.integers(0, 30))
def test_no_bytes_make_the_reading_of_a_query_raise(kind, noise, at):
    valid = encode_query(SumValues(np.ones((1, 2))) if kind == "values" else Evaluate(np.ones(2), True))
    query = decode_query(kind, valid[:at] + noise[:1] + valid[at + 1 :] + noise[20:], ORACLE)
    assert query is None or query.kind == kind


FAULTY = """
from dataclasses import dataclass
import numpy as np
from nrc_agent.aggregation.query import Query
from nrc_agent.methods.tree import Tree
from nrc_agent.tasks.context import Solution

class Zeros(Query):
    kind = "zeros"
    count: int
    def term(self, oracle):
        return np.zeros(self.count or oracle.cost.rows)

@dataclass(frozen=True)
class Asks(Tree):
    count: int = 0
    room: int = 0
    def largest_sum(self, n):
        return self.room
    def task(self, context):
        yield Zeros(self.count)
        return Solution("converged", np.array([context.centring.means[0]]))
"""


def test_terms_that_are_too_long_or_differ_in_length_end_the_run_with_the_cause():
    Path("faulty.py").write_text(FAULTY)
    scenario = POOLED_MEAN.set({"algorithm.name": f"{Path.cwd()}/faulty.py:Asks"})
    with pytest.raises(nrc.RunFailed, match="different lengths for the query 'zeros'"):
        solve(scenario, set={"algorithm.room": 200})
    with pytest.raises(nrc.RunFailed, match=r"room for 5,000 numbers.*largest_sum"):
        solve(scenario, set={"algorithm.count": 5000})
    assert nrc.run(scenario, set={"algorithm.count": 5000, "algorithm.room": 5000}).status == "converged"


def test_all_levels_of_the_tree_work_out_their_terms_in_the_same_round(monkeypatch):
    rounds, now = {}, []
    advance, term = Solver.advance, Evaluate.term

    def noting_the_round(solver, heard):
        now.append(solver.node.round)
        advance(solver, heard)

    def noting_the_agent(query, oracle):
        rounds.setdefault(oracle.agent, []).append(now[-1])
        return term(query, oracle)

    monkeypatch.setattr(Solver, "advance", noting_the_round)
    monkeypatch.setattr(Evaluate, "term", noting_the_agent)
    network = Network(ring(7, algorithm_name="tree"))
    network.run()
    assert network.status == "converged" and len(rounds) == 7 and len(rounds[0]) > 1
    assert all(own == rounds[0] for own in rounds.values())
