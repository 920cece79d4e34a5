"""Tuning where a short simulation or a plain descent goes wrong."""

import pytest

from restock.baselines import make_policy
from restock.envs import simulate

LARGE_LOTS = {
    "kind": "single-stage",
    "demand": {"kind": "poisson", "mean": 20},
    "lead_time": 7,
    "holding_cost": 0.005,
    "shortage_cost": 1,
    "fixed_cost": 50,
}


def slow_movers(means):
    retailer = {"lead_time": 1, "holding_cost": 1, "shortage_cost": 9}
    return {
        "kind": "warehouse",
        "warehouse": {"lead_time": 4, "holding_cost": 0.5},
        "retailers": [retailer | {"demand": {"kind": "poisson", "mean": mean}} for mean in means],
    }


def test_a_unit_cost_does_not_move_the_reorder_point_of_large_lots():
    # The position is uniform on r + 1 .. r + Q, and a sum over Poisson(160) puts the best r at 164.
    found = make_policy("eoq", LARGE_LOTS | {"unit_cost": 10}).parameters
    assert found["reorder_point"] == pytest.approx(164, abs=1)


def test_slow_movers_get_a_unit_each():
    assert make_policy("base-stock", slow_movers([0.05] * 5)).parameters["level"] == [1] * 6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["base-stock", "echelon-base-stock"])
def test_many_unequal_slow_movers_do_as_well_as_with_a_unit_each(kind):
    system = slow_movers([0.045 + i / 1000 for i in range(10)])
    plain = make_policy("base-stock", system, level=[2] + [1] * 10, net_of_requests=True)
    cost, least = (simulate(system, p, paths=200).cost for p in (make_policy(kind, system), plain))
    assert cost <= 1.005 * least
