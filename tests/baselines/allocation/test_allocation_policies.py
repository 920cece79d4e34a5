import itertools

import numpy as np
import pytest

from restock.baselines import make_policy
from restock.baselines.allocation import jackson_muckstadt, pooling_metrics
from restock.baselines.solvers.fixed_stock.fractiles import Fractiles
from restock.envs import InputError, State, make_system, simulate
from restock.envs.demand.process import make_demand
from restock.envs.dynamics.layout import layout_of

KINDS = ["ship-all", "ship-mean", "robust-allocation"]
NORMAL = {"kind": "normal", "mean": 10, "sd": 4}
POISSON = {"kind": "poisson", "mean": 3.4}


def allocation(stock, *retailers, horizon=3, **keys):
    warehouse = {"initial_stock": stock}
    return make_system(
        kind="allocation", horizon=horizon, warehouse=warehouse, retailers=retailers, **keys
    )


def first_orders(kind, system):
    return make_policy(kind, system).orders(State.initial(layout_of(system)))[:, 0]


SYSTEMS = {
    "one retailer": allocation(35, {"demand": NORMAL}),
    "one period": allocation(25, {"demand": NORMAL, "count": 2}, horizon=1),
    "empty warehouse": allocation(0, {"demand": NORMAL, "count": 2, "initial_stock": 12}),
    "no demand": allocation(12, {"demand": POISSON}, {"demand": {"kind": "poisson", "mean": 0}}),
    "no demand at all": allocation(5, {"demand": {"kind": "poisson", "mean": 0}, "count": 2}),
    "backlog": allocation(70, {"demand": NORMAL, "initial_stock": -20}, {"demand": NORMAL}),
    "ample": allocation(10**6, {"demand": POISSON, "count": 3}),
    "lost sales": allocation(50, {"demand": NORMAL, "count": 2}, lost_sales=True),
    "unequal": allocation(
        90,
        {"demand": {"kind": "gamma", "mean": 10, "sd": 9}, "shortage_cost": 5},
        {"demand": {"kind": "uniform", "low": 0, "high": 8}, "shortage_cost": 0},
        {"demand": POISSON, "holding_cost": 1},
        horizon=4,
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("kind", KINDS)
def test_shipments_fit_the_stock_in_any_state_and_empty_it_at_the_end(kind, name):
    system, rng = SYSTEMS[name], np.random.default_rng(0)
    policy, state = make_policy(kind, system), State.initial(layout_of(system), 8)
    state.stock[:, 2:] = np.rint(rng.normal(0, 20, (len(system.nodes), 6)))
    state.stock[:, -2:] *= 1e8
    state.stock[0] = np.abs(state.stock[0])
    for state.period in range(system.horizon):
        orders = policy.checked_orders(state)
        assert orders.min() >= 0
        assert (orders.sum(axis=0) <= state.stock[0] * (1 + 1e-12)).all()
        assert not system.whole_units or (orders == np.rint(orders)).all()
    assert orders.sum(axis=0) == pytest.approx(state.stock[0], rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_backlog_is_made_good_and_a_retailer_without_demand_gets_nothing(kind):
    _, behind, level = first_orders(kind, SYSTEMS["backlog"])
    assert behind - level == pytest.approx(20)
    _, busy, idle = first_orders(kind, SYSTEMS["no demand"])
    assert busy > 0 == idle


@pytest.mark.parametrize("kind", KINDS)
def test_the_warehouse_may_be_any_node(kind):
    system = SYSTEMS["backlog"]
    turned = system.replace(nodes=system.nodes[::-1])
    assert first_orders(kind, turned)[::-1] == pytest.approx(first_orders(kind, system))


def test_fractiles_find_the_best_split_of_whole_units():
    laws = [make_demand({"kind": "poisson", "mean": mean}).law() for mean in (1, 3, 2)]
    costs, rng = np.array([1.0, 2.0, 5.0]), np.random.default_rng(1)
    positions, stock = rng.integers(-4, 5, (3, 30)).astype(float), rng.integers(0, 12, 30) * 1.0
    sent = Fractiles(laws, costs, costs).allocate(positions, stock)
    splits = np.array(list(itertools.product(range(12), repeat=3))).T

    def cost(levels):
        return costs @ [law.loss(level) for law, level in zip(laws, levels, strict=True)]

    for env, units in enumerate(stock):
        best = cost(positions[:, [env]] + splits[:, splits.sum(axis=0) == units]).min()
        assert cost(positions[:, env] + sent[:, env]) == pytest.approx(best)


def test_ship_all_gives_equal_fractiles_of_all_coming_demand():
    system = jackson_muckstadt(cv=0.2, demand_shape=0.5)
    sent = first_orders("ship-all", system)[1:]
    scores = [(x - 2 * d.mean) / (2**0.5 * d.sd) for x, d in zip(sent, system.demands, strict=True)]
    assert np.ptp(scores) < 1e-6
    assert sent.sum() == pytest.approx(system.nodes[0].initial_stock)


def test_ship_mean_covers_the_lead_time_and_gives_way_to_ship_all_when_short():
    retailers = {"demand": POISSON}, {"demand": POISSON, "lead_time": 1, "initial_stock": 2}
    assert first_orders("ship-mean", allocation(30, *retailers)).tolist() == [0, 3, 5]
    assert first_orders("ship-mean", allocation(6, *retailers)).tolist() == [0, 4, 2]


@pytest.mark.parametrize("kind", KINDS)
def test_a_replenished_warehouse_is_refused(kind):
    with pytest.raises(InputError, match="needs a warehouse with a fixed stock"):
        make_policy(kind, "kunnumkal-topaloglu")


def test_robust_allocation_refuses_lead_times():
    with pytest.raises(InputError, match="lead_time = 0"):
        make_policy("robust-allocation", allocation(30, {"demand": POISSON, "lead_time": 1}))


def test_metrics_agree_with_the_costs_that_the_simulator_charges():
    retailers = {"demand": POISSON, "count": 2, "holding_cost": 0.2}, {"demand": POISSON}
    system = allocation(45, *retailers, discount=0.9)
    metrics = pooling_metrics(system, "ship-mean", cycles=40_000)
    own, worst = (simulate(system, make_policy(k, system), paths=40_000) for k in KINDS[1::-1])
    saved = worst.path_costs - own.path_costs
    noise = 4 * saved.std() / 200
    assert metrics.capture.value / 100 * metrics.gain.value == pytest.approx(
        saved.mean(), abs=noise
    )
    assert abs(saved.mean()) > 5 * noise


def test_ship_all_captures_nothing_and_one_retailer_has_nothing_to_capture():
    assert pooling_metrics("jackson-muckstadt", "ship-all", cycles=100).capture == (0, 0)
    alone = pooling_metrics(SYSTEMS["one retailer"], "ship-mean", cycles=100)
    assert (alone.capture, alone.terminal_capture) == (None, None)
    assert alone.fill_rate == pytest.approx(alone.rebalance_fill_rate)


@pytest.mark.parametrize("kind", ["ship-all", "ship-mean"])
def test_nothing_goes_to_a_retailer_that_it_would_reach_too_late(kind):
    system = allocation(40, {"demand": NORMAL, "lead_time": 3}, {"demand": NORMAL, "lead_time": 2})
    assert first_orders(kind, system) == pytest.approx([0, 0, 40])


def test_starting_backlog_counts_as_demand_in_the_terminal_fill_rate():
    steady = {"demand": NORMAL | {"sd": 0}, "count": 2, "initial_stock": -50}
    metrics = pooling_metrics(allocation(40, steady), "ship-all", cycles=2)
    assert metrics.fill_rate.value == pytest.approx(100 * 40 / (100 + 60))
