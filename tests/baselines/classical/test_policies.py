"""The classical policies: what they order, how well they tune, and what they refuse."""

import json

import gymnasium as gym
import numpy as np
import pytest

from restock.baselines import evaluate, formulas, make_policy, solve
from restock.envs import InputError, State, make_system, simulate
from restock.envs.dynamics.layout import layout_of

KINDS = ["base-stock", "s-S", "r-Q", "eoq", "wagner-whitin", "forecast"]


def poisson(mean):
    return {"kind": "poisson", "mean": mean}


def certain(mean):
    return {"kind": "normal", "mean": mean, "sd": 0}


def stage(**keys):
    usual = {"holding_cost": 1, "shortage_cost": 9, "lead_time": 1, "demand": poisson(5)}
    return make_system(kind="single-stage", **usual | keys)


def cost(system, policy):
    return evaluate(system, policy, paths=20, periods=200).cost


def orders_at(policy, stock):
    stock = np.array(stock, dtype=float, ndmin=2)
    return policy.orders(State(layout_of(policy.system), stock, np.zeros((0, stock.shape[1]))))


@pytest.mark.parametrize(
    ("name", "standard", "best"),  # Zipkin (2008), tables 3 and 4
    [("zipkin-poisson-p4-L3", 5.77, 4.98), ("zipkin-geometric-p39-L2", 27.48, 26.55)],
)
def test_lost_sales_levels(name, standard, best):
    assert cost(name, make_policy("base-stock", name, rule="standard")) == pytest.approx(
        standard, abs=0.01
    )
    level = make_policy("base-stock", name).parameters["level"]
    below, at, above = (
        cost(name, make_policy("base-stock", name, level=level + k)) for k in (-1, 0, 1)
    )
    assert at < min(below, above)
    assert at == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("base-stock", {"shortage_cost": 0.4, "lead_time": 0}),
        ("base-stock", {"discount": 0.8, "unit_cost": 7, "transit_holding_cost": 2}),
        ("base-stock", {"lost_sales": True, "lead_time": 0, "unit_cost": 6}),
        ("base-stock", {"lost_sales": True, "lead_time": 0, "unit_cost": 10}),
        ("base-stock", {"disruption": {"failure": 0.1, "recovery": 0.5}}),
        ("base-stock", {"max_order": 7}),
        ("base-stock", {"horizon": 4, "unit_cost": 3, "demand": poisson([9, 1, 0, 6])}),
        ("s-S", {}),
        ("s-S", {"horizon": 6, "fixed_cost": 20, "unit_cost": 1}),
        ("s-S", {"lost_sales": True, "fixed_cost": 30, "shortage_cost": 2}),
    ],
)
def test_is_optimal_where_its_form_is(kind, keys):
    system = stage(**keys)
    policy = make_policy(kind, system)
    assert cost(system, policy) == pytest.approx(solve(system).cost, rel=2e-4)
    again = make_policy(kind, system, **json.loads(json.dumps(policy.parameters)))
    assert again.parameters == policy.parameters


def test_tuned_s_s_beats_its_neighbours_under_lost_sales():
    system = stage(lost_sales=True, fixed_cost=64)
    tuned = make_policy("s-S", system)
    point, level = tuned.parameters.values()
    least = cost(system, tuned)
    for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        other = make_policy("s-S", system, reorder_point=point + a, order_up_to=level + b)
        assert solve(system).cost < least < cost(system, other)


def test_inflated_orders_beat_every_plain_level_under_yield():
    law = {"kind": "discrete", "values": [0.4, 0.9], "probabilities": [0.5, 0.5]}
    system = stage(lead_time=0, random_yield={"kind": "multiplicative", "law": law})
    plain = [cost(system, make_policy("base-stock", system, level=k)) for k in (11, 12, 13)]
    assert cost(system, make_policy("base-stock", system)) < plain[1] == min(plain)


def test_local_levels_reach_the_optimum_of_a_chain():
    last = {"lead_time": 1, "holding_cost": 1, "shortage_cost": 9, "demand": poisson(3)}
    system = make_system(kind="serial", stages=[{"lead_time": 2, "holding_cost": 0.4}, last])
    assert cost(system, make_policy("base-stock", system)) < 1.002 * solve(system).cost


def test_many_unequal_retailers_come_near_the_bound():
    retailers = [
        {"holding_cost": 1, "shortage_cost": (4, 39)[i % 2], "demand": poisson(1 + 2 * i)}
        for i in range(9)
    ]
    warehouse = {"lead_time": 1, "holding_cost": 0.5}
    system = make_system(kind="warehouse", warehouse=warehouse, retailers=retailers)
    result = simulate(system, make_policy("base-stock", system), paths=100, periods=500)
    assert result.cost < 1.04 * solve(system).lower


