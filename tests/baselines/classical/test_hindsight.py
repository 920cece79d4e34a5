"""The best level in hindsight, against a replay of every level."""

import pytest

from restock.baselines import make_policy
from restock.baselines.classical.hindsight import hindsight_base_stock
from restock.envs import make_system, simulate


@pytest.mark.parametrize(
    "supply",
    [
        {"max_order": 2},  # it pays to hold far more than any lead time's demand
        {"disruption": {"failure": 0.3, "recovery": 0.3}},
    ],
)
def test_no_level_replays_cheaper(supply):
    demand = {"kind": "file", "data": ([0] * 10 + [4] * 6) * 10}
    system = make_system(
        kind="single-stage", holding_cost=1, shortage_cost=19, demand=demand, **supply
    )
    policies = [make_policy("base-stock", system, level=level) for level in range(25)]
    least = min(simulate(system, policy, seed=3).cost for policy in policies)
    assert simulate(system, hindsight_base_stock(system, 3), seed=3).cost == pytest.approx(least)
