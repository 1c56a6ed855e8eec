"""Noise, quantisation, bursts and bandwidth; the Dirichlet split; and which method is the default."""

import json
from itertools import groupby
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nrc
from nrc.deploy.bundle_format import AgentBundle, read_bundle
from nrc_agent.methods.choice import settled
from nrc_agent.rounds.faults import loses
from nrc_agent.rounds.impairments import Impairments
from nrc_protocol.values import from_values, to_values
from nrc_scenarios.plan import make_plan
from support import command, fit, fixed, ring, saved, solve


def bowls(n=4, **keys):
    costs = [lambda x, c=c: ((x - c) @ (x - c), 2 * (x - c), 2 * np.eye(n)) for c in np.arange(4.0 * n).reshape(4, n)]
    return nrc.Scenario.from_costs(costs, nx.cycle_graph(4), np.zeros(n), **keys)


def test_dgd_with_a_decaying_step_size_is_the_textbooks():
    mixing, x = (nx.to_numpy_array(nx.cycle_graph(4)) + np.eye(4)) / 3, np.zeros((4, 4))
    for k in range(1, 11):
        x = mixing @ x - 0.2 / k**0.5 * 2 * (x - np.arange(16).reshape(4, 4))
    assert np.allclose(solve(bowls(method="dgd", step=0.2, decay=0.5, rounds=10, tolerance=0)).history.x[-1], x)


@given(st.integers(1, 32), st.integers(0, 100), st.sampled_from([1e-200, 1.0, 1e100]))
def test_a_quantised_value_is_within_a_step_and_whole_numbers_are_kept(bits, seed, unit):
    spec = SPECS[bits]
    numbers, counts = unit * np.random.default_rng(seed).normal(size=(7, 9)), np.arange(5)
    sent = Impairments(spec).sent(to_values((numbers, counts, np.array([np.inf]))), seed)
    ours, same, endless = from_values(Impairments(spec).received([sent, None], seed)[0])
    assert np.abs(ours - numbers).max() <= 1.0001 * np.ptp(numbers) / (2**bits - 1)
    assert same.tolist() == counts.tolist() and endless == np.inf and len(sent[0].data) < 63 * bits / 8 + 110


SPECS = {bits: make_plan(bowls().set({"faults.bits": bits})).specs[0] for bits in range(1, 33)}


