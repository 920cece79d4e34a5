"""Lattices start small under random yield, and must still find the orders that it calls for."""

import pytest
from by_hand import Model

from restock.baselines import Unsolvable, evaluate, solve
from restock.envs import InputError

OUTAGES = {"failure": 0.1, "recovery": 0.8}


def law(values, pmf):
    return {"kind": "discrete", "values": values, "probabilities": pmf}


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


def capped(demand, most, yields=None, **keys):
    if yields is not None:
        keys["random_yield"] = {"kind": "multiplicative", "law": yields}
    node = {"kind": "single-stage", "lead_time": 1, "holding_cost": 0.5, "shortage_cost": 19}
    return node | {"demand": law([demand], [1]), "max_order": most} | keys


@pytest.mark.parametrize(
    ("keys", "supply"),
    [
        (capped(3, 4, law([0, 1], [0.25, 0.75]), disruption=OUTAGES), 3 * 8 / 9),
        (capped(3, 4, law([0, 1], [0.25, 0.75])), 3),  # backlog is a random walk
        (capped(8, 9, disruption=OUTAGES), 8),
        (capped(3, 4, law([0.6, 0.85], [0.1, 0.9])), 2.9),  # 3.3 before rounding
        (capped(3, 4, {"kind": "uniform", "low": 0.5, "high": 0.9}), 2.75),
        (capped(2.5, 4, {"kind": "uniform", "low": 0.3, "high": 0.9}), 2.4),
    ],
)
def test_too_little_supply_has_no_average_cost(keys, supply):
    with pytest.raises(Unsolvable, match=f"allows {supply:g} a period, after .* without limit"):
        solve(keys)


def test_supply_that_rounding_makes_enough_is_solved():
    demand = {"demand": law([2, 3], [0.2, 0.8])}
    # An order of 4 always brings 3, though 2.7 before rounding.
    solution = solve(capped(2, 4, law([0.65, 0.7], [0.5, 0.5])) | demand)
    assert solution.exact
    assert solution.cost == pytest.approx(solve(capped(2, 3) | demand).cost)


def test_an_optimal_policy_is_graded_wherever_its_state_fits():
    keys = capped(3, 4) | {"demand": law([1, 3], [0.5, 0.5])}
    policy, poor = solve(keys).policy, {"kind": "multiplicative", "law": law([0.5, 1], [0.2, 0.8])}
    other = keys | {"random_yield": poor}
    assert evaluate(other, policy).cost >= solve(other).cost > solve(keys).cost
    with pytest.raises(InputError, match="made for a system with other"):
        evaluate(keys | {"disruption": OUTAGES}, policy)