def test_supplier_may_count_requests():
    system, stock = make_system("shang-song-1"), [[3], [6], [4], [5]]
    plain = make_policy("base-stock", system, level=[4, 5, 5, 8])
    netted = make_policy("base-stock", system, level=[4, 5, 5, 8], net_of_requests=True)
    assert orders_at(plain, stock).ravel().tolist() == [1, 0, 1, 3]
    assert orders_at(netted, stock).ravel().tolist() == [4, 3, 4, 3]


def test_review_period_is_kept_in_a_continuing_env():
    env = gym.make("restock/SingleStage-v0", system=stage(demand=certain(4)), action="units")
    policy = make_policy("base-stock", env, level=20, review_period=3)
    for _ in range(2):
        observation, orders = env.reset(seed=0)[0], []
        for t in range(7):
            action = policy.predict(observation, episode_start=t == 0)[0]
            observation, orders = env.step(action)[0], [*orders, action.item()]
        assert orders == pytest.approx([20, 0, 0, 12, 0, 0, 12], abs=1e-3)


def test_r_q_orders_whole_lots():
    policy = make_policy("r-Q", stage(), reorder_point=4, quantity=10)
    assert orders_at(policy, [5, 4, -5, -6, -30]).ravel().tolist() == [0, 10, 10, 20, 40]


def test_tuned_r_q_is_near_the_best_pair():
    system, law, levels = stage(fixed_cost=20), stage().demands[0], np.arange(-10, 60)
    g = law.total(2).leftover(levels) + 9 * law.total(2).loss(levels)
    # The position is uniform, so an order follows with probability E min(D, Q) / Q.
    least = min(
        (20 * (5 - law.law().loss(q)) + np.convolve(g, np.ones(q), "valid").min()) / q
        for q in range(1, 40)
    )
    assert least - 1e-6 < cost(system, make_policy("r-Q", system)) < 1.002 * least
    start = formulas.r_q(
        law.total(2), demand_rate=5, fixed_cost=20, holding_cost=1, shortage_cost=9
    )
    assert tuple(make_policy("r-Q", system, rule="exact").parameters.values()) == start[:2]


def test_r_q_stops_ordering_when_losing_sales_is_cheaper():
    system = stage(lost_sales=True, fixed_cost=30, shortage_cost=2, horizon=9)
    assert cost(system, make_policy("r-Q", system)) == pytest.approx(9 * 5 * 2)


