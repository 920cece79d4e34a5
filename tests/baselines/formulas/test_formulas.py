"""The formulas against enumeration, and their refusals. `test_textbook` has the book's values."""

from itertools import product

import numpy as np
import pytest

from restock.baselines import formulas
from restock.baselines.formulas import NormalLaw
from restock.baselines.formulas.reorder_lots import METHODS
from restock.envs import InputError, make_demand

POISSON = {"kind": "poisson", "mean": 6}
STOCK = {"holding_cost": 1, "shortage_cost": 4}
COSTS = STOCK | {"fixed_cost": 30}


def test_lot_with_backorders_and_production_minimises_its_cycle():
    lot = formulas.eoq(10, production_rate=25, lead_time=2, **COSTS)
    size, late = np.meshgrid(np.linspace(20, 50, 601), np.linspace(0, 10, 501))
    swing = size * (1 - 10 / 25)
    costs = 300 / size + ((swing - late) ** 2 + 4 * late**2) / (2 * swing)
    best = costs.argmin()
    assert lot.cost == pytest.approx(costs.min(), rel=1e-5)
    assert lot.quantity == pytest.approx(size.flat[best], abs=0.1)
    assert lot.reorder_point == pytest.approx(20 - late.flat[best], abs=0.05)


@pytest.mark.parametrize("base", [0.01, 0.3, 1, 7, 100])
def test_power_of_two_is_the_best_of_its_kind(base):
    cycles = base * 2.0 ** np.arange(-12, 13)
    lot = formulas.power_of_two(10, fixed_cost=30, holding_cost=1, base_period=base)
    assert lot.cost == pytest.approx((30 / cycles + 5 * cycles).min())


@pytest.mark.parametrize(
    ("kind", "fixed"), list(product(["all-units", "incremental"], [1, 30, 900]))
)
def test_discounted_lot_beats_a_grid(kind, fixed):
    prices = {"breakpoints": [0, 40, 300], "unit_costs": [5, 4.8, 4.7], "kind": kind}
    lot = formulas.eoq_with_discounts(20, fixed_cost=fixed, holding_rate=0.05, **prices)
    sizes = np.arange(1, 700)
    paid = np.array([formulas.purchase_cost(size, **prices) for size in sizes])
    least = ((fixed + paid) * 20 / sizes + 0.05 * paid / 2).min()
    assert least - 0.01 < lot.cost <= least + 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_wagner_whitin_beats_every_set_of_order_periods(seed):
    rng = np.random.default_rng(seed)
    demand, stock = rng.choice([0, 0, 3, 10, 25], 6), rng.choice([0, 12])
    fixed, holding, unit = rng.uniform(0, [[40], [2], [6]], (3, 6))
    needs = np.diff(np.maximum(np.cumsum(demand) - stock, 0), prepend=0)

    def cost(orders):
        closing = stock + np.cumsum(orders - demand)
        return (
            fixed @ (orders > 0) + unit @ orders + holding @ closing if closing.min() >= 0 else 1e9
        )

    def lots(starts):
        return np.bincount(np.maximum.accumulate(np.arange(6) * starts), needs, 6)

    plan = formulas.wagner_whitin(
        demand, fixed_cost=fixed, holding_cost=holding, unit_cost=unit, initial_stock=stock
    )
    least = min(cost(lots(starts)) for starts in product((0, 1), repeat=6))
    assert (plan.cost, cost(plan.orders)) == pytest.approx((least, least))


@pytest.mark.parametrize(("mean", "fixed", "shortage"), [(0.4, 1, 9), (6, 30, 4), (11, 90, 0.5)])
def test_whole_unit_r_q_is_the_best_pair(mean, fixed, shortage):
    demand = {"kind": "poisson", "mean": mean}
    law, levels = make_demand(demand).law(), np.arange(-60, 80)
    g = law.leftover(levels) + shortage * law.loss(levels)
    least = min((3 * fixed + np.convolve(g, np.ones(q), "valid").min()) / q for q in range(1, 80))
    keys = {"demand_rate": 3, "fixed_cost": fixed, "holding_cost": 1, "shortage_cost": shortage}
    found = [formulas.r_q(demand, method=method, **keys) for method in METHODS]
    assert found[0].cost == pytest.approx(least)
    for point, size, cost in found:
        assert cost == pytest.approx((3 * fixed + g[int(point) + 61 :][: int(size)].sum()) / size)
        assert cost == formulas.r_q_cost(demand, point, size, **keys)


def test_certain_demand_gives_the_eoq_with_backorders():
    lot = formulas.eoq(5, lead_time=1.5, **COSTS)
    found = formulas.r_q(7.5, demand_rate=5, **COSTS)
    assert found == pytest.approx((lot.reorder_point, lot.quantity, lot.cost))


def test_fractional_table_scales_like_a_whole_one():
    table = {"kind": "discrete", "probabilities": [0.3, 0.5, 0.2]}
    whole = formulas.zheng_federgruen(table | {"values": [0, 2, 5]}, lead_time=2, **COSTS)
    costs = {"fixed_cost": 30, "holding_cost": 10, "shortage_cost": 40}
    tenths = formulas.zheng_federgruen(table | {"values": [0, 0.2, 0.5]}, lead_time=2, **costs)
    assert tenths == pytest.approx((whole[0] / 10, whole[1] / 10, whole.cost))


