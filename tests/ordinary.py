"""Random systems of the kinds and sizes that users write down, small enough to solve."""

import math
import random


def demand(rng, horizon, most):
    mean = rng.choice([m for m in (0.2, 1, 2, 5, 20) if m <= most])
    poisson = {"kind": "poisson", "mean": mean}
    lump = rng.choice([0.02, 0.2])
    kinds = [
        poisson,
        poisson,
        {"kind": "geometric", "mean": mean},
        {"kind": "discrete", "values": [0, 3 + round(mean)], "probabilities": [1 - lump, lump]},
        {"kind": "uniform", "low": round(mean), "high": 1 + round(2 * mean), "whole_units": True},
        {
            "kind": "markov",
            "regimes": [poisson | {"mean": mean / 3}, poisson],
            "transition": [[0.9, 0.1], [0.2, 0.8]],
        },
    ]
    if horizon:
        kinds += [poisson | {"mean": [mean * (1.1 + math.sin(t)) for t in range(horizon)]}] * 2
    return rng.choice(kinds), mean


def system(seed, shape="single-stage"):
    """A single stage, a chain of two, or a warehouse with two retailers."""
    rng = random.Random(f"{seed} {shape}")
    keys = {"kind": shape, "lost_sales": rng.random() < 0.4}
    keys |= rng.choice([{}, {}, {"horizon": rng.randint(3, 12)}, {"discount": 0.95}])
    if rng.random() < 0.3:
        keys["disruption"] = {"failure": 0.05, "recovery": rng.choice([0.1, 0.5])}

    def node(longest, **given):
        made = {"lead_time": rng.randint(0, longest), "holding_cost": 1} | given
        optional = {"fixed_cost": rng.choice([2, 20, 100]), "unit_cost": rng.choice([0.2, 3])}
        return made | {key: value for key, value in optional.items() if rng.random() < 0.3}

    def leaf(longest, most):
        table, mean = demand(rng, keys.get("horizon"), most)
        made = node(longest, demand=table, shortage_cost=rng.choice([1, 4, 19, 200]))
        return made | ({"max_order": math.ceil(1.6 * mean) + 1} if rng.random() < 0.2 else {})

    if shape == "single-stage":
        return keys | leaf(2, 5 if keys["lost_sales"] else 20)
    above = node(2, holding_cost=rng.choice([0.2, 0.6, 1]))
    if shape == "serial":
        return keys | {"stages": [above, leaf(1, 5)]}
    return keys | {"warehouse": above, "retailers": [leaf(1, 2), leaf(1, 2)]}
