"""Drawn consortia: sites of unequal sizes and case mix, which all code their columns alike."""

import numpy as np
import pandas as pd

FORMULA = (
    "outcome ~ age + marker + cost + packs + visits + score + male + rare + C(stage) + arm + region + I(weight > 90)"
)


def consortium(seed):
    random = np.random.default_rng(seed)
    sizes = np.maximum(random.lognormal(5, 1, random.integers(2, 9)), 15).astype(int)
    skew = random.uniform(0.3, 1.8)
    return {f"site-{at}": site(random, rows, skew) for at, rows in enumerate(sizes)}


def site(random, rows, skew):
    def mix(deviation):
        return random.normal(0, deviation)

    def share(usual):
        return 1 / (1 + (1 / usual - 1) * np.exp(mix(0.6)))

    table = pd.DataFrame(
        {
            "age": random.normal(60 + mix(7), 11 * np.exp(mix(0.2)), rows).clip(18, 98).round(),
            "marker": random.lognormal(1 + mix(0.35), skew * np.exp(mix(0.15)), rows).round(3),
            "cost": (1000 * np.exp(mix(0.3)) * random.pareto(1.5, rows)).round(2),
            "packs": random.binomial(1, share(0.4), rows) * random.gamma(2, 10, rows).round(),
            "visits": random.negative_binomial(2, share(0.5), rows),
            "score": random.normal(mix(0.5), np.exp(mix(0.2)), rows),
            "male": random.binomial(1, share(0.5), rows),
            "rare": random.binomial(1, share(0.08), rows),
            "stage": random.choice([1, 2, 3, 4], rows, p=random.dirichlet([8, 6, 4, 1.5])),
            "arm": random.choice(["drug", "placebo"], rows),
            "region": random.choice(list("abcdef"), rows, p=random.dirichlet([6, 4, 3, 2, 1, 1])),
            "weight": random.normal(78 + mix(5), 15, rows).round(1),
        }
    )
    return table.assign(outcome=50 + 0.1 * table.age + 3 * table.male + mix(3) + random.normal(0, 5, rows))
