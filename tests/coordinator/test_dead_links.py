"""A link that dies for good is routed around, or ends the run by name. A healthy agent is never blamed."""

import time

import numpy as np
import pytest

import nrc
from support import solve

NAMES = ["ash", "elm", "fir", "oak", "yew"]
FOR_GOOD = {"down_at": 1, "down_for": 1e5}


def scenario(kind, *links, fault=FOR_GOOD, **run):
    return nrc.Scenario(
        topology={"kind": kind, "nodes": NAMES},
        cost={"kind": "exponential"},
        run={"asynchronous": True, "timeout": 2, **run},
        faults={"link": [{"between": link.split(), **fault} for link in links]},
    )


@pytest.mark.parametrize(
    ("link", "fault"),
    [
        ("ash elm", FOR_GOOD),
        pytest.param("elm fir", {"down_at": 6, "down_for": 1e5}, marks=pytest.mark.slow),
        pytest.param("fir oak", {"loss": 1.0}, marks=pytest.mark.slow),
        pytest.param("oak yew", {"down_rounds": 10**6}, marks=pytest.mark.slow),
        pytest.param("ash yew", FOR_GOOD, marks=pytest.mark.slow),
    ],
)
def test_a_ring_goes_on_without_any_one_link(link, fault):
    result = nrc.run(scenario("ring", link, fault=fault))
    assert result.status == "converged" and result.relative_mse < 1e-12 and not result.departed
    assert len(result.warnings) == 1 and all(f"'{end}'" in result.warnings[0] for end in link.split())


def test_a_cut_ends_the_run_and_is_named():
    began = time.monotonic()
    with pytest.raises(nrc.RunFailed, match=r"parts \{fir, oak, yew\}, \{ash, elm\}.*agents 'elm' and 'fir'"):
        nrc.run(scenario("path", "elm fir", round_timeout=1))
    assert time.monotonic() - began < 60


@pytest.mark.slow
@pytest.mark.parametrize("dropouts", [0, 1])
def test_an_agent_that_no_neighbour_reaches_counts_as_dead(dropouts):
    isolated = scenario("ring", "ash elm", "elm fir", dropouts=dropouts)
    if not dropouts:
        with pytest.raises(nrc.RunFailed, match=r"agent 'elm' was cut off.*'ash' and 'elm'.*'elm' and 'fir'"):
            nrc.run(isolated)
        return
    result = nrc.run(isolated)
    assert result.status == "converged" and result.departed == ["elm"] and result.relative_mse < 1e-12
    assert any("'elm' was cut off" in warning and "missing from the answer" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_dead_link_and_crashes():
    result = nrc.run(scenario("ring", "elm fir").set({"faults.crash": [["fir", 3], ["oak", 14]]}))
    assert result.status == "converged" and result.relative_mse < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{"slow": [["fir", 2.5]]}, {"loss": 0.8}, {"delay": 1.5}])
def test_a_busy_agent_and_a_poor_link_are_not_dead(faults):
    result = nrc.run(scenario("path", timeout=1, rounds=4, tolerance=0).set({"faults": faults}))
    assert result.status == "round-limit" and not result.warnings


@pytest.mark.slow
def test_a_run_that_a_cut_has_ended_resumes_with_a_longer_timeout():
    with pytest.raises(nrc.RunFailed, match=r'raise "run\.timeout" in `set=`'):
        nrc.run(scenario("path", "elm fir", fault={"down_for": 8}), out="run")
    result = nrc.resume("run", set={"run.timeout": 30})
    assert result.status == "converged" and result.relative_mse < 1e-12


@pytest.mark.parametrize("method", ["gossip", "robust"])
def test_a_synchronous_run_that_does_not_wait_names_the_link(method):
    lossy = scenario("path", "elm fir", fault={"loss": 1.0}, asynchronous=False, rounds=60)
    result = solve(lossy.set({"algorithm.name": method}))
    assert result.status == "round-limit" and "lost between agents 'elm' and 'fir'" in result.message
    mended = solve(lossy.set({"algorithm.name": method, "faults.link": [], "run.rounds": 2000}))
    assert mended.status == "converged" and np.isfinite(mended.x).all()
