"""The table of docs/choosing.md: rounds to a relative MSE of 1e-12, and rounds and bytes until the run stops."""

import warnings

import numpy as np

import nrc
from nrc.core.log.metrics import relative_mse
from nrc.simulation.engine import build_costs
from nrc.simulation.reference import optimum_of
from nrc_scenarios.plan import make_plan
from nrc_scenarios.weights import dense_matrix, link_weights

GRAPHS = {
    "geometric": {},
    "ring": {"topology": {"kind": "ring", "agents": 30, "weights": "lazy-metropolis"}},
    "star": {"topology": {"kind": "star", "agents": 30}},
}


def limit(scenario):
    """Rounds that second-order averaging needs when every agent is handed its model at x*."""
    plan = make_plan(scenario)
    optimum = optimum_of(plan)
    mix = dense_matrix(plan.graph, link_weights(scenario, plan.settings.topology.weights, plan.graph, []))
    low, *_, high, _ = np.linalg.eigvalsh(mix)
    shift, radius = (high + low) / 2, (high - low) / (2 - high - low)
    mix, phi = (mix - shift * np.eye(len(mix))) / (1 - shift), 2 / (1 + np.sqrt(1 - radius**2))
    models = [cost.newton(optimum) for cost in build_costs(plan)[0]]
    now = older = np.array([np.column_stack((hessian @ optimum - gradient, hessian)) for gradient, hessian in models])
    errors = []
    for _ in range(300):
        now, older = phi * np.tensordot(mix, now, 1) + (1 - phi) * older, now
        errors.append(relative_mse(np.linalg.solve(now[:, :, 1:], now[:, :, :1])[:, :, 0], optimum))
    return int(np.flatnonzero(np.array(errors) > 1e-12)[-1]) + 2


def untuned(scenario, name):
    changes = {"algorithm.name": name} | ({"topology.weights": None} if name != "guarded" else {})
    result = nrc.run(scenario, set=changes, engine="in-process")
    reached = int(np.flatnonzero(result.history.relative_mse > 1e-12).max(initial=-1)) + 2
    return f"{reached}, {result.rounds}, {float(f'{result.bytes / 1e6:.2g}'):g} MB"


def main():
    print("| Problem | Graph | Limit | `guarded` | `tree` | `gossip` | `nrc` | `fnrc` | `robust` |")
    print("| --- | --- |" + " ---: |" * 7)
    for problem in ("spambase", "housing", "spambase-full", "exponential"):
        for graph, change in GRAPHS.items():
            scenario = nrc.Scenario.load(problem).set({"topology": {"file": "geometric30.edges"}}).set(change)
            with warnings.catch_warnings(action="ignore"):  # `robust` has no use for the ring's weights
                baselines = nrc.compare(scenario, ["nrc", "fnrc", "robust"], tune=True, rounds=1000).trials
            cells = [limit(scenario), *(untuned(scenario, name) for name in ("guarded", "tree", "gossip"))]
            cells += [trial.rounds or "–" for trial in baselines]
            print(f"| {problem} | {graph} | {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
