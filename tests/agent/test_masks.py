"""What a masked agent sends, message by message."""

import json
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrc
from nrc.testing import Network
from nrc_agent.aggregation.secure import fixed_point
from nrc_agent.aggregation.secure.keyring import keyrings, partners_of
from nrc_agent.aggregation.secure.masked_sums import MaskedArithmetic
from nrc_protocol.messages import decode
from nrc_scenarios.kinds import open_share
from nrc_scenarios.plan import make_plan
from support import command, fit, ring, saved, solve, trial

MODULUS = 2 ** (8 * fixed_point.BYTES)


def star(masked=True, **overrides):
    return ring(
        4, topology_kind="star", cost_split="blocks", algorithm_name="tree", algorithm_masked=masked, **overrides
    )


def integers(raw):
    return [int.from_bytes(raw[at : at + fixed_point.BYTES], "little") for at in range(0, len(raw), fixed_point.BYTES)]


def sums_of(network, leaf):
    """(number, bytes) for every sum that the leaf has sent."""
    notes = (decode(packet.data).note for packet in network.sent if packet.sender == leaf and packet.kind == "round")
    return [(note.up.number, note.up.total) for note in notes if note and note.up]


def played(scenario):
    network = Network(scenario)
    network.run()
    assert network.status == "converged"
    return network


def test_a_leafs_messages_change_wholly_with_the_keys_and_the_answer_does_not():
    one, other = played(star(seed=1)), played(star(seed=2))
    assert np.array_equal(one.x, other.x)
    ours, theirs = (
        np.unpackbits(np.frombuffer(b"".join(dict(sums_of(n, "2")).values()), np.uint8)) for n in (one, other)
    )
    by_place = (ours != theirs).reshape(-1, fixed_point.BYTES, 8).mean(axis=(0, 2))
    assert abs((ours != theirs).mean() - 0.5) < 0.02 and (abs(by_place - 0.5) < 0.1).all()


def test_no_mask_covers_two_values_even_across_crashes():
    network = Network(star(run_checkpoint_every=3))
    for round_ in (2, 5, 8):
        network.find(2, 0, round_)
        network.crash(2)
        network.crash(0)
    network.run()
    sent = sums_of(network, "2")
    assert len(set(sent)) == len(dict(sent)) < len(sent)  # what was sent again is the same to the bit
    # Two values under one mask would differ by far less than the modulus.
    entries = [entry for total in dict(sent).values() for entry in integers(total)]
    assert min(min((a - b) % MODULUS, (b - a) % MODULUS) for a, b in combinations(entries, 2)) > MODULUS >> 34
    assert np.array_equal(network.x, played(star()).x)


def test_a_mask_follows_from_the_run_and_the_question():
    (keyring, _), own = keyrings(b"k", 2), np.ones(3)
    sums = [MaskedArithmetic(keyring, 0, 2, run).add(own, [], asked) for run in (b"a", b"b") for asked in (b"1", b"2")]
    assert len({entry >> 280 for total in sums for entry in integers(total)}) == 16


SIZES = st.floats(1e-30, 1e36)


@settings(max_examples=40)
@given(st.lists(st.one_of(SIZES, SIZES.map(lambda size: -size), st.just(0.0)), min_size=1, max_size=40))
def test_the_total_is_exact(terms):
    total = []
    for agent, (term, keyring) in enumerate(zip(terms, keyrings(b"k", len(terms)), strict=True)):
        arithmetic = MaskedArithmetic(keyring, agent, len(terms), b"run")
        total = [arithmetic.add(np.array([term, np.nan if agent else 1.0, -1e38]), total, b"question")]
    exact, broken, vast = arithmetic.read(total[0])
    assert exact == float(sum(map(Fraction, terms))) and np.isnan(vast) and np.isnan(broken) == (len(terms) > 1)


@pytest.mark.parametrize("agents", [2, 32, 33, 100, 1024])
def test_partners_are_mutual_and_join_everyone(agents):
    graph = nx.DiGraph({agent: partners_of(agent, agents) for agent in range(agents)})
    assert nx.is_strongly_connected(graph) and nx.reciprocity(graph) == 1 and not nx.number_of_selfloops(graph)
    assert graph.out_degree[0] == agents - 1 if agents <= 32 else graph.out_degree[0] <= 2 * np.ceil(np.log2(agents))


@pytest.mark.parametrize("name", ["housing", "spambase-full"])
def test_masks_cost_no_rounds_and_under_five_times_the_bytes(name):
    plain, masked = (solve(name, set={"algorithm.name": "tree", "algorithm.masked": on}) for on in (False, True))
    assert masked.rounds == plain.rounds and masked.bytes < 5 * plain.bytes and np.allclose(masked.x, plain.x, 1e-9, 0)


@pytest.mark.parametrize("size", [1e-25, 1e25])
def test_a_column_beyond_the_range_is_an_error(size):
    columns = np.random.default_rng(0).normal(size=(40, 3)) * [1, size, 1]
    result = solve(fit(columns[:, :2], columns[:, 2], "least-squares", gamma=0.0).set({"algorithm.masked": True}))
    assert result.status == "diverged" and "sums for '1' are outside" in result.message


def test_the_coordinator_is_told_no_count():
    frame = trial(0, 777)
    frame.loc[:332, "age"] = np.nan
    for site in range(4):
        frame.to_csv(f"site-{site}.csv", index=False)
    cost = {
        "kind": "poisson",
        "data": f"{Path.cwd()}/site-{{agent}}.csv",
        "formula": "visits ~ age + arm",
        "missing": "drop",
    }
    scenario = star().set({"cost": cost})
    told = repr(open_share(make_plan(scenario).specs[1].cost, "1").schema)
    assert not any(count in told for count in ("777", "333", "444"))
    result = solve(scenario)
    assert (result.model["rows"], result.dropped_rows) == (4 * 444, 4 * 333) and "333" not in result.warnings[0]


def test_two_sites_with_rows_get_a_warning():
    sites = {"a": trial(0, 30), "b": trial(1, 30), "c": trial(2, 30)[:0]}
    assert "masks need three sites" in nrc.fit("amount ~ age", sites, engine="in-process").warnings[-1]
    assert "masks need three sites" in solve(star(topology_agents=2)).warnings[0]


@pytest.mark.slow
def test_a_masked_run_resumes_with_its_keys():
    stormy = star(run_checkpoint_every=1, run_restarts=0, faults_crash=[[2, 5]])
    command("run", saved(stormy), "--out", "run", code=3)
    assert Path("run/state/masks.key").stat().st_mode & 0o077 == 0
    assert json.loads(command("resume", "run", "--json").stdout)["x"] == solve(star()).x.tolist()
    assert not Path("run/state").exists()


def test_masks_that_do_not_cancel_are_an_error():
    first, second = (MaskedArithmetic(keyrings(key, 2)[at], at, 2, b"run") for at, key in enumerate((b"a", b"b")))
    with pytest.raises(Exception, match="masks do not cancel"):
        second.read(second.add(np.ones(2), [first.add(np.ones(2), [], b"")], b""))
