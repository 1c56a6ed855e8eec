"""Prints the table of docs/constraints.md: rounds with an L1 penalty or shared constraints, and without."""

import warnings
from statistics import geometric_mean

import nrc

SIMPLEX = {"constraints.lower": 0, "constraints.linear": [{"a": [1, 1, 1, 0], "lower": 1, "upper": 1}]}
RING = {"topology": {"kind": "ring", "agents": 10}}
ALL_HOUSING = {"cost.features": None, "cost.kind": "least-squares", "cost.beta": None, "cost.gamma": 0.0}
PROBLEMS = {
    "Spambase, `l1` = 1": ("spambase", {}, {"cost.l1": 1.0}),
    "Spambase, on the simplex": ("spambase", {}, SIMPLEX),
    "Spambase, 57 features, `l1` = 2": ("spambase-full", {}, {"cost.l1": 2.0}),
    "Housing, rm at least 5": ("housing", {}, {"constraints.lower": {"rm": 5}}),
    "Housing, 12 features, lasso": ("housing", ALL_HOUSING, {"cost.l1": 30.0}),
    "The same on a ring of 10, not negative": ("housing", ALL_HOUSING | RING, {"constraints.lower": 0}),
}


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Problem | guarded | without | tree | without | tuned pg-extra |\n| --- |" + " ---: |" * 5)
    ratios: list[float] = []
    for title, (name, problem, constraints) in PROBLEMS.items():
        unconstrained = nrc.Scenario.load(name).set(problem)
        constrained, cells = unconstrained.set(constraints), []
        for method in ("guarded", "tree"):
            cells += [
                nrc.run(one, set={"algorithm.name": method}, engine="in-process").rounds
                for one in (constrained, unconstrained)
            ]
            ratios.append(cells[-2] / cells[-1])
        (baseline,) = nrc.compare(constrained, "pg-extra", tune=True, rounds=3000).trials
        print(f"| {title} | {' | '.join(map(str, cells))} | {baseline.rounds or 'over 3,000'} |", flush=True)
    print(f"geometric mean of with over without: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
