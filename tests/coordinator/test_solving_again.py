"""A program solves a changed problem from its last answer, and keeps to its time."""

import gc
import time
from collections import deque

import networkx as nx
import numpy as np
import pytest

import nrc
from drawn_steps import AGENTS, CHANGES, pooled_values, program_for, pulled
from support import ROOT, sweep

PATH = nx.path_graph(AGENTS)


def assert_right(seed, log):
    for (status, value, *_), least in zip(log, pooled_values(seed), strict=True):
        assert status == ("infeasible" if least is None else "converged")
        assert value == (least and pytest.approx(least, rel=1e-6))


@pytest.mark.parametrize("seeds", sweep([range(1, 5), range(5, 18)], in_ci=1))
def test_every_step_is_right_however_the_data_change(seeds):
    logs = nrc.launch(lambda me: [program_for(seed)(me) for seed in seeds], PATH)
    for seed, *by_agent in zip(seeds, *logs.values(), strict=True):
        assert_right(seed, by_agent[0])
        assert len({tuple(step[:3] for step in log) for log in by_agent}) == 1
        passes = [rounds / 2 for kind, (_, _, rounds, *_) in zip(CHANGES, by_agent[0], strict=True) if kind == "drift"]
        assert np.median(passes) <= 5 or seed % 2 == 0  # A linear programme starts afresh whenever its vertex changes.


@pytest.mark.slow
def test_a_warm_start_gives_the_values_and_the_duals_of_a_cold_one_also_under_losses():
    def program(me):
        return program_for(5)(me), program_for(5, warm_start=False)(me)

    clean, lossy = nrc.launch(program, PATH), nrc.launch(program_for(5), PATH, set={"faults.loss": 0.1})
    for agent, (warm, cold) in clean.items():
        for one, other, third in zip(warm, cold, lossy[agent], strict=True):
            for place in (3, 4) if one[0] == "converged" else ():
                assert one[place] == pytest.approx(other[place], abs=1e-6 * np.abs(other[3]).max())
                assert np.array_equal(one[place], third[place])


@pytest.mark.slow
def test_what_keeps_a_warm_start_and_what_ends_it():
    def program(me):
        (local, x, wish, cap), (other, *_), (curved, *_) = pulled(me), pulled(me), pulled(me, curved=True)
        passes = {}

        def solve(name, which=local, **options):
            wish.value += 0.01
            result = me.solve(which, **options)
            assert result.status == "converged"
            passes[name] = result.rounds / 2

        solve("first")
        solve("another problem", other)
        solve("its turn again")
        solve("another tolerance", tolerance=1e-8)
        me.solve(local, time_limit=1e-9)
        solve("after a call with no answer")
        solve("one agent starts afresh", warm_start=me.id != 2)
        solve("one agent takes the other", other if me.id == 0 else local)
        solve("curved", curved)
        solve("curved again", curved)
        solve("all together")
        cap.value = 2.5
        solve("a limit comes to bind")
        assert x.value[2:] == pytest.approx([2.5, 2.5], abs=1e-7)
        return passes

    passes = nrc.launch(program, PATH)[0]
    warm = {"its turn again", "another tolerance", "after a call with no answer", "a limit comes to bind"}
    assert {name for name, count in passes.items() if count <= 6} == warm


@pytest.mark.slow
def test_without_gathering_an_agent_gets_what_it_holds():
    def program(me):
        local, x, _, _ = pulled(me)
        whole, own = me.solve(local), me.solve(local, gather=False)
        assert own.x == pytest.approx(whole.x[me.id : me.id + 2]) and own.value == pytest.approx(whole.value)
        with pytest.raises(nrc.InputError, match="`gather` is False at agent '2', but True at agent '0'"):
            me.solve(local, gather=me.id != 2)
        return own.variables, np.isnan(x.value).tolist()

    assert nrc.launch(program, PATH)[1] == (["x[1]", "x[2]"], [True, False, False, True])


