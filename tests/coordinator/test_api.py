import subprocess
import sys
import threading
from pathlib import Path

import autograd.numpy as anp
import networkx as nx
import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel

import nrc

SCRIPT = """
import networkx as nx, numpy as np, nrc
def around(centre):
    return lambda x: ((x - centre) @ (x - centre), 2 * (x - centre), 2 * np.eye(2))
graph = nx.Graph([("oslo", "bern"), ("bern", (1, 2))])
result = nrc.minimize({node: around(k) for k, node in enumerate(graph)}, graph, x0=np.zeros(2))
assert result.x.round(6).tolist() == [1, 1] and [a["id"] for a in result.agents] == ["oslo", "bern", "(1, 2)"]
assert nrc.compare("exponential", ["guarded"]).trials[0].status == "reached"
from dataclasses import dataclass
@dataclass(frozen=True)
class Mean(nrc.Method):
    share: float
    def start(self, node, x0): return nrc.State(x=x0 - node.cost.gradient(x0) / 2)
    def send(self, node, state): return state.x
    def receive(self, node, state, sent, inbox): state.x = sent + self.share * (node.mix(sent, inbox) - sent)
result = nrc.minimize([around(k) for k in range(3)], graph, x0=np.zeros(2), method=Mean(share=1.0))
assert result.status == "converged"
bowls = nrc.Scenario(topology={"kind": "ring", "agents": 3}, cost={"kind": "quadratic", "a": [2, 2, 2]})
assert nrc.compare(bowls, [Mean(0.5)]).trials[0].status == "reached"
"""


@pytest.mark.slow
def test_a_ufunc_in_a_script_that_has_imported_multiprocessing():
    Path("script.py").write_text(
        "import multiprocessing, networkx, nrc\nfrom scipy.special import erf, expit\nimport numpy as np\n"
        "def cost(x):\n    return np.logaddexp(0, x[0]) + x @ x + erf(0), expit(x) + 2 * x\n"
        "print(nrc.minimize([cost, cost], networkx.path_graph(2), [0.0]).status)"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "converged\n"


@pytest.mark.slow
def test_a_script_with_no_main_guard():
    Path("script.py").write_text(SCRIPT + "print('once')")
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "once\n"
    assert [path.name for path in Path().iterdir()] == ["script.py"]


@pytest.mark.slow
def test_a_jupyter_kernel():
    manager, client = start_new_kernel()
    try:
        assert client.execute_interactive(SCRIPT, timeout=100)["content"]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_autodiff_and_a_cost_with_a_domain():
    costs = [lambda x, k=k: anp.sum(k * x - anp.log(x)) for k in (1, 2, 6)]
    assert nrc.minimize(costs, nx.path_graph(3), x0=[5.0]).x == pytest.approx([1 / 3])


def test_a_cost_that_is_nan_around_its_minimiser_is_named():
    def walled(x):
        return (x[0] - 1) ** 2 if x[0] > 2 else np.nan, 2 * (x - 1), 2

    result = nrc.minimize([walled] * 3, nx.path_graph(3), x0=3, engine="in-process")
    assert result.status == "diverged" and "NaN" in result.message


def test_a_maximum_is_not_taken_for_a_minimum():
    result = nrc.minimize(
        [lambda x: (-x @ x, -2 * x, -2)] * 2, nx.path_graph(2), x0=0, method="nrc", engine="in-process"
    )
    assert result.status == "diverged" and "not convex" in result.message


def test_a_cost_that_raises_gives_the_users_traceback():
    def broken(x):
        raise KeyError("my mistake")

    with pytest.raises(nrc.RunFailed, match=r"(?s)agent '1'.*in broken.*my mistake") as caught:
        nrc.minimize([lambda x: (x @ x, 2 * x, 2), broken], nx.path_graph(2), x0=0)
    assert caught.value.result.status == "failed"


@pytest.mark.parametrize(
    ("costs", "x0", "said"),
    [
        ([np.sum], 0, "1 costs"),
        ({0: np.sum, 2: np.sum}, 0, "differ in 1, 2"),
        ([np.sum, 3], 0, "Pass a function"),
        ([np.sum] * 2, None, "x0"),
        ([lambda x, lock=threading.Lock(): 0] * 2, 0, "cannot be copied"),  # noqa: B008
    ],
)
def test_bad_arguments(costs, x0, said):
    with pytest.raises(nrc.InputError, match=said):
        nrc.minimize(costs, nx.path_graph(2), x0)


def test_a_later_format_is_refused_plainly():
    Path("run.json").write_text('{"format": 99}')
    with pytest.raises(nrc.InputError, match="later release"):
        nrc.load(".")