def test_eoq_never_runs_short_of_certain_demand():
    system = stage(demand=certain(2.5), fixed_cost=20, shortage_cost=99)
    policy = make_policy("eoq", system)
    assert policy.parameters["quantity"] == 10
    assert cost(system, policy) == pytest.approx(20 / 4 + (7.5 + 5 + 2.5) / 4, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "quantity"),
    [
        ({"random_yield": {"kind": "additive", "law": poisson(24), "shift": -30}}, 14 + 6),
        ({"random_yield": {"kind": "multiplicative", "law": certain(0.5)}}, 172**0.5 / 0.5),
        # Fast switching makes the approximation of section 9.2.1.3 exact.
        ({"disruption": {"failure": 1, "recovery": 1}, "lost_sales": True}, 403.25**0.5 - 2.5),
    ],
)
def test_eoq_allows_for_unreliable_supply(keys, quantity):
    system = stage(demand=certain(5), fixed_cost=17.2, shortage_cost=9, **keys)
    found = make_policy("eoq", system, reorder_point=5).parameters["quantity"]
    assert found == pytest.approx(quantity, rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_rolling_wagner_whitin_is_optimal_for_certain_demand(seed):
    rng, lead_time = np.random.default_rng(seed), seed % 3
    demand = [0] * lead_time + rng.choice([0, 3.5, 10, 25], 8).tolist()
    fixed, holding, unit = rng.uniform(0, [[40], [2], [8]], (3, len(demand)))
    stock = 0 if lead_time else 15
    system = stage(
        lead_time=lead_time,
        horizon=len(demand),
        demand=certain(demand),
        fixed_cost=fixed,
        holding_cost=holding,
        unit_cost=unit,
        initial_stock=stock,
    )
    plan = formulas.wagner_whitin(
        demand[lead_time:],
        fixed_cost=fixed[:8],
        holding_cost=holding[lead_time:],
        unit_cost=unit[:8],
        initial_stock=stock,
    )
    assert cost(system, make_policy("wagner-whitin", system)) == pytest.approx(plan.cost)


def test_wagner_whitin_plans_only_its_window():
    system = stage(lead_time=0, horizon=4, demand=certain([90, 120, 80, 70]), fixed_cost=5000)
    firsts = [orders_at(make_policy("wagner-whitin", system, window=n), [10]) for n in (1, 2, 9)]
    assert np.ravel(firsts).tolist() == [80, 200, 350]


def test_forecast_orders_up_to_the_formulas_forecast():
    demand, weights = (
        [10.0, 23, 11, 15, 29, 17, 19, 39, 19],
        {"alpha": 0.2, "beta": 0.3, "gamma": 0.4},
    )
    system = stage(lead_time=0, demand=certain(7))
    policy = make_policy("forecast", system, method="winters", season=3, safety_factor=0, **weights)
    policy.reset(np.zeros(1, dtype=np.uint64))
    levels = []
    for amount in demand:
        policy.observe(np.array([[amount]]))
        levels.append(orders_at(policy, [0]).item())
    assert levels[5:] == pytest.approx(formulas.winters(demand, season=3, **weights).forecasts[6:])


def test_forecast_knows_nothing_of_later_periods():
    systems = [stage(horizon=3, demand=poisson([5, later, later])) for later in (5, 500)]
    policies = [make_policy("forecast", s, alpha=0.2, safety_factor=1) for s in systems]
    for policy in policies:
        policy.reset(np.zeros(1, dtype=np.uint64))
        assert orders_at(policy, [0]).item() == pytest.approx(10 + 10**0.5)


def test_tuned_forecast_follows_a_wandering_mean():
    system = stage(horizon=20, demand={"kind": "ima", "mean": 200, "half_width": 20, "alpha": 0.6})
    assert make_policy("forecast", system).parameters["alpha"] == pytest.approx(0.6, abs=0.2)


def test_winters_profits_from_seasons():
    system = stage(horizon=60, demand=poisson([10, 60, 30, 20] * 15))
    plain = make_policy("forecast", system)
    seasonal = make_policy("forecast", system, method="winters", season=4, beta=0.1, gamma=0.2)
    assert cost(system, seasonal) < 0.85 * cost(system, plain)


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_ordered_without_demand(kind):
    system = stage(demand=poisson(0), fixed_cost=5, horizon=5)
    assert cost(system, make_policy(kind, system)) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_free_holding_leaves_no_shortage(kind):
    system = stage(holding_cost=0, lead_time=0, horizon=5)
    assert cost(system, make_policy(kind, system)) < 0.05


@pytest.mark.parametrize(
    ("kind", "system", "settings", "message"),
    [
        ("base-stock", stage(), {"level": 9, "fill_rate": 0.9}, "fill_rate: cannot go with level"),
        ("base-stock", stage(), {"cycle_service": 1}, "below 1"),
        ("base-stock", stage(), {"review_period": 0}, "review_period: must be 1 or more"),
        ("base-stock", stage(horizon=3), {"level": [1, 2]}, "3: one per period"),
        ("base-stock", stage(max_stock=6), {"fill_rate": 0.99}, "cannot be met"),
        ("base-stock", "shang-song-1", {"level": [1, 2]}, "4: one per node"),
        ("base-stock", "shang-song-1", {"fill_rate": 0.9}, "needs a single stage"),
        ("s-S", "shang-song-1", {}, "needs a single stage; these kinds fit"),
        ("s-S", stage(), {"reorder_point": 3}, "order_up_to: is missing"),
        ("s-S", stage(), {"reorder_point": 3, "order_up_to": 2}, "at most order_up_to"),
        ("s-S", stage(), {"rule": "power"}, "needs a fixed cost"),
        *((k, stage(holding_cost=0, fixed_cost=5), {}, "no holding cost") for k in KINDS[1:5]),
        ("r-Q", stage(shortage_cost=0), {}, "no shortage cost"),
        ("r-Q", stage(), {"quantity": 2.5}, "whole number"),
        ("eoq", stage(lost_sales=True), {"backorders": True}, "no formula with lost_sales"),
        ("forecast", stage(), {"window": 5}, "belongs to method = 'moving-average'"),
        ("forecast", stage(), {"method": "winters"}, "season: is missing"),
    ],
)
def test_bad_settings_are_named(kind, system, settings, message):
    with pytest.raises(InputError, match=message):
        make_policy(kind, system, **settings)