@pytest.mark.slow
def test_without_gathering_no_message_grows_with_the_network():
    def program(me):
        from nrc_scenarios.bundled.platoon_vehicles import make

        class Remembering(deque):
            """An agent forgets each message once its neighbours have it."""

            ever = ()

            def append(self, message):
                self.ever += (message,)
                super().append(message)

        local = make(me.id)
        me.solve(local, gather=False)
        kept = me._connection.agent.rounds.sent
        sent = me._connection.agent.rounds.sent = Remembering(kept, kept.maxlen)
        me.solve(local, gather=False)
        return max(len(one.to(other)) for one in sent.ever for other in me.neighbours)

    short, long = (max(nrc.launch(program, nx.path_graph(agents)).values()) for agents in (3, 5))
    assert long <= short + 8


@pytest.mark.slow
@pytest.mark.parametrize("agents", [1, 3])
def test_a_call_that_runs_out_of_time_ends_alike_everywhere_and_writes_no_plan(agents):
    def program(me):
        local, x, _, _ = pulled(me)

        def slow(x):
            time.sleep(0.02)
            return np.cosh(x - me.id).sum(), np.sinh(x - me.id), np.diag(np.cosh(x - me.id))

        limit = 1e-9 if me.id == 0 else None  # The least holds, also if it is not the root's.
        results = [me.solve(local, time_limit=limit), me.solve(local, time_limit=600)]
        for method in (None, "admm"):
            results.append(me.solve(local, time_limit=limit, method=method))
            assert x.value is None and local.problem.constraints[0].dual_value is None and np.isnan(results[-1].x).all()
        for method in (None, "guarded", "gossip"):
            results.append(me.minimize(slow, [30.0], time_limit=0.05, method=method))
        with pytest.warns(UserWarning, match="time ran out after .* Raise time_limit"):
            me.minimize(slow, [30.0], time_limit=1e-9)
        return [(result.status, result.rounds) for result in results], int(me.sum(1))

    ends = list(nrc.launch(program, nx.path_graph(agents)).values())
    assert all(one == ends[0] for one in ends) and ends[0][1] == agents
    assert [status for status, _ in ends[0][0]] == ["time-limit", "converged", *["time-limit"] * 5]


def test_bad_options_are_refused_at_the_call():
    def program(me):
        local = pulled(me)[0]
        for options in ({"time_limit": 0}, {"time_limit": "1"}, {"time_limit": np.nan}, {"gather": "no"}):
            with pytest.raises(nrc.InputError, match=f"{next(iter(options))} is .*\\. Pass"):
                me.solve(local, **options)
        return me.solve(local).rounds > 2 * me.solve(local).rounds

    assert nrc.launch(program, nx.path_graph(1)) == {0: True}


def test_a_looser_tolerance_takes_fewer_rounds_and_is_kept():
    scenario = nrc.Scenario.load("platoon").set({"topology.agents": 3})
    loose, tight = (nrc.run(scenario, engine="in-process", tolerance=tolerance) for tolerance in (1e-2, 1e-6))
    assert loose.rounds < tight.rounds and loose.value == pytest.approx(tight.value, rel=1e-2)


@pytest.mark.slow
def test_a_controller_that_comes_to_rest_keeps_its_warm_start(monkeypatch):
    """Its cost falls through every size down to 0, against which no relative gap can be measured."""
    monkeypatch.syspath_prepend(ROOT / "examples")

    def program(me):
        import convoy

        convoy.STEPS, convoy.wanted_speed = 300, lambda step: 0.5 * (step > 5)
        return convoy.robot(me)

    log = nrc.launch(program, nx.path_graph(4))[0]
    assert log[1:, 2].max() <= 10 * 4 and log[-1, 1] == pytest.approx(0.5, abs=1e-9)


def test_a_call_is_freed_without_the_garbage_collector():
    def program(me):
        gc.disable()
        for step in range(10):
            me.minimize(lambda x, step=step: ((x[0] - step) ** 2, 2 * (x - step), 2), x0=0)
        return sum(type(one).__name__ == "Solver" for one in gc.get_objects())

    assert max(nrc.launch(program, PATH).values()) <= 1
