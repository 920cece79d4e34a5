"""`robust-budget`, `myopic-network` and `scarf` as policies."""

import pickle
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from restock.baselines import evaluate, make_policy, solve
from restock.baselines.robust.budget import choose_budgets, robust_levels, robust_plan
from restock.baselines.robust.budget.budgets import worst_shortage
from restock.envs import InputError, State, make_demand, make_system, simulate
from restock.envs.dynamics.layout import layout_of

TREE = make_system("bertsimas-thiele-tree")
POISSON = {"kind": "poisson", "mean": 5}


def stage(**keys):
    demand = {"kind": "gamma", "mean": 100, "sd": 20}
    base = {"holding_cost": 1, "shortage_cost": 4, "demand": demand}
    return make_system({"kind": "single-stage"} | base | keys)


def states(system, stock, period=0):
    stock = np.array(stock, dtype=float).T.copy()
    return State(layout_of(system), stock, np.zeros((0, stock.shape[1])), period)


def test_planning_again_shifts_the_budgets_by_equation_45():
    budgets = choose_budgets(TREE)
    hub, *stores = TREE.nodes
    later = TREE.replace(horizon=3, nodes=(hub.replace(initial_stock=260.0), *stores))
    shifted = dict(zip(("store-1", "store-2"), budgets[:, 2:] - budgets[:, [1]], strict=True))
    orders = make_policy("robust-budget", TREE).orders(states(TREE, [[260, 150, 50]], period=2))
    assert orders[:, 0] == pytest.approx(robust_plan(later, budgets=shifted).orders[:, 0])


def test_levels_cover_the_lead_time():
    levels = robust_levels(stage(horizon=4, lead_time=1), budgets=[1, 1.5, 1.75, 2], half_width=10)
    assert levels == pytest.approx([200 + 6 * 1.5, 200 + 6 * 0.75, 200 + 6 * 0.5, -np.inf])


def test_like_stores_share_a_shortage_whatever_was_solved_before():
    stock = np.random.default_rng(0).uniform([60, -10, -10], [160, 20, 20], (30, 3))
    policy = make_policy("robust-budget", TREE)
    fresh = pickle.loads(pickle.dumps(policy))
    orders = policy.orders(states(TREE, stock))
    assert orders[1:].sum(axis=0) == pytest.approx(stock[:, 0])
    assert stock[:, 1] + orders[1] == pytest.approx(stock[:, 2] + orders[2])
    assert np.array_equal(fresh.orders(states(TREE, stock[::-1]))[:, ::-1], orders)
    assert pickle.loads(pickle.dumps(policy)).orders(states(TREE, stock + 1)).shape == (3, 30)


@pytest.mark.parametrize("replan", ["shift", "restart", "never"])
@pytest.mark.parametrize("keys", [{}, {"fixed_cost": 30}, {"fixed_cost": 30, "max_order": 16}])
def test_certain_demand_is_planned_optimally(replan, keys):
    demand = {"kind": "normal", "mean": [3, 9, 0, 14, 6, 20], "sd": 0, "whole_units": True}
    system = stage(horizon=6, lead_time=1, unit_cost=1, demand=demand, **keys)
    policy = make_policy("robust-budget", system, replan=replan)
    assert simulate(system, policy, paths=2).cost == pytest.approx(solve(system).cost)


def test_an_open_loop_plan_in_whole_units_does_not_drift():
    system = stage(horizon=30, demand={"kind": "poisson", "mean": 0.4})
    policy = make_policy("robust-budget", system, replan="never")
    orders = [policy.orders(states(system, [[0]], t))[0, 0] for t in range(30)]
    assert np.abs(np.cumsum(orders) - policy.plan.orders.cumsum()).max() <= 0.5
    assert orders == pytest.approx(np.rint(orders))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"lead_time": 3},
        {"unit_cost": 500},
        {"unit_cost": 10, "discount": 0.95, "lead_time": 1},
        {"unit_cost": 2, "lost_sales": True},
    ],
)
def test_a_continuing_stage_has_scarfs_level(keys):
    system = stage(**keys)
    level = make_policy("scarf", system).parameters["level"]
    assert robust_levels(system) == pytest.approx([level], rel=1e-6)


