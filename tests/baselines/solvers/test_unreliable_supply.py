"""Lattices start small under random yield, and must still find the orders that it calls for."""

import pytest
from by_hand import Model

from restock.baselines import solve


def law(values, chances):
    return {"kind": "discrete", "values": values, "probabilities": chances}


def test_all_or_nothing_yield_needs_no_large_lattice():
    regimes = [law([0, 1], [0.6, 0.4]), law([0, 1, 3], [0.25, 0.5, 0.25])]
    demand = {"kind": "markov", "transition": [[0, 1], [0.5, 0.5]], "regimes": regimes}
    solution = solve(
        {"kind": "single-stage", "lost_sales": True, "horizon": 5, "lead_time": 2, "fixed_cost": 3}
        | {"holding_cost": [1, 2, 1, 1, 2], "shortage_cost": 19, "initial_pipeline": [2, 1]}
        | {"disruption": {"failure": 0.3, "recovery": 0.9}, "demand": demand}
        | {"random_yield": {"kind": "multiplicative", "law": law([0, 1], [0.2, 0.8])}}
    )
    assert solution.cost == pytest.approx(24.88808083125)  # by an independent brute force
    assert solution.states < 10_000


@pytest.mark.parametrize("lost_sales", [False, True])
@pytest.mark.parametrize("yields", [[0, 0.1], [0.04, 1], [0, 0]])
def test_orders_far_above_demand_are_found_where_yield_is_low(yields, lost_sales):
    node = {"name": "shop", "lead_time": 1, "holding_cost": 0.1, "shortage_cost": 30}
    keys = {"kind": "network", "horizon": 2, "lost_sales": lost_sales}
    keys["nodes"] = [node | {"demand": law([0, 1], [0.5, 0.5])}]
    keys["random_yield"] = {"kind": "multiplicative", "law": law(yields, [0.5, 0.5])}
    expected = Model(keys).total_cost(lambda state, t: [(a,) for a in range(1 if t else 100)])
    assert solve(keys).cost == pytest.approx(expected)
