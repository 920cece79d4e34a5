"""Where a formula gives a policy's cost or service, the simulator agrees."""

import numpy as np
import pytest

from restock.baselines import evaluate, formulas, make_policy
from restock.envs import make_demand, make_system, simulate, streams
from restock.envs.simulation.paths import Paths

NORMAL = {"kind": "normal", "mean": 50, "sd": 8}
POISSON = {"kind": "poisson", "mean": 6}
STOCK = {"holding_cost": 1, "shortage_cost": 9}


def stage(demand, **keys):
    return make_system(kind="single-stage", demand=demand, **STOCK | keys)


def assert_costs(system, policy, cost, paths=500):
    """Within about four standard errors, each under 1% of the cost."""
    result = simulate(system, policy, paths=paths, periods=1200)
    half_width = result.ci95[1] - result.cost
    assert abs(result.cost - cost) < 2 * half_width < 0.04 * cost
    return result


@pytest.mark.parametrize("demand", [NORMAL, POISSON, {"kind": "lognormal", "mean": 9, "sd": 6}])
def test_base_stock_with_review_period(demand):
    system, timing = stage(demand, lead_time=4), {"lead_time": 4, "review_period": 3}
    level, cost = formulas.newsvendor(demand, **timing, **STOCK)
    policy = make_policy("base-stock", system, review_period=3)
    assert policy.parameters == {"level": pytest.approx(level), "review_period": 3}
    result = assert_costs(system, policy, cost)
    service = formulas.service_levels(demand, level, **timing)
    assert result.fill_rate == pytest.approx(service.fill_rate, abs=1.5e-3)


def test_service_per_cycle():
    system = stage(NORMAL, lead_time=4)
    policy = make_policy("base-stock", system, level=360, review_period=3)
    run = Paths(system, policy, streams.draw_keys(0, 1000))
    run.run(7)  # to an arrival
    flows = np.array([run.step() for _ in range(300)]).reshape(100, 3, -1, 1000).sum(axis=1)
    layout = run.simulator.layout
    service = formulas.service_levels(NORMAL, 360, lead_time=4, review_period=3)
    assert np.mean(flows[:, layout.short] == 0) == pytest.approx(service.cycle_service, abs=0.008)
    ratios = flows[:, layout.served] / flows[:, layout.demand]
    assert ratios.mean() == pytest.approx(service.cycle_fill_rate, abs=1e-3)


@pytest.mark.parametrize("lost_sales", [False, True])
@pytest.mark.parametrize(
    ("key", "measure"), [("cycle_service", "no_stockout_rate"), ("fill_rate", "fill_rate")]
)
def test_service_target_is_just_met(key, measure, lost_sales):
    system = stage(POISSON, lead_time=2, lost_sales=lost_sales)
    level = make_policy("base-stock", system, **{key: 0.9}).parameters["level"]
    below, at = (
        evaluate(system, make_policy("base-stock", system, level=level + k), paths=9, periods=99)
        for k in (-1, 0)
    )
    assert getattr(below, measure) < 0.9 <= getattr(at, measure)


@pytest.mark.parametrize("demand", [NORMAL, POISSON])
@pytest.mark.parametrize("rule", ["best", "power"])
def test_s_s(demand, rule):
    system, keys = stage(demand, lead_time=2, fixed_cost=200), STOCK | {"fixed_cost": 200}
    policy = make_policy("s-S", system, rule=rule)
    cost = formulas.s_s_cost(demand, **policy.parameters, lead_time=2, **keys)
    assert_costs(system, policy, cost)
    assert 1 - 1e-6 < cost / formulas.zheng_federgruen(demand, lead_time=2, **keys).cost < 1.03


@pytest.mark.parametrize(
    ("demand", "lead_time"), [(NORMAL | {"sd": 0}, 0), (POISSON, 2), (NORMAL, 1)]
)
def test_disruptions(demand, lead_time):
    chances = {"failure": 0.1, "recovery": 0.4}
    system = stage(demand, lead_time=lead_time, disruption=chances)
    law = formulas.demand_with_disruptions(demand, lead_time=lead_time, **chances)
    level, cost = formulas.newsvendor(law, **STOCK)
    policy = make_policy("base-stock", system)
    assert policy.parameters["level"] == pytest.approx(level)
    assert_costs(system, policy, cost)


@pytest.mark.parametrize(("demand", "lead_time"), [(NORMAL | {"sd": 0}, 0), (NORMAL, 2)])
def test_additive_yield(demand, lead_time):
    chance = {"kind": "additive", "law": {"kind": "uniform", "low": 0, "high": 20}, "shift": -15}
    system = stage(demand, lead_time=lead_time, random_yield=chance)
    covered = make_demand(demand).total(lead_time + 1)
    level, cost = formulas.newsvendor_with_yield(covered, **chance, **STOCK)
    policy = make_policy("base-stock", system, rule="standard")
    assert policy.parameters["level"] == pytest.approx(level)
    assert_costs(system, policy, cost)


@pytest.mark.parametrize("demand", [NORMAL | {"sd": 0}, NORMAL])
def test_multiplicative_yield_in_one_period(demand):
    chance = {"kind": "multiplicative", "law": {"kind": "uniform", "low": 0.5, "high": 1}}
    system = stage(demand, horizon=1, random_yield=chance)
    order, cost = formulas.newsvendor_with_yield(demand, **chance, **STOCK)
    policy = make_policy("base-stock", system, rule="standard")
    assert policy.parameters["level"] * policy.parameters["inflation"] == pytest.approx(order)
    assert_costs(system, policy, cost, paths=100_000)
    for other in (order - 0.5, order + 0.5):
        assert formulas.newsvendor_with_yield(demand, level=other, **chance, **STOCK).cost > cost


@pytest.mark.parametrize(
    "demands", [[NORMAL, NORMAL | {"sd": 14}], [POISSON, POISSON | {"mean": 2}]]
)
def test_transshipment(demands):
    costs = {"holding_cost": [1, 1.5], "shortage_cost": [9, 8], "transshipment_cost": [1, 3]}
    best = formulas.transshipment(demands, **costs)
    system = make_system(
        kind="warehouse",
        warehouse={"holding_cost": 0},
        retailers=[
            {"holding_cost": h, "shortage_cost": p, "demand": demand}
            for h, p, demand in zip([1, 1.5], [9, 8], demands, strict=True)
        ],
        transshipment_cost=[1, 3],
    )
    policy = make_policy("base-stock", system, level=[1000, *best.levels])
    result = assert_costs(system, policy, best.cost)
    assert result.cost_parts["transshipment_cost"] == pytest.approx(best.sent @ [1, 3], rel=0.02)
    means = [demand["mean"] for demand in demands]
    assert result.fill_rate == pytest.approx(np.average(best.fill_rates, weights=means), abs=1e-3)
    if system.whole_units:
        tuned = make_policy("base-stock", system).parameters["level"][1:]
        assert formulas.transshipment(demands, levels=tuned, **costs).cost < 1.005 * best.cost


@pytest.mark.parametrize("rho", [0, 0.6])
def test_bullwhip(rho):
    demand = {"kind": "arma", "mean": 100, "sd": 5, "ar": [rho]}
    system, keys = stage(demand, lead_time=1), {"method": "moving-average", "window": 6}
    bound = formulas.bullwhip_bounds([2], window=6, autocorrelation=rho)[0]
    bare, safe = (
        simulate(system, make_policy("forecast", system, safety_factor=z, **keys), paths=200)
        for z in (0, 3)
    )
    assert bare.bullwhip["stock"] == pytest.approx(bound, rel=0.01)
    assert safe.bullwhip["stock"] > bound
