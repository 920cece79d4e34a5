import numpy as np
import pytest

from restock.baselines import make_policy
from restock.baselines.robust.fill_rate import DemandFamily, best_orders, cheapest_orders
from restock.envs import InputError, make_system, simulate
from restock.experiments.studies import run_study

FAMILIES = [
    DemandFamily(low=79, high=154, density=[0.004, 0.033], median=[112.5, 137.5]),
    DemandFamily(low=0, high=85, density=[0, 0.045], median=[61.2, 74.8]),
]
TERMS = {"unit_costs": [1, 2.5], "weights": [2, 1]}
UNIFORM = {"kind": "uniform", "low": 10, "high": 110}


@pytest.mark.parametrize("budget", [30, 150, 250, 340])
def test_a_budget_is_shared_as_well_as_by_brute_force(budget):
    first = np.linspace(0, budget, 2001)
    rates = 2 * FAMILIES[0].lower_bound(first) + FAMILIES[1].lower_bound((budget - first) / 2.5)
    plan = best_orders(FAMILIES, budget=budget, **TERMS)
    assert plan.cost == pytest.approx(budget)
    assert -1e-12 <= plan.aggregate_fill_rate - rates.max() / 3 < 1e-6
    dual = cheapest_orders(FAMILIES, aggregate_target=plan.aggregate_fill_rate, **TERMS)
    assert dual.cost == pytest.approx(budget)


def test_item_targets_and_limits_bind():
    alone = cheapest_orders(FAMILIES, targets=[0.5, 0.9], **TERMS)
    assert alone.fill_rates == pytest.approx((0.5, 0.9))
    both = cheapest_orders(FAMILIES, targets=[0.5, 0.9], aggregate_target=0.85, **TERMS)
    assert both.fill_rates == pytest.approx((0.825, 0.9))
    capped = cheapest_orders(FAMILIES, aggregate_target=0.7, max_orders=[90, 85], **TERMS)
    assert (capped.orders[0], capped.aggregate_fill_rate) == pytest.approx((90, 0.7))


def test_free_and_weightless_products_and_spare_money():
    assert best_orders(FAMILIES, budget=1000).orders == (154, 85)
    assert best_orders(FAMILIES, budget=10, unit_costs=[0, 1]).orders == pytest.approx((154, 10))
    assert best_orders(FAMILIES, budget=1000, weights=[0, 1]).orders == (0, 85)


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (cheapest_orders, {"targets": [0.5, 1.2]}, r"targets\[1\]: 1.2 is unreachable"),
        (cheapest_orders, {"targets": 0.9, "max_orders": 80}, "unreachable: an order of 80"),
        (cheapest_orders, {"aggregate_target": 0.99, "max_orders": 80}, "max_orders allow"),
        (best_orders, {"budget": 100, "targets": 0.9}, "targets unreachable"),
        (best_orders, {"budget": 100, "weights": 0}, "all 0"),
        (best_orders, {"budget": 100, "unit_costs": [1, 2, 3]}, "one per product"),
    ],
)
def test_bad_problems_are_refused(function, keys, message):
    with pytest.raises(InputError, match=message):
        function(FAMILIES, **keys)


def stage(**keys):
    defaults = {"holding_cost": 1, "shortage_cost": 9, "demand": UNIFORM}
    return make_system(kind="single-stage", **defaults | keys)


def test_the_policy_orders_up_to_the_familys_level():
    family = {"low": 10, "high": 110, "density": [0.005, 0.015]}
    policy = make_policy("robust-fill-rate", stage(), target=0.9, family=family)
    level = DemandFamily(**family).order_for(0.9)
    result = simulate(stage(), policy, paths=100)
    assert result.no_stockout_rate == pytest.approx((level - 10) / 100, abs=0.005)


def test_knowing_of_an_early_peak_lowers_the_level():
    system = stage(demand={"kind": "gamma", "mean": 50, "sd": 15})
    peaked, plain = (
        make_policy("robust-fill-rate", system, peak=peak).parameters["level"]
        for peak in ("below-median", None)
    )
    assert system.demands[0].law().mean < peaked < plain


def test_estimated_levels_meet_the_target_in_each_period():
    system = stage(demand={"kind": "poisson", "mean": [20, 0, 60]}, horizon=3)
    levels = make_policy("robust-fill-rate", system, target=0.95).parameters["level"]
    assert levels[1] == 0
    for t in (0, 2):
        law = system.demands[0].law(t)
        assert levels[t].is_integer()
        assert 0.95 < np.minimum(levels[t] / np.maximum(law.values, 1), 1) @ law.probabilities < 1


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        ({"max_stock": 50}, {}, "unreachable.*max_stock is 50"),
        ({"max_order": 50}, {"samples": [10, 60, 110]}, "unreachable.*max_order is 50"),
        ({}, {"target": 1.1}, "unreachable"),
        ({}, {"family": {"low": 0, "high": 1, "density": [0, 0.5]}}, "family.density: cannot"),
        ({}, {"family": FAMILIES[0], "bins": 3}, "nothing is estimated"),
        ({"lead_time": 1}, {}, "no lead time"),
    ],
)
def test_the_policy_refuses_what_it_cannot_secure(keys, settings, message):
    with pytest.raises(InputError, match=message):
        make_policy("robust-fill-rate", stage(**keys), **settings)


def test_chapter_6_of_the_study(tmp_path):
    overrides = ['tables=[6.1, "electricity"]', "repeats=40"]
    tables = {
        t.name: t.rows for t in run_study("see-2009", tmp_path, overrides=overrides)[0].tables
    }

    def total(table, column):
        return sum(row[column] for row in tables[table])

    assert total("under-target", "under_robust") < total("under-target", "under_sample") / 2
    assert total("over-target", "over_robust") > total("over-target", "over_sample") * 2
    printed = total("under-target", "published_under_sample")
    assert total("under-target", "under_sample") == pytest.approx(printed, rel=0.2)
    for row in tables["electricity-data"][:6]:
        assert row["Barry"] == pytest.approx(row["published_Barry"], rel=0.05)
    for row in tables["electricity"]:
        assert row["lower_bound"] - 1e-9 <= row["on_the_data"] <= row["upper_bound"] + 1e-9
