"""Choosing budgets, and refusing wrong ones."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from restock.baselines import make_policy
from restock.baselines.robust.budget import choose_budgets, robust_levels, robust_plan
from restock.baselines.robust.budget.budgets import worst_shortage
from restock.envs import InputError, make_system

TREE = "bertsimas-thiele-tree"


def station(**keys):
    demand = {"kind": "gamma", "mean": 100, "sd": 20}
    base = {"horizon": 4, "holding_cost": 4, "shortage_cost": 6, "demand": demand}
    return make_system({"kind": "single-stage"} | base | keys)


@pytest.mark.parametrize(("h", "p"), [(4, 6), (1, 38), (9, 2)])
def test_budgets_without_purchase_cost_are_equation_44_with_the_half_width(h, p):
    k, alpha = np.arange(1, 21), (p - h) / (p + h)
    wanted = np.minimum(k, 20 / 40 * np.sqrt(k / (1 - alpha**2)))
    found = choose_budgets(station(horizon=20, holding_cost=h, shortage_cost=p))
    assert found[0] == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("safety", [-8.0, -2.0, 0.0, 6.0])
def test_lemma_5_1_is_the_worst_law_on_a_fine_grid(safety):
    points = np.linspace(0, 60, 601)
    moments = np.vander(points, 3, increasing=True).T
    worst = -linprog(-np.maximum(points - 10 - safety, 0), A_eq=moments, b_eq=[1, 10, 125]).fun
    assert worst_shortage(np.array(safety), 10.0, 25.0)[0] == pytest.approx(worst, rel=1e-3)


def test_network_budgets_minimise_problem_43():
    costs = [(1, 2, 9), (0.5, 1, 3), (2, 3, 20)]  # c, h and p at the hub and at two stores
    sds, below, periods = np.array([20.0, 8.0]), np.array([[1, 1], [1, 0], [0, 1]]), np.arange(1, 5)
    nodes = [{"unit_cost": c, "holding_cost": h, "shortage_cost": p} for c, h, p in costs]
    stores = [
        node | {"demand": {"kind": "gamma", "mean": 100, "sd": sd}}
        for node, sd in zip(nodes[1:], sds, strict=True)
    ]
    keys = {"warehouse": nodes[0], "retailers": stores, "horizon": 4, "echelon_costs": True}

    def bound(steps):
        total = 0.0
        for (c, h, p), leaves in zip(costs, below, strict=True):
            x = (p - h) / (p + h) * (2 * sds * leaves) @ steps.reshape(2, 4).cumsum(axis=1)
            short = (np.sqrt(periods * (leaves @ sds**2) + x**2) - x) / 2
            total += c * x[-1] + np.sum(h * x + (h + p) * short)
        return total

    best = minimize(bound, np.full(8, 0.5), bounds=[(0, 1)] * 8, method="SLSQP", tol=1e-12)
    found = choose_budgets(make_system({"kind": "warehouse"} | keys))
    assert found == pytest.approx(best.x.reshape(2, 4).cumsum(axis=1), abs=1e-3)


@pytest.mark.parametrize(
    ("system", "settings", "message"),
    [
        (station(), {"budgets": [1, 2, 1.5, 2]}, r"budgets\[2\]: falls from 2 to 1.5"),
        (station(), {"budgets": [1, 2.5, 3, 3]}, r"budgets\[1\]: rises from 1 to 2.5"),
        (station(), {"budgets": [2, 2, 2, 2]}, r"budgets\[0\]: rises from 0 to 2"),
        (station(), {"budgets": [1, 2]}, "has 2 values; give 4"),
        (station(), {"budgets": 1}, "must be a list"),
        (station(), {"budgets": [1, 1, float("nan"), 1]}, "NaN"),
        (station(), {"half_width": -1}, "half_width: must be 0 or more"),
        (station(), {"half_width": [1, 2]}, "give one number, or 4"),
        (station(), {"replan": "shfit"}, "did you mean 'shift'"),
        (station(), {"replan": "never", "lookahead": 2}, "lookahead: has no use"),
        (station(lead_time=2), {"lookahead": 2}, "give 3 or more"),
        (station(lost_sales=True), {"replan": "never"}, "does not handle lost_sales"),
        (station(horizon=None), {"replan": "shift"}, "needs a horizon"),
        (station(horizon=None, lead_time=2), {"budgets": [1, 1]}, "give 3 or more"),
        (TREE, {"half_width": {"store-1": 5}}, "half_width.store-2: is missing"),
        (TREE, {"half_width": {"hub": 5}}, "unknown key 'hub'"),
    ],
)
def test_wrong_settings_are_refused_with_the_reason(system, settings, message):
    with pytest.raises(InputError, match=message):
        make_policy("robust-budget", system, **settings)


def test_functions_refuse_systems_on_which_their_answer_would_mislead():
    with pytest.raises(InputError, match="single stage with no fixed cost"):
        robust_levels(station(fixed_cost=5))
    tree = make_system(TREE)
    with pytest.raises(InputError, match="'hub' to start within its max_stock"):
        robust_plan(tree.replace(nodes=(tree.nodes[0].replace(max_stock=50), *tree.nodes[1:])))
    with pytest.raises(InputError, match="does not handle disruption"):
        robust_plan(station(disruption={"failure": 0.1, "recovery": 0.5}))
