"""The experiments on the ring of exponential costs: the choice of ε, and the starting conditions."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from nrc.paper.finding import Claim, Finding
from nrc.reports.figures import COLOURS, panels, trajectories
from nrc.simulation.engine import Engine, build_costs
from nrc.simulation.reference import optimum_of
from nrc.simulation.workers import Progress, spread
from nrc_agent.common.arrays import Array
from nrc_agent.methods.base import State
from nrc_agent.methods.jc import Jc
from nrc_agent.methods.node import Node
from nrc_scenarios.plan import Plan, make_plan
from nrc_scenarios.scenario import Scenario

_EPSILON = 0.01
_HORIZON = 6.0  # in the slow time εk
_SIGMAS = (1e-5, 1e-4, 1e-3, 3e-3)


def ring_plan(rounds: int, **algorithm: Any) -> Plan:
    return make_plan(
        Scenario.load("exponential").set(
            {"algorithm": {"name": "nrc", **algorithm}, "run": {"rounds": rounds, "tolerance": 0.0}}
        )
    )


def _path(rounds: int, **algorithm: Any) -> tuple[Array, Array]:
    """The logged rounds, and each agent's x after them."""
    plan = ring_plan(rounds, **algorithm)
    steps = list[Any]()
    Engine(plan, build_costs(plan)[0], 1).run(steps.append, max(1, rounds // 600))
    return np.array([step.round for step in steps], dtype=float), np.array([step.estimates[:, 0] for step in steps])


@dataclass(frozen=True)
class SideBySide(Jc):
    """Independent scalar runs as the entries of one vector. In one variable JC is NRC; each run has its own floor."""

    offsets: tuple[float, ...] = ()  # all runs' y, then their z

    def start(self, node: Node, x0: Array) -> State:
        state = super().start(node, x0)
        state.yz = np.array(self.offsets)
        return state

    def newton_point(self, y: Array, packed_z: Array) -> Array:
        return y / np.maximum(packed_z, self.c / 2)


def _bias(sigma: float, runs: int, rounds: int) -> Array:
    """The agents' mean x at the end of each run."""
    plan = ring_plan(rounds, x0_spread=2.0)
    steps = list[Any]()
    offsets = sigma * np.random.default_rng(plan.settings.seed).uniform(-1, 1, 2 * runs)
    Engine(plan, build_costs(plan)[0], runs, SideBySide(_EPSILON, offsets=tuple(offsets))).run(steps.append, rounds)
    return np.asarray(steps[-1].estimates.mean(axis=0))


def _flow_finding(plan: Plan, optimum: float, paths: dict[float, tuple[Array, Array]]) -> Finding:
    costs = build_costs(plan)[0]

    def newton_flow(_time: float, x: Array) -> Array:
        gradient, curvature = np.sum([cost.jacobi(x) for cost in costs], axis=0)
        return np.asarray(-gradient / curvature)

    flow = solve_ivp(newton_flow, (0, _HORIZON), [0.0], dense_output=True, rtol=1e-10, atol=1e-12).sol
    figure, many = panels(len(paths), height=3.0)
    gaps = {}
    rows = []
    for axes, (epsilon, (rounds, x)) in zip(many, paths.items(), strict=True):
        slow = flow(epsilon * rounds)[0]
        gaps[epsilon] = float(np.abs(x - slow[:, None]).max())
        trajectories(axes, rounds, x)
        axes.plot(rounds, slow, color="black", label="Newton flow")
        axes.axhline(optimum, color="black", linestyle=":", label="x*")
        axes.set(xlabel="round k", ylabel="x", title=f"ε = {epsilon:g}")
        rows += [
            [epsilon, int(k), flowing, *agents]
            for k, flowing, agents in zip(rounds, slow.tolist(), x.tolist(), strict=True)
        ]
    many[0].legend()
    claim = Claim(
        "As ε falls, all agents' trajectories close in on one slow Newton flow.",
        all(later < earlier for earlier, later in pairwise(gaps.values())),
        "The largest distance from the flow is "
        + ", ".join(f"{gap:.2g} at ε = {epsilon:g}" for epsilon, gap in gaps.items())
        + ".",
    )
    header = ["epsilon", "round", "flow", *(f"agent {name}" for name in plan.graph.names)]
    return Finding(
        "ring-epsilon",
        "Exponential costs on a ring: the choice of ε",
        "NRC on the ring of 30 exponential costs, from x = 0.",
        figure,
        header,
        rows,
        [claim],
    )


def _starts_finding(optimum: float, rounds: Array, x: Array) -> Finding:
    figure, (axes,) = panels()
    early = rounds <= 1000
    trajectories(axes, rounds[early], x[early])
    axes.axhline(optimum, color="black", linestyle=":", label="x*")
    axes.set(xlabel="round k", ylabel="x")
    axes.legend()
    error = float(np.abs(x[-1] - optimum).max())
    claim = Claim(
        "Agents reach x* from arbitrary starts.",
        error < 1e-4,
        f"After {rounds[-1]:.0f} rounds the worst is {error:.1e} from x*.",
    )
    header = ["round", *(f"agent {agent}" for agent in range(x.shape[1]))]
    caption = f"NRC with ε = {_EPSILON}, each agent starting from U[-2, 2]."
    return Finding(
        "ring-starts",
        f"Exponential costs on a ring: random starts, ε = {_EPSILON}",
        caption,
        figure,
        header,
        np.column_stack((rounds, x)).tolist(),
        [claim],
    )


def _bias_finding(optimum: float, ends: list[Array]) -> Finding:
    errors = [end - optimum for end in ends]
    figure, (axes,) = panels()
    axes.boxplot(errors, tick_labels=[f"{sigma:g}" for sigma in _SIGMAS], medianprops={"color": COLOURS[1]})
    axes.set_yscale("symlog", linthresh=1e-4)
    axes.set(xlabel="σ", ylabel="x(∞) − x*")
    worst = [float(np.abs(error).max()) for error in errors]
    slopes = [bias / sigma for bias, sigma in zip(worst, _SIGMAS, strict=True)]
    claim = Claim(
        "y and z that start off by ξ leave a bias that is bounded by a multiple of ξ, and so vanishes with it.",
        bool(np.isfinite(slopes).all()) and max(slopes) < 3 * min(slopes),
        "The largest bias is "
        + ", ".join(f"{bias:.1e} at σ = {sigma:g}" for bias, sigma in zip(worst, _SIGMAS, strict=True))
        + ".",
    )
    rows = [
        [sigma, run, value]
        for sigma, error in zip(_SIGMAS, errors, strict=True)
        for run, value in enumerate(error.tolist())
    ]
    caption = (
        f"{len(errors[0])} runs for each σ, with y and z started off by U[-σ, σ]. The scale is linear within ±1e-4."
    )
    return Finding(
        "ring-bias",
        f"Exponential costs on a ring: y and z perturbed by σ, ε = {_EPSILON}",
        caption,
        figure,
        ["sigma", "run", "bias"],
        rows,
        [claim],
    )


def ring_findings(quick: bool, progress: Progress) -> list[Finding]:
    epsilons = (0.01, 0.002) if quick else (0.1, 0.01, 0.001, 0.0001)
    runs, rounds = (30, 1_500) if quick else (300, 5_000)
    tasks: list[Any] = [partial(_path, round(_HORIZON / epsilon), epsilon=epsilon) for epsilon in epsilons]
    tasks += [partial(_bias, sigma, runs, rounds) for sigma in _SIGMAS]
    done: list[Any]
    *done, starts = spread([*tasks, partial(_path, rounds, epsilon=_EPSILON, x0_spread=2.0)], progress)
    plan = ring_plan(1)
    optimum = optimum_of(plan)
    assert optimum is not None
    return [
        _flow_finding(plan, optimum[0], dict(zip(epsilons, done, strict=False))),
        _starts_finding(optimum[0], *starts),
        _bias_finding(optimum[0], done[len(epsilons) :]),
    ]
