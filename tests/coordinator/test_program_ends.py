"""A launched program ends as a script does, and the right agent is blamed if it does not."""

import atexit
import gzip
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import nrc
from support import alive, until

slow = pytest.mark.slow


@pytest.mark.parametrize("start", ["fork", pytest.param("spawn", marks=slow)])
def test_files_are_written_threads_and_exit_handlers_run_and_children_end(start, monkeypatch):
    monkeypatch.setenv("NRC_START", start)

    def program(me):
        cycle = [open(f"{me.id}.cycle", "w")]  # noqa: SIM115
        cycle.append(cycle)
        cycle[0].write("done")
        me.packed = gzip.open(f"{me.id}.gz", "wt")  # noqa: SIM115
        me.packed.write("done")
        atexit.register(Path(f"{me.id}.handler").write_text, "done")
        threading.Timer(0.3, Path(f"{me.id}.thread").write_text, ["done"]).start()
        return subprocess.Popen(["sleep", "60"]).pid

    children = nrc.launch(program, nx.path_graph(2)).values()
    assert [Path(f"1.{kind}").read_text() for kind in ("cycle", "handler", "thread")] == ["done"] * 3
    assert gzip.decompress(Path("1.gz").read_bytes()) == b"done" and until(lambda: not any(map(alive, children)), 5)


@pytest.mark.parametrize("slip", ["raises", pytest.param("dies", marks=slow)])
def test_the_others_get_run_failed_and_a_moment_to_clean_up(slip):
    def program(me):
        try:
            me.sum(1)  # A death can take the last message of this call with it, and the neighbour then fails here.
            if me.id == 0 and slip == "raises":
                raise ValueError("the secret sensor")
            if me.id == 0:
                os.kill(os.getpid(), signal.SIGKILL)
            me.sum(1)
        except nrc.RunFailed as failure:
            time.sleep(0.5)
            Path(f"{me.id}.parked").write_text(str(failure))

    with pytest.raises(nrc.RunFailed, match=r"agent '0' (raised|died)"):
        nrc.launch(program, nx.path_graph(3))
    assert ["secret" in Path(f"{agent}.parked").read_text() for agent in (1, 2)] == [False, False]


@slow
def test_one_that_is_stopped_after_its_last_call_or_never_ends_is_named():
    def stops(me):
        me.sum(1)
        if me.id:
            os.kill(os.getpid(), signal.SIGSTOP)

    def lingers(me):
        threading.Timer(1000 * me.id, print).start()

    with pytest.raises(nrc.RunFailed, match=r"agent '1' was stopped after call 1 \(sum\)"):
        nrc.launch(stops, nx.path_graph(2), set={"run.timeout": 2})
    with pytest.raises(nrc.RunFailed, match="agent '1' has returned, but a thread"):
        nrc.launch(lingers, nx.path_graph(2), set={"run.round_timeout": 2})


def test_a_sum_is_right_or_refused_and_the_program_goes_on():
    def program(me):
        def total(term):
            try:
                return me.sum(term).tolist()
            except nrc.InputError as error:
                return str(error)

        return [
            total([2**61, -(2**61), True]),
            total(np.int8(100)),
            total(np.float16(60_000)),
            total(np.ma.array([1.0], mask=[False])),
            total(2**62),
            total(-(2**62) - 1),
            total(np.uint64(2**63 * (me.id == 2))),
            total(2**64),
            total([2**63, -1]),
            total([np.ma.array([1.0], mask=[True])]),
            total(np.broadcast_to(np.uint8(1), 10**7)),
            total(range(10**30)),
            total([np.zeros(10**6)] * 10**4),
            total(np.ones((1,) * 33)),
            total(np.empty((0, 2**40))),
        ]

    first, *others = nrc.launch(program, nx.path_graph(3)).values()
    assert others == [first, first] and first[:4] == [[3 * 2**61, -3 * 2**61, 3], 300, 180_000, [3.0]]
    causes = [*["overflow"] * 3, *["do not fit"] * 2, "masked", *["64 MiB"] * 3, "33 axes", "vast"]
    assert [cause for cause, text in zip(causes, first[4:], strict=True) if cause not in text] == []


@slow
def test_a_refusal_of_the_largest_terms_stays_under_a_gigabyte():
    def program(me):
        import resource

        for _ in range(3):
            assert me.sum(np.ones(2**23))[0] == 5
        with pytest.raises(nrc.InputError, match="shape"):
            me.sum(np.ones(2**23 - (me.id == 4)))
        return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    assert max(nrc.launch(program, nx.star_graph(4)).values()) < 1e9
