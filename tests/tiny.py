"""Random tiny systems, as the tables that `by_hand.Model` takes."""

import random


def law(rng, horizon=None):
    weights = [rng.randint(1, 4) for _ in range(rng.randint(2, 3))]
    rows = [sorted(rng.sample(range(4), len(weights))) for _ in range(horizon or 1)]
    probabilities = [weight / sum(weights) for weight in weights]
    return {
        "kind": "discrete",
        "values": rows if horizon else rows[0],
        "probabilities": probabilities,
    }


def node(rng, keys, is_leaf, longest):
    horizon = keys.get("horizon")

    def maybe_listed(draw):
        return [draw() for _ in range(horizon)] if horizon and rng.random() < 0.3 else draw()

    def cost(low, high):
        return maybe_listed(lambda: round(rng.uniform(low, high), 2))

    lead_time = rng.randint(0, longest)
    made = {"lead_time": lead_time, "holding_cost": cost(0.5, 2)}
    backlog = is_leaf and not keys["lost_sales"]
    optional = {
        "unit_cost": cost(0.1, 2),
        "fixed_cost": cost(1, 5),
        "transit_holding_cost": cost(0.1, 1),
        "max_order": maybe_listed(lambda: rng.randint(1 if horizon else 4, 5)),
        "max_stock": maybe_listed(lambda: rng.randint(4, 8)),
        "initial_stock": rng.randint(-3 * backlog, 6),
        "initial_pipeline": [rng.randint(0, 4) for _ in range(lead_time - rng.randint(0, 1))],
    }
    if horizon:
        optional["terminal_holding_cost"] = rng.randint(1, 3)
    if is_leaf or keys.get("echelon_costs"):
        made["shortage_cost"] = cost(2, 9)
        optional |= {"terminal_shortage_cost": rng.randint(1, 9)} if horizon else {}
    if is_leaf:
        made["demand"] = law(rng, horizon if rng.random() < 0.4 else None)
        if rng.random() < 0.25:
            made["demand"] = {
                "kind": "markov",
                "regimes": [law(rng), law(rng)],
                "transition": [[0.7, 0.3], [0.4, 0.6]],
                "initial_regime": rng.randint(0, 1),
            }
    return made | {key: value for key, value in optional.items() if rng.random() < 0.35}


def system(seed, nodes=1, criterion="total", longest=3):
    """A tree of `nodes` nodes in any order, with each optional feature now and then."""
    rng = random.Random(f"{seed} {nodes} {criterion}")
    keys = {"kind": "network", "lost_sales": rng.random() < 0.5}
    keys["rationing"] = rng.choice(["proportional", "random"])
    if criterion == "total":
        keys["horizon"] = rng.randint(2, 4)
    if criterion == "discounted" or (criterion == "total" and rng.random() < 0.4):
        keys["discount"] = rng.choice([0.8, 0.9])
    if rng.random() < 0.2:
        keys["disruption"] = {"failure": 0.1, "recovery": 0.8}
    if rng.random() < 0.2:
        draws = {"kind": "discrete", "values": [0.5, 1.0], "probabilities": [0.25, 0.75]}
        additive = {"kind": "additive", "law": draws | {"values": [0, 2]}, "shift": -1}
        keys["random_yield"] = rng.choice([{"kind": "multiplicative", "law": draws}, additive])
    above = [None] + [rng.choice([0, rng.randrange(i)]) for i in range(1, nodes)]
    if nodes > 1 and not keys["lost_sales"] and rng.random() < 0.3:
        keys["echelon_costs"] = True
    if nodes - len(set(above[1:])) == 2 and rng.random() < 0.4:
        keys["transshipment_cost"] = [0.3, 0.7]
    keys["nodes"] = [
        {"name": f"n{i}", **node(rng, keys, i not in above, longest)}
        | ({} if i == 0 else {"supplier": f"n{above[i]}"})
        for i in range(nodes)
    ]
    rng.shuffle(keys["nodes"])
    return keys
