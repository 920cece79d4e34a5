from itertools import product

import numpy as np
import pytest

from restock.baselines import make_policy, solve
from restock.baselines.echelon import evaluate_serial
from restock.envs import InputError, State, make_system, simulate
from restock.envs.dynamics.layout import layout_of

KIND = "echelon-base-stock"


def warehouse(retailers, **keys):
    retailers = [{"lead_time": 1, "holding_cost": 1, "shortage_cost": 9} | r for r in retailers]
    top = {"lead_time": 1, "holding_cost": 0.5}
    return make_system({"kind": "warehouse", "warehouse": top, "retailers": retailers} | keys)


def poisson(mean, **keys):
    return {"demand": {"kind": "poisson", "mean": mean}} | keys


def state_of(system, stock):
    stock = np.array(stock, dtype=float).reshape(len(stock), -1)
    return State(layout_of(system), stock, np.zeros((0, stock.shape[1])))


def test_rules_on_a_chain():
    assert make_policy(KIND, "shang-song-9").parameters["level"] == [19, 13, 10, 9]
    policy = make_policy(KIND, "shang-song-9", rule="shang-song")
    assert policy.parameters["level"] == [20, 14, 10, 9]  # Shang & Song (2003), table 1
    plan = evaluate_serial(
        [20, 14, 10, 9],
        holding_costs=[0.25, 2.75, 5.25, 5.5],
        shortage_cost=9,
        lead_time_demands=[{"kind": "poisson", "mean": 4}] * 4,
    )
    found = simulate("shang-song-9", policy, paths=200, periods=1000)
    # The last stage has no lead time here, so nothing is in transit to it.
    assert found.cost == pytest.approx(plan.cost - 4 * 5.25, abs=found.ci95[1] - found.ci95[0])


def test_scarce_stock_minimises_the_retailers_expected_cost():
    retailers = [poisson(2), poisson(4, shortage_cost=30), poisson(1, holding_cost=2, lead_time=0)]
    system, levels = warehouse(retailers), np.array([7, 14, 3])
    policy = make_policy(KIND, system, level=[30, *levels])
    rng = np.random.default_rng(0)
    stock = rng.integers([0, -3, -3, -3], [14, 9, 12, 4], (40, 4))

    def cost(positions):
        laws = [node.demand.total(node.lead_time + 1) for node in system.nodes[1:]]
        return sum(
            node.holding_cost * law.leftover(y) + node.shortage_cost * law.loss(y)
            for node, law, y in zip(system.nodes[1:], laws, positions.T, strict=True)
        )

    for (on_hand, *net), orders in zip(
        stock, policy.orders(state_of(system, stock.T)).T, strict=True
    ):
        wanted = np.maximum(levels - net, 0)
        splits = np.array(list(product(*(range(most + 1) for most in wanted))))
        splits = splits[splits.sum(axis=1) == min(on_hand, wanted.sum())]
        assert orders[1:].tolist() in splits.tolist()
        assert cost(net + orders[1:]) == pytest.approx(cost(net + splits).min(), rel=1e-3)


def test_equal_retailers_in_backlog_are_levelled():
    system = warehouse([{"count": 2, "demand": {"kind": "gamma", "mean": 10, "sd": 3}}])
    orders = make_policy(KIND, system, level=[70, 27, 27]).orders(state_of(system, [14, -12, -2]))
    assert orders[1:, 0].sum() == pytest.approx(14)
    assert orders[1:, 0] == pytest.approx([12, 2], abs=2.5)


def test_tuned_levels_come_close_to_the_optimum_of_a_chain_with_varying_demand():
    system = warehouse([poisson([3, 5, 8, 8, 6, 4, 4, 7], initial_stock=14)], horizon=8)
    found = simulate(system, make_policy(KIND, system, rule="tuned"), paths=20_000)
    assert found.ci95[0] < 1.02 * solve(system).cost < 1.02 * found.ci95[1]


@pytest.mark.parametrize("kind", [KIND, "guaranteed-service"])
def test_a_tree_in_any_order_with_lost_sales_and_an_idle_store(kind):
    store = {"lead_time": 1, "holding_cost": 1, "shortage_cost": 9}
    nodes = [
        store | poisson(3, name="a", supplier="depot"),
        {"name": "depot", "supplier": "plant", "holding_cost": 0.6, "max_order": 12},
        store | poisson(0, name="b", supplier="depot"),
        {"name": "plant", "lead_time": 1, "holding_cost": 0.3},
        store | poisson(5, name="c", supplier="plant"),
    ]
    system = make_system({"kind": "network", "nodes": nodes, "lost_sales": True, "horizon": 25})
    policy = make_policy(kind, system)
    assert simulate(system, policy, paths=200).fill_rate > 0.8  # the first periods have no stock
    assert not policy.orders(state_of(system, [0, 50, 0, 50, 0]))[2].any()


def test_guaranteed_service_covers_the_whole_chain_at_the_store_if_upstream_stock_is_dear():
    system = warehouse([{"holding_cost": 0.55, "demand": {"kind": "normal", "mean": 50, "sd": 5}}])
    policy = make_policy("guaranteed-service", system, safety_factor=1)
    assert policy.parameters["service_times"] == [1, 0]
    assert policy.parameters["level"] == pytest.approx([150 + 5 * 3**0.5] * 2)
    found = simulate(system, policy, paths=100, periods=1000)
    assert found.no_stockout_rate == pytest.approx(0.8413, abs=0.01)  # Phi(1)


@pytest.mark.parametrize(
    ("kind", "system", "settings", "message"),
    [
        (KIND, "zipkin-poisson-p4-L1", {}, "two or more nodes"),
        (KIND, "kunnumkal-topaloglu", {"rule": "exact"}, "needs a chain"),
        (KIND, "kunnumkal-topaloglu", {"rule": "shang-song"}, "needs a chain"),
        (KIND, "shang-song-1", {"level": [1, 2]}, "one per node"),
        (KIND, "shang-song-1", {"level": 1, "rule": "exact"}, "remove one"),
        ("guaranteed-service", "shang-song-1", {"safety_factor": -1}, "0 or more"),
        ("guaranteed-service", warehouse([poisson([1, 2])], horizon=2), {}, "every period"),
    ],
)
def test_bad_input(kind, system, settings, message):
    with pytest.raises(InputError, match=message):
        make_policy(kind, system, **settings)
