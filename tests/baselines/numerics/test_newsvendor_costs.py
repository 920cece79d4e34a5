import pytest

from restock.baselines.numerics.newsvendor_costs import NewsvendorCosts, costs_of
from restock.envs import make_system

STAGE = {"kind": "single-stage", "demand": {"kind": "poisson", "mean": 5}, "discount": 0.5}
STAGE |= {"lead_time": 2, "holding_cost": 4, "shortage_cost": 40, "transit_holding_cost": 2}


def test_an_order_bears_its_transit_and_the_costs_of_its_arrival():
    system = make_system(STAGE, horizon=4, unit_cost=[1, 2, 3, 4], terminal_holding_cost=8)
    assert costs_of(system).price.ravel().tolist() == [1 + 2 + 1, 2 + 2 + 1, 3 + 2 + 1, 4 + 2]
    costs = NewsvendorCosts(system)
    # Only the first order has a next one, whose price of 5 a unit left over saves.
    assert costs.overage.tolist() == [1 + 4 - 2.5, 3 + 5, 0, 0]
    assert costs.underage.tolist() == [10 - 4 + 2.5, 10 - 5, 0, 0]
    assert costs.fractiles == pytest.approx([8.5 / 11, 5 / 13, 0, 0])
