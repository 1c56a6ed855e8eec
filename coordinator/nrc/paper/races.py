"""The experiments on Spambase and Housing: each method at round 40, and then at its best parameter."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nrc.comparisons.trial import Goal, Trial, run_trial
from nrc.paper.finding import Claim, Finding
from nrc.reports.figures import error_curve, graph_figure, log_errors, panels
from nrc.simulation.workers import Progress, spread
from nrc_agent.methods.base import geometric
from nrc_scenarios.plan import make_plan
from nrc_scenarios.scenario import Scenario

_ROUND = 40
_LONG = 200
_PAPER_RHO = 0.9338
_PARAMETERS = {  # the key, its symbol and its range
    "nrc": ("epsilon", "ε", 1e-3, 1), "jc": ("epsilon", "ε", 1e-3, 1), "gdc": ("epsilon", "ε", 1e-5, 1),
    "fnrc": ("epsilon", "ε", 1e-3, 1), "admm": ("delta", "δ", 1e-2, 100), "dsm": ("step", "ϱ", 1e-5, 10),
    "dcm": ("mu", "μ", 1e-5, 0.1),
}  # fmt: skip
_FAMILY = ("nrc", "jc", "gdc")
_BASELINES = ("nrc", "fnrc", "admm", "dsm", "dcm")

Scan = dict[float, float]  # the relative MSE at round 40, by parameter


def _trial(problem: str, method: str, value: float, rounds: int) -> Trial:
    algorithm = {"name": method, _PARAMETERS[method][0]: value}
    return run_trial(
        method,
        Scenario.load(problem).set({"algorithm": algorithm, "run": {"rounds": rounds, "tolerance": 0.0}}),
        Goal(0.0),
    )


def _error_at(trial: Trial, round_: int) -> float:
    return float(trial.errors[-1]) if len(trial.errors) == round_ and np.isfinite(trial.errors[-1]) else np.inf


def _grid(method: str, quick: bool) -> list[float]:
    _, symbol, low, high = _PARAMETERS[method]
    near_one = (0.5, 0.7) if quick else (0.5, 0.6, 0.7, 0.8, 0.9)
    count = round(np.log10(high / low) * (2 if quick else 8)) + 1
    return sorted({*geometric(low, high, count), *(near_one if symbol == "ε" else ())})


def _best(scan: Scan) -> float:
    return min(scan, key=scan.__getitem__)


def _figures(errors: dict[str, float]) -> str:
    return ", ".join(f"{method.upper()} {error:.1e}" for method, error in errors.items())


def _scan_claims(methods: Sequence[str], scans: dict[str, Scan]) -> list[Claim]:
    if methods == _FAMILY:
        stable = {
            method: max((v for v, error in scans[method].items() if error < 1), default=0.0) for method in methods
        }
        return [
            Claim(
                "JC and GDC are stable only for small ε, and NRC is far more robust.",
                stable["nrc"] > max(stable["jc"], stable["gdc"]),
                "The largest ε with a relative MSE below 1: "
                + ", ".join(f"{m.upper()} {v:g}" for m, v in stable.items())
                + ".",
            ),
            Claim(
                "NRC does best at ε = 1.",
                _best(scans["nrc"]) == 1,
                f"Its best is {min(scans['nrc'].values()):.1e}, at ε = {_best(scans['nrc']):g}; "
                f"ε = 1 gives {scans['nrc'][1.0]:.1e}.",
            ),
        ]
    best = {method: min(scans[method].values()) for method in methods}
    printed = min(error for delta, error in scans["admm"].items() if delta < 1)
    halved = {m: min(scans[m].items(), key=lambda item: abs(item[0] - _best(scans[m]) / 2))[1] for m in ("nrc", "fnrc")}
    return [
        Claim(
            "DSM and DCM are much slower than NRC, FNRC and ADMM.",
            min(best["dsm"], best["dcm"]) > 10 * max(best[method] for method in methods[:3]),
            f"At their best: {_figures(best)}. We read 'much' as ten times the error.",
        ),
        Claim(
            "NRC and FNRC beat ADMM even when they are not tuned at their best.",
            max(halved.values()) < best["admm"],
            f"At about half their best ε: {_figures(halved)}. ADMM at its best, δ = {_best(scans['admm']):g}, gives "
            f"{best['admm']:.1e}; within the printed range δ < 1 it gives {printed:.1e}.",
        ),
    ]


def _course_claims(methods: Sequence[str], trials: dict[str, Trial]) -> list[Claim]:
    floor = 1e-24  # below it the differences are rounding
    last = {method: max(_error_at(trials[method], _LONG), floor) for method in methods}
    evidence = f"At round {_LONG}, counting nothing below {floor:g}: {_figures(last)}."
    if methods == _FAMILY:
        return [
            Claim(
                "JC is slower than NRC, but not by much.",
                last["nrc"] <= last["jc"] <= last["nrc"] ** 0.5,
                f"{evidence} We read 'not by much' as gaining at least half as many digits.",
            ),
            Claim("GDC is the slowest of the three.", last["gdc"] > max(last["nrc"], last["jc"]), evidence),
        ]
    return [Claim("NRC and FNRC converge faster than ADMM.", max(last["nrc"], last["fnrc"]) < last["admm"], evidence)]


def _findings(problem: str, methods: Sequence[str], scans: dict[str, Scan], trials: dict[str, Trial]) -> list[Finding]:
    name = f"{problem}-{'family' if methods == _FAMILY else 'rivals'}"  # the names of files, which scripts rely on
    title = f"{problem.capitalize()}: {', '.join(method.upper() for method in methods)}"
    by_parameter, (left,) = panels(height=3.8)
    by_round, (right,) = panels(height=3.8)
    for method in methods:
        place = list(_PARAMETERS).index(method)
        symbol = _PARAMETERS[method][1]
        errors = trials[method].errors
        error_curve(
            left, list(scans[method]), list(scans[method].values()), f"{method.upper()} ({symbol})", place, markers=True
        )
        error_curve(
            right,
            np.arange(1, len(errors) + 1),
            errors,
            f"{method.upper()}, {symbol} = {_best(scans[method]):g}",
            place,
        )
    log_errors(
        left, ", ".join(dict.fromkeys(_PARAMETERS[method][1] for method in methods)), f"relative MSE at round {_ROUND}"
    )
    log_errors(right, "round")
    left.set(xscale="log", ylim=(None, 1e3))
    for figure in (by_parameter, by_round):
        figure.legend(loc="outside right center", frameon=False)
    scan_rows = [[method, value, error] for method in methods for value, error in scans[method].items()]
    rows = [[m, _best(scans[m]), k, error] for m in methods for k, error in enumerate(trials[m].errors.tolist(), 1)]
    return [
        Finding(
            f"{name}-parameter",
            f"{title}, by parameter",
            "A curve that leaves the top has diverged." + (" DCM has ν = 1.7." if "dcm" in methods else ""),
            by_parameter,
            ["method", "parameter", "relative_mse"],
            scan_rows,
            _scan_claims(methods, scans),
        ),
        Finding(
            f"{name}-rounds",
            f"{title}, by round",
            f"Each method at the parameter that is best at round {_ROUND}.",
            by_round,
            ["method", "parameter", "round", "relative_mse"],
            rows,
            _course_claims(methods, trials),
        ),
    ]


def graph_finding() -> Finding:
    plan = make_plan(Scenario.load("spambase"))
    graph = plan.graph
    rho = plan.facts.rho
    claim = Claim(
        f"With Metropolis weights the graph has ρ ≈ {_PAPER_RHO}.",
        abs(rho - _PAPER_RHO) < 1e-4,
        f"Ours has ρ = {rho:.4f}. The paper does not list its graph, so ours was drawn to match: "
        "this is no test of the paper.",
    )
    caption = f"{len(graph.names)} agents and {len(graph.links)} links."
    return Finding(
        "graph",
        "The graph for Spambase and Housing",
        caption,
        graph_figure(graph.names, graph.links, False),
        ["from", "to"],
        graph.links,
        [claim],
    )


def race_findings(problem: str, quick: bool, progress: Progress) -> list[Finding]:
    points = [(method, value) for method in _PARAMETERS for value in _grid(method, quick)]
    scans: dict[str, Scan] = {method: {} for method in _PARAMETERS}
    scanned = spread([partial(_trial, problem, method, value, _ROUND) for method, value in points], progress)
    for (method, value), trial in zip(points, scanned, strict=True):
        scans[method][value] = _error_at(trial, _ROUND)
    best = spread([partial(_trial, problem, method, _best(scan), _LONG) for method, scan in scans.items()])
    trials = dict(zip(scans, best, strict=True))
    return [finding for methods in (_FAMILY, _BASELINES) for finding in _findings(problem, methods, scans, trials)]
