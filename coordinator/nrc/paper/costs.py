"""The paper's two tables of costs for each agent and round, measured as n grows."""

import numpy as np

from nrc.paper.finding import Claim, Finding
from nrc.reports.figures import panels, style
from nrc.simulation.engine import Engine
from nrc.simulation.workers import Progress
from nrc_agent.common.storage import dumps
from nrc_agent.costs.rows.logistic import LogisticCost
from nrc_agent.costs.share import Rows
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario

_AGENTS = 4
_ROWS = 50
_ROUNDS = 12
_MEASURES = ("seconds", "bytes sent", "bytes of state")
_CLAIMED = {"nrc": (3, 2, 2), "jc": (1, 1, 1), "gdc": (1, 1, 1), "dsm": (1, 1, 1), "dcm": (1, 1, 1), "admm": (3, 1, 2)}
_SLACK = 0.25


def _measure(method: str, n: int) -> list[float]:
    tables = {"algorithm": {"name": method}, "run": {"rounds": _ROUNDS, "tolerance": 0.0}}
    plan = make_plan(Scenario(topology={"kind": "ring", "agents": _AGENTS}, cost={"kind": "exponential"}).set(tables))
    random = np.random.default_rng(n)
    costs = [
        LogisticCost(Rows.of(random.normal(size=(_ROWS, n - 1)) / n**0.5, random.choice([-1.0, 1.0], _ROWS)), 1.0)
        for _ in range(_AGENTS)
    ]
    engine = Engine(plan, costs, n)
    times = list[float]()
    engine.run(lambda _: times.append(engine.seconds))
    message = engine.bytes / engine.round / (2 * len(plan.graph.links))
    return [float(np.median(np.diff(times))) / _AGENTS, message, len(dumps(vars(engine.solvers[0].state)))]


def _finding(name: str, methods: list[str], sizes: list[int], measured: dict[str, list[list[float]]]) -> Finding:
    figure, many = panels(3, columns=3)
    table = [["method", *(f"{measure}: paper, measured" for measure in _MEASURES)]]
    claims = []
    for method in methods:
        values = np.array(measured[method])
        for axes, column, measure in zip(many, values.T, _MEASURES, strict=True):
            axes.loglog(sizes, column, label=method.upper(), **style(list(_CLAIMED).index(method), markers=True))
            axes.set(xlabel="variables n", ylabel=measure)
        powers = np.log(values[-1] / values[-2]) / np.log(sizes[-1] / sizes[-2])
        table.append(
            [
                method.upper(),
                *(f"n^{claimed}, n^{power:.1f}" for claimed, power in zip(_CLAIMED[method], powers, strict=True)),
            ]
        )
        claims.append(
            Claim(
                "{} costs at most O(n^{}) in time, O(n^{}) in bytes and O(n^{}) in memory.".format(
                    method.upper(), *_CLAIMED[method]
                ),
                bool((powers <= np.array(_CLAIMED[method]) + _SLACK).all()),
                "From n = {} to {} they grow as n^{:.1f}, n^{:.1f} and n^{:.1f}.".format(*sizes[-2:], *powers),
            )
        )
    many[0].legend()
    rows = [[method, n, *values] for method in methods for n, values in zip(sizes, measured[method], strict=True)]
    caption = (
        f"One agent's round, one message, and its state between rounds, for a logistic cost of {_ROWS} rows. "
        "Python's fixed overhead hides the growth of small times."
        + (" DSM and ADMM send the same bytes." if "dsm" in methods else "")
    )
    title = f"Drawn logistic data, by n: the costs of {', '.join(method.upper() for method in methods)}"
    return Finding(
        name, title, caption, figure, ["method", "n", "seconds", "message_bytes", "state_bytes"], rows, claims, table
    )


def cost_findings(quick: bool, progress: Progress) -> list[Finding]:
    sizes = [4, 16, 64, 256] if quick else [4, 16, 64, 256, 1024]
    measured = {}
    for done, method in enumerate(_CLAIMED, 1):  # one at a time, so that they do not disturb each other's times
        measured[method] = [_measure(method, n) for n in sizes]
        progress(done, len(_CLAIMED))
    methods = list(_CLAIMED)
    return [
        _finding("costs-family", methods[:3], sizes, measured),
        _finding("costs-rivals", methods[3:], sizes, measured),
    ]
