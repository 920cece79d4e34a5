"""The exact (s, S) solver."""

import numpy as np
import pytest

from restock.baselines import TooLarge, evaluate, formulas, solve
from restock.baselines.solvers.single_stage.position import PositionMethod
from restock.baselines.solvers.single_stage.zheng_federgruen import ZhengFedergruenMethod
from restock.envs import make_system

# Zheng & Federgruen (1991), as listed in stockpyl's tests: mean, s, S and cost.
PUBLISHED = [
    (10, 6, 40, 35.022),
    (15, 10, 49, 42.698),
    (20, 14, 62, 49.173),
    (21, 15, 65, 50.406),
    (22, 16, 68, 51.632),
    (23, 17, 52, 52.757),
    (24, 18, 54, 53.518),
    (25, 19, 56, 54.262),
    (30, 23, 66, 57.819),
    (35, 28, 77, 61.215),
    (40, 33, 87, 64.512),
    (45, 37, 97, 67.776),
    (50, 42, 108, 70.975),
    (51, 43, 110, 71.611),
    (52, 44, 112, 72.246),
    (55, 47, 118, 74.149),
    (59, 51, 126, 76.679),
    (60, 52, 129, 77.306),
    (61, 52, 131, 77.929),
    (63, 54, 73, 78.287),
    (64, 55, 74, 78.402),
    (65, 56, 75, 78.518),
    (70, 62, 81, 79.037),
    (75, 67, 86, 79.554),
]
METHOD = ZhengFedergruenMethod()


@pytest.mark.parametrize(("mean", "point", "level", "cost"), PUBLISHED)
def test_published_optimum(mean, point, level, cost):
    solution = solve(f"zheng-federgruen-{mean}", cache=False)
    assert (solution.method, solution.exact) == (METHOD.name, True)
    assert solution.policy.parameters == {"reorder_point": point, "order_up_to": level}
    assert solution.cost == pytest.approx(cost, abs=5e-4)


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_dynamic_programming(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice(12, rng.integers(2, 5), replace=False) * rng.choice([1, 1, 3])
    chances = rng.dirichlet(np.full(len(values), 2))
    system = make_system(
        kind="single-stage",
        lead_time=rng.integers(4),
        holding_cost=rng.uniform(0.2, 3),
        shortage_cost=rng.choice([0.3, 2, 20]),
        fixed_cost=rng.choice([0.5, 10, 80]),
        unit_cost=rng.choice([0, 1.5]),
        transit_holding_cost=rng.choice([0, 0.4]),
        demand={"kind": "discrete", "values": values, "probabilities": chances},
    )
    assert METHOD.run(system).cost == pytest.approx(PositionMethod().run(system).cost, rel=1e-6)


def test_policy_costs_what_is_claimed():
    system = make_system("zheng-federgruen-10", lead_time=2, unit_cost=2, transit_holding_cost=0.3)
    solution = solve(system)
    result = evaluate(system, solution.policy, method="exact", paths=20, periods=200)
    assert result.cost == pytest.approx(solution.cost, rel=1e-7)


def test_rare_large_demand_is_counted_in_its_own_units():
    demand = {"kind": "discrete", "values": [0, 10_000], "probabilities": [0.5, 0.5]}
    answer = METHOD.run(make_system("zheng-federgruen-10", demand=demand))
    # Hold 10,000, which half the periods leave over; order in the others.
    assert (answer.cost, answer.tables["levels"].tolist()) == (5032, [0, 10_000])


def test_hopeless_size_is_refused():
    with pytest.raises(TooLarge, match="larger units"):
        METHOD.run(make_system("zheng-federgruen-10", fixed_cost=1e12, holding_cost=1e-3))


@pytest.mark.parametrize(
    "change",
    [
        {"fixed_cost": 0},
        {"holding_cost": 0},
        {"shortage_cost": 0},
        {"demand": {"kind": "poisson", "mean": 0}},
        {"demand": {"kind": "normal", "mean": 9, "sd": 2}},
        {"lost_sales": True},
        {"horizon": 5},
        {"discount": 0.9},
        {"max_order": 30},
        {"disruption": {"failure": 0.1, "recovery": 0.5}},
    ],
)
def test_other_systems_are_left_to_other_methods(change):
    assert METHOD.refusal(make_system("zheng-federgruen-10", **change))


def test_exponential_demand_has_its_closed_form():
    # Orders of S - s = sqrt(2 K mu / h) are best, and the cost is h S, if s is positive.
    found = formulas.zheng_federgruen(
        {"kind": "gamma", "mean": 10, "sd": 10}, fixed_cost=20, holding_cost=1, shortage_cost=29
    )
    point = 10 * np.log(30 / (1 + 20 / 10))
    assert found[:2] == pytest.approx((point, point + 20), abs=0.03)
    assert found.cost == pytest.approx(point + 20, rel=1e-5)
