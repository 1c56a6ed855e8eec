"""The weights of an L1 penalty, as a user gives them."""

Weights = float | list[float] | dict[str, float]  # for every entry but an intercept; a vector; or by name


def each_weight(weights: Weights) -> list[float]:
    if isinstance(weights, dict):
        return list(weights.values())
    return weights if isinstance(weights, list) else [weights]


def scaled_weights(weights: Weights, factor: float) -> Weights:
    if isinstance(weights, dict):
        return {name: factor * weight for name, weight in weights.items()}
    return [factor * weight for weight in weights] if isinstance(weights, list) else factor * weights