def test_noise_has_its_deviation_and_rounding_has_no_bias():
    noisy = Impairments(make_plan(bowls().set({"faults.noise": 0.5})).specs[0])
    first, second = map(from_values, noisy.received([to_values(np.zeros(20_000))] * 2, 1))
    assert first.std() == pytest.approx(0.5, rel=0.03) and abs(np.corrcoef(first, second)[0, 1]) < 0.03
    coarse = Impairments(SPECS[1])
    sent = coarse.sent(to_values(np.append([0.0, 1.0], np.full(20_000, 0.3))), 1)
    assert from_values(coarse.received([sent, None], 1)[0]).mean() == pytest.approx(0.3, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nids", "robust"])
def test_processes_give_the_engines_bits_even_after_a_crash(method):
    scenario = fixed(30, method, 3, faults_noise=1e-3, faults_bits=12)
    expected = solve(scenario)
    result = nrc.run(scenario.set({"faults.crash": [[1, 9]], "run.deadline": 20}))
    assert np.array_equal(result.history.x, expected.history.x) and result.bytes == expected.bytes
    assert not np.array_equal(
        solve(scenario.set({"seed": 2, "cost.split": "blocks"})).x, solve(scenario.set({"cost.split": "blocks"})).x
    )


def test_exact_sums_are_not_touched_and_a_run_that_noise_holds_back_says_so():
    impaired = {"faults.noise": 0.01, "faults.bits": 8}
    result = solve(ring().set(impaired))
    assert result.status == "converged" and result.relative_mse < 1e-12 and not result.warnings
    result = solve(bowls(method="nids", step=0.2, rounds=300).set(impaired))
    assert result.status == "round-limit" and "faults.noise = 0.01 and faults.bits = 8" in result.message
    assert "no effect" in solve(bowls(method="tree").set(impaired)).warnings[0]


@pytest.mark.parametrize(("loss", "burst"), [(0.2, 6), (0.4, 1)])
def test_bursts_have_their_length_and_keep_the_share_of_losses(loss, burst):
    spec = make_plan(bowls(method="robust").set({"faults.loss": loss, "faults.burst": burst})).specs[0]
    lost = [loses(spec, 1, round_) for round_ in range(1, 20_000)]
    lengths = [len(list(run)) for is_lost, run in groupby(lost) if is_lost]
    assert (np.mean(lost), np.mean(lengths)) == pytest.approx((loss, burst), rel=0.1)
    with pytest.raises(nrc.InputError, match="at least 9"):
        make_plan(bowls().set({"faults.loss": 0.9, "faults.burst": burst}))


def test_bursts_and_a_narrow_link_change_no_bit_of_a_reliable_method():
    scenario = fixed(12, "nids", 3)
    result = nrc.run(scenario.set({"faults": {"loss": 0.3, "burst": 3, "bandwidth": 2_000}}))
    assert np.array_equal(result.x, solve(scenario).x) and result.faults["loss"] and not result.faults.get("delay")
    assert result.seconds["rounds"] >= 0.9 * result.bytes / 6 / 2_000


@pytest.mark.slow
def test_impairments_work_in_a_sweep():
    noisy = nrc.sweep(ring(algorithm_name="nids", algorithm_step=1e-3), "faults.noise", [0, 1e-3], rounds=400)
    assert noisy.trials[0].relative_mse < 1e-3 * noisy.trials[1].relative_mse and "faults.noise" in noisy.warnings[0]
    slow = nrc.sweep(bowls(method="nids", step=0.2), "faults.bandwidth", [10, 1e9], rounds=200)
    assert slow.trials[0].seconds >= slow.trials[0].bytes / 8 / 10 and not slow.warnings


def test_the_dirichlet_split_deals_every_row_once_and_skews_the_classes():
    def shares(concentration, seed=1):
        specs = make_plan(ring(8, cost_split={"dirichlet": concentration}, seed=seed)).specs
        assert sum(len(spec.cost.holding.response) for spec in specs) == 4_601
        return [np.mean(own > 0) for spec in specs if len(own := spec.cost.holding.response)]

    assert np.std(shares(0.1)) > 5 * np.std(shares(1_000)) and shares(0.1) == shares(0.1) != shares(0.1, seed=2)
    assert solve(ring(8, cost_split={"dirichlet": 0.01})).relative_mse < 1e-12
    for split, cause in (({"dirichlet": 0}, r"cost\.split\.dirichlet is 0"), ({"colum": "a"}, "Did you mean 'column'")):
        with pytest.raises(nrc.InputError, match=cause):
            make_plan(ring(cost_split=split))


def test_tree_is_the_default_above_forty_variables_unless_a_key_needs_guarded():
    def method(n, changes=()):
        return make_plan(bowls(n).set(dict(changes))).specs[0].method.name

    assert (method(40), method(41), method(41, {"dynamics.links_up": 0.5})) == ("guarded", "tree", "gossip")
    assert method(41, {"topology.weights": "optimal"}) == method(41, {"faults.noise": 0.1}) == "guarded"


def test_an_earlier_bundle_keeps_its_method():
    scenario = fit(np.random.default_rng(0).normal(size=(90, 50)), np.arange(90), "least-squares")
    command("deploy", saved(scenario.set({"cost.data": dict.fromkeys("0123", "table.npy")})), "--out", "d")
    assert settled(read_bundle(Path("d/agent-0"), AgentBundle).spec.method, 51).name == "tree"
    content = json.loads(Path("d/agent-0/bundle.json").read_text())
    del content["spec"]["method"]["tree_above"]
    Path("d/agent-0/bundle.json").write_text(json.dumps(content))
    assert settled(read_bundle(Path("d/agent-0"), AgentBundle).spec.method, 51).name == "guarded"


def test_a_reference_for_cvxpy_problems():
    import cvxpy

    x = cvxpy.Variable(name="x")
    problems = [cvxpy.Problem(cvxpy.Minimize(cvxpy.abs(x - a) + x**2)) for a in (1, 2, 7)]
    assert nrc.solve(problems, nx.path_graph(3), reference=True, engine="in-process").relative_mse < 1e-11