@pytest.mark.parametrize("measure", ["cycle_service", "fill_rate", "cycle_fill_rate"])
def test_whole_level_for_service_is_the_least(measure):
    timing = {"lead_time": 2, "review_period": 2}
    level = formulas.level_for_service(POISSON, **timing, **{measure: 0.93})
    below, at = (formulas.service_levels(POISSON, level + k, **timing) for k in (-1, 0))
    assert getattr(below, measure) < 0.93 <= getattr(at, measure)


def test_forecasts_use_only_the_past():
    demand = np.random.default_rng(0).poisson(9, 14).astype(float)
    for method in (
        lambda d: formulas.moving_average(d, window=4),
        lambda d: formulas.exponential_smoothing(d, alpha=0.3),
        lambda d: formulas.holt(d, alpha=0.3, beta=0.2),
        lambda d: formulas.winters(d, season=3, alpha=0.3, beta=0.2, gamma=0.4),
    ):
        forecasts = method(demand).forecasts
        for t in range(len(demand)):
            changed = method(demand + 5 * (np.arange(len(demand)) >= t)).forecasts
            np.testing.assert_allclose(changed[: t + 1], forecasts[: t + 1])


def test_winters_survives_periods_without_demand():
    weights = {"alpha": 0.5, "beta": 0.2, "gamma": 0.5}
    assert formulas.winters([0] * 9, season=3, **weights).forecasts[-1] == 0
    forecasts = formulas.winters([6, 3, 0] * 4, season=3, **weights).forecasts
    assert forecasts[6:9] == pytest.approx([6, 3, 0], abs=0.01)


def test_transshipment_lies_between_separate_and_merged_sites():
    demands, pooling = [NormalLaw(100, 10)] * 2, formulas.risk_pooling([10, 10], **STOCK)
    free, dear = (formulas.transshipment(demands, transshipment_cost=c, **STOCK) for c in (0, 5))
    assert free.cost == pytest.approx(pooling.pooled_cost, rel=1e-5)
    assert dear.cost == pytest.approx(pooling.separate_cost, rel=1e-5)


def test_demand_in_thirds_is_exact():
    def best(unit):
        demand = {"kind": "discrete", "values": [unit, 3 * unit], "probabilities": [0.5, 0.5]}
        return np.divide(formulas.zheng_federgruen(demand, fixed_cost=9 * unit, **STOCK), unit)

    assert best(1 / 3) == pytest.approx(best(1), abs=1e-9)


def test_zero_demand_costs_nothing():
    assert formulas.eoq(0, fixed_cost=8, holding_cost=1)[:2] == (0, 0)
    assert formulas.newsvendor(0, lead_time=2, review_period=2, **STOCK) == (0, 0)
    assert formulas.zheng_federgruen(0, **COSTS) == formulas.power_approximation(0, **COSTS)
    assert formulas.zheng_federgruen(0, **COSTS) == (-1, 0, 0)
    assert formulas.level_for_service(0, fill_rate=0.9) == 0
    assert formulas.wagner_whitin([0, 0], fixed_cost=8, holding_cost=1).cost == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: formulas.eoq(9, fixed_cost=8, holding_cost=0), "holding_cost: must be above 0"),
        (lambda: formulas.eoq(9, production_rate=9, **COSTS), "above the demand rate"),
        (lambda: formulas.eoq(9, whole_units="false", **COSTS), "whole_units: must be true or"),
        (lambda: formulas.eoq(float("nan"), **COSTS), "demand_rate: must be a number"),
        (lambda: formulas.newsvendor(NormalLaw(5, 1), holding_cost=0, shortage_cost=1), "holding"),
        (lambda: formulas.newsvendor({"kind": "poisson", "mean": [1, 2]}, **STOCK), "one indep"),
        (lambda: formulas.newsvendor([1, 2], **STOCK), "demand: must be a table"),
        (
            lambda: formulas.newsvendor(POISSON, lead_time=0.5, **STOCK),
            "lead_time: must be a whole",
        ),
        (lambda: formulas.level_for_service(POISSON), "exactly one"),
        (lambda: formulas.level_for_service(POISSON, fill_rate=95), "such as 0.95"),
        (lambda: formulas.s_s_cost(POISSON, 9, 4, **COSTS), "at most order_up_to"),
        (lambda: formulas.r_q_cost(POISSON, 1.5, 4, demand_rate=1, **COSTS), "whole"),
        (lambda: formulas.r_q(POISSON, demand_rate=1, method="eoqq", **COSTS), "did you mean"),
        (lambda: formulas.holt([4], alpha=0.2, beta=0.2), "at least 2"),
        (lambda: formulas.risk_pooling([1, 1], correlation=[[1, 2], [2, 1]], **STOCK), "semidef"),
        (lambda: formulas.demand_with_disruptions(5, failure=0.1, recovery=0), "never returns"),
        (lambda: formulas.purchase_cost(1, breakpoints=[5], unit_costs=[1], kind=""), "start at 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
