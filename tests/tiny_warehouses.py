"""Random warehouse systems that are small enough for the brute force."""

import numpy as np
from warehouse_by_hand import BruteForce

from restock.envs import make_system


def tiny_system(seed, retailers, criterion, lost_sales, long_lead_times=1):
    """A system with a random choice of features, and the brute force that covers it."""
    rng = np.random.default_rng([seed, retailers, len(criterion), lost_sales])
    horizon = int(rng.integers(2, 6 if retailers < 3 else 4)) if criterion == "total" else None
    most = 2 if retailers == 1 else 1  # of one period's demand

    def pick(*options):
        if horizon and rng.random() < 0.3:
            return rng.choice(options, horizon).tolist()
        return rng.choice(options).item()

    def demand():
        weights = rng.dirichlet([2] * (most + 1), horizon if rng.random() < 0.5 else None)
        return {"kind": "discrete", "values": [*range(most + 1)], "probabilities": weights.tolist()}

    lead_times = rng.integers(0, 3, retailers + 1)
    lead_times[rng.permutation(np.flatnonzero(lead_times == 2))[long_lead_times:]] = 1
    nodes = []
    for i, lead_time in enumerate(lead_times.tolist()):
        # Without a horizon, capacities let backlog be made up, so that it stays bounded.
        enough = most * (1 if i else retailers)
        optional = {
            "unit_cost": pick(0.3, 1.0),
            "fixed_cost": pick(0.4, 1.5),
            "transit_holding_cost": pick(0.2, 0.9),
            "max_order": pick(0, 1, 2, 3) if horizon or lost_sales else enough + pick(0, 1),
        }
        if i or horizon or lost_sales:
            optional["max_stock"] = pick(1, 2, 3)
        if horizon:
            optional["terminal_holding_cost"] = 2.0
        if lead_time:
            optional["initial_pipeline"] = rng.integers(0, 2, lead_time - rng.integers(2)).tolist()
        node = {"lead_time": lead_time, "holding_cost": pick(0.5, 1.0, 1.6)}
        node["initial_stock"] = int(rng.integers(-2 if i and not lost_sales else 0, 2 if i else 4))
        if i:
            node |= {"shortage_cost": pick(4.0, 9.0), "demand": demand()}
            optional |= {"terminal_shortage_cost": 5.0} if horizon else {}
        nodes.append(node | {key: value for key, value in optional.items() if rng.random() < 0.35})
    if criterion == "average":  # a retailer that can receive nothing would strand the stock
        nodes[1].pop("max_order", None)
    system = make_system(
        kind="warehouse",
        warehouse=nodes[0],
        retailers=nodes[1:],
        lost_sales=lost_sales,
        horizon=horizon,
        discount={"total": rng.choice([1, 0.9]).item(), "discounted": 0.8, "average": 1}[criterion],
    )
    tops = {1: [11, 12], 2: [7, 6, 6], 3: [6, 4, 4, 4]}[retailers]
    floor = -2 - most * (horizon - 1 if horizon else 4)
    return system, BruteForce(system, tops, floor)