def test_a_continuing_stage_with_a_fixed_cost_is_near_the_optimum():
    system = make_system("zheng-federgruen-10")
    found = evaluate(system, make_policy("robust-budget", system), paths=10, periods=100)
    assert found.exact
    assert 1 <= found.cost / solve(system).cost < 1.1


@pytest.mark.parametrize(("sd", "p", "c"), [(20, 4, 0), (20, 4, 3), (150, 9, 1), (150, 2, 0)])
def test_scarfs_level_minimises_the_worst_expected_cost(sd, p, c):
    demand = {"kind": "gamma", "mean": 100, "sd": sd}
    system = stage(horizon=1, shortage_cost=p, unit_cost=c, demand=demand)

    def worst(level):
        return (c + 1) * level + (1 + p) * worst_shortage(np.array(level - 100), 100.0, sd**2)[0]

    wanted = minimize_scalar(worst, bounds=(0, 1000)).x
    assert make_policy("scarf", system).parameters["level"] == pytest.approx(wanted, abs=1e-3)


def test_scarf_orders_nothing_that_cannot_arrive_or_pay():
    levels = make_policy("scarf", stage(horizon=4, lead_time=1, unit_cost=5)).parameters["level"]
    assert levels == [pytest.approx(200 + 20 * 2**0.5 * 0.75)] * 2 + [None, None]


@pytest.mark.parametrize("fixed_cost", [0, 9])
def test_myopic_orders_are_the_best_of_all_whole_orders(fixed_cost):
    hub = {"holding_cost": 1, "shortage_cost": 3, "unit_cost": 1}
    retailers = [
        {"holding_cost": 2, "shortage_cost": 9, "unit_cost": 1, "demand": POISSON, "max_order": 6},
        {"holding_cost": 1, "shortage_cost": 7, "lead_time": 1, "demand": POISSON | {"mean": 2}},
    ]
    keys = {"warehouse": hub, "retailers": [r | {"fixed_cost": fixed_cost} for r in retailers]}
    system = make_system({"kind": "warehouse", "echelon_costs": True} | keys)
    first, second = system.demands
    laws = [make_demand(POISSON | {"mean": 7}).law()]
    laws += [first.law(), second.total(2)]

    def cost(i, position, order):
        node, level = system.nodes[i], position + order
        held = node.holding_cost * laws[i].leftover(level) + node.shortage_cost * laws[i].loss(
            level
        )
        return node.unit_cost * order + node.fixed_cost * (order > 0) + held

    stock = np.random.default_rng(1).integers([0, -4, -4], [12, 6, 6], (40, 3))
    orders = make_policy("myopic-network", system).orders(states(system, stock))
    for (on_hand, a, b), (u, v, w) in zip(stock, orders.T, strict=True):
        pairs = [(x, y) for x, y in product(range(7), range(12)) if x + y <= on_hand]
        assert (v, w) in pairs
        best = min(cost(1, a, x) + cost(2, b, y) for x, y in pairs)
        assert cost(1, a, v) + cost(2, b, w) == pytest.approx(best)
        echelon = on_hand + a + b
        assert cost(0, echelon, u) == pytest.approx(min(cost(0, echelon, x) for x in range(25)))


@pytest.mark.parametrize(
    ("kind", "system", "reason"),
    [
        ("myopic-network", "kunnumkal-topaloglu", "needs echelon_costs"),
        ("myopic-network", "zipkin-poisson-p9-L2", "needs backlog"),
        ("scarf", TREE, "needs a single stage"),
    ],
)
def test_misfits(kind, system, reason):
    with pytest.raises(InputError, match=reason):
        make_policy(kind, system)
