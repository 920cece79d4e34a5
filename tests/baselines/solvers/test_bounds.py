"""The bounds and greedy policies against brute force on the kernel, and against closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from restock.baselines import evaluate, make_policy
from restock.baselines.solvers.bounds.method import BoundMethod
from restock.envs import State, make_system, simulate
from restock.envs.dynamics import kernel
from restock.envs.dynamics.layout import layout_of
from restock.envs.dynamics.what_if import admitted, play

METHODS = [
    ("relaxation", {}),
    ("balance", {}),
    ("lagrangian", {"multipliers": "deterministic-lp"}),
    ("lagrangian", {"samples": 5}),
    ("lagrangian", {"multipliers": "subgradient", "iterations": 20}),
]


def brute_force(system, largest_order, largest_shipment):
    """The least expected cost, from every action in every state that the kernel reaches."""
    layout = layout_of(system)
    limits = [largest_shipment if node.supplier else largest_order for node in system.nodes]
    actions = np.array(list(product(*(range(limit + 1) for limit in limits))), dtype=float).T
    states, stages = State.initial(layout).stock, []
    for t in range(system.horizon):
        laws = [demand.law(t) for demand in system.demands]
        demands = np.array(list(product(*(law.values for law in laws)))).T
        chances = np.prod(list(product(*(law.probabilities for law in laws))), axis=1)
        shape = (states.shape[1], actions.shape[1], len(chances))
        s, a, d = np.indices(shape).reshape(3, -1)
        stock, requests = states.take(s, axis=1), actions.take(a, axis=1)
        state = State(layout, stock, np.zeros((0, len(s))), t)
        after, flows = play(state, admitted(state, requests), demands.take(d, axis=1))
        stock = after.stock
        codes = (64 ** np.arange(len(stock))) @ (stock + 16)
        _, firsts, following = np.unique(codes, return_index=True, return_inverse=True)
        stages.append((flows[kernel.TOTAL].reshape(shape), following.reshape(shape), chances))
        states = stock.take(firsts, axis=1)
    values = np.zeros(states.shape[1])
    for costs, following, chances in reversed(stages):
        values = ((costs + system.discount * values[following]) @ chances).min(axis=1)
    return values[0]


def random_system(seed, retailers, horizon, certain=False):
    """Every feature that the bounds handle, with rates that jump from period to period."""
    rng = np.random.default_rng(seed)

    def rates(high):
        return rng.uniform(0, high, horizon) * (rng.random(horizon) < 0.8)

    def node(name, lowest_stock):
        lead_time = int(rng.integers(3))
        return {
            "name": name,
            "lead_time": lead_time,
            "holding_cost": rates(2),
            "unit_cost": rates(rng.choice([0, 1, 6])),
            "transit_holding_cost": rates(1),
            "terminal_holding_cost": rng.random(),
            "initial_stock": int(rng.integers(lowest_stock, 3)),
            "initial_pipeline": rng.integers(2, size=lead_time),
        }

    nodes = [node("hub", 0)]
    for i in range(retailers):
        values = rng.integers(2, size=(horizon, 1 if certain else 2))
        demand = {
            "kind": "discrete",
            "values": values,
            "probabilities": [1] if certain else [0.3, 0.7],
        }
        costs = {"shortage_cost": rates(15), "terminal_shortage_cost": 5 * rng.random()}
        nodes.append(node(f"shop-{i}", -1) | costs | {"supplier": "hub", "demand": demand})
    nodes = [nodes[i] for i in rng.permutation(len(nodes))]
    return make_system(kind="network", nodes=nodes, horizon=horizon, discount=rng.choice([1, 0.8]))


def exact_cost(system, policy):
    return evaluate(system, policy, method="exact", paths=2).cost


def warehouse(retailers, hub=(), **keys):
    retailer = {"lead_time": 1, "holding_cost": 1, "shortage_cost": 9}
    retailer |= {"demand": {"kind": "poisson", "mean": 2}}
    return make_system(
        kind="warehouse",
        warehouse={"lead_time": 1, "holding_cost": 0.5} | dict(hub),
        retailers=[retailer | own for own in retailers],
        **keys,
    )


@pytest.mark.parametrize("seed", range(6))
def test_balance_is_optimal_for_one_retailer(seed):
    system = random_system(seed, retailers=1, horizon=4)
    optimum, policy = brute_force(system, 5, 5), make_policy("balance", system)
    assert policy.bound == pytest.approx(optimum)
    assert exact_cost(system, policy) == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(8))
def test_every_bound_is_below_the_optimum(seed):
    system = random_system(seed, retailers=2, horizon=3)
    optimum = brute_force(system, 4, 3)
    for kind, settings in METHODS:
        policy = make_policy(kind, system, **settings)
        assert -np.inf < policy.bound <= optimum + 1e-6
        if settings.get("multipliers") == "deterministic-lp":  # the paper's proposition 2
            assert policy.parameters["deterministic_lp_bound"] <= policy.bound + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_the_lp_is_the_optimum_when_demand_is_certain(seed):
    system = random_system(seed, retailers=2, horizon=3, certain=True)
    optimum, policy = brute_force(system, 6, 4), make_policy("lagrangian", system, samples=2)
    assert policy.parameters["deterministic_lp_bound"] == pytest.approx(optimum)
    assert policy.parameters["randomized_lp_ci95"] == pytest.approx([optimum, optimum])
    assert policy.bound == pytest.approx(optimum)


def test_balance_has_a_bound_when_prices_rise_at_each_retailer_in_turn():
    demand = {"kind": "discrete", "values": [0, 1], "probabilities": [0.5, 0.5]}
    shop = {"lead_time": 0, "holding_cost": 0.1, "shortage_cost": 50, "demand": demand}
    shops = [shop | {"unit_cost": prices} for prices in ([0, 0, 30, 30], [0, 30, 0, 30])]
    system = warehouse(shops, {"holding_cost": 5, "initial_stock": 2}, horizon=4)
    assert -np.inf < make_policy("balance", system).bound <= brute_force(system, 4, 2) + 1e-6


@pytest.mark.parametrize(("kind", "settings"), METHODS)
def test_the_near_retailer_is_supplied_after_the_far_one_is_out_of_reach(kind, settings):
    demand = {"kind": "discrete", "values": [3], "probabilities": [1]}
    far = {"lead_time": 3, "initial_pipeline": [3, 3, 3], "demand": demand}
    system = warehouse([far, {"lead_time": 0, "demand": demand}], {"initial_stock": 6}, horizon=8)
    assert exact_cost(system, make_policy(kind, system, **settings)) == 0


@pytest.mark.parametrize("lead_times", [(0, 0), (2, 1), (1, 2)])
@pytest.mark.parametrize("discount", [1, 0.8])
def test_relaxation_is_optimal_for_one_stationary_retailer(lead_times, discount):
    # Clark & Scarf: a retailer that starts below its level never wants to send stock back.
    costs = {"unit_cost": 1.5, "transit_holding_cost": 0.25}
    demand = {"kind": "uniform", "low": 1, "high": 4, "whole_units": True}
    shop = costs | {"lead_time": lead_times[1], "initial_stock": -2, "demand": demand}
    hub = costs | {"lead_time": lead_times[0], "initial_stock": 25}
    system = warehouse([shop], hub, discount=discount)
    policy = make_policy("relaxation", system)
    cost = evaluate(system, policy, method="exact", paths=20).cost
    assert policy.bound == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("price", [2, 100])
def test_the_discounted_bound_is_that_of_a_long_horizon(price):
    shops = [{"unit_cost": price, "initial_stock": 20}, {"lead_time": 2, "shortage_cost": 4}]
    system = warehouse(shops, {"unit_cost": 1, "lead_time": 2, "initial_stock": 9}, discount=0.7)
    continuing, finite = (
        make_policy("relaxation", s) for s in (system, system.replace(horizon=80))
    )
    assert continuing.bound == pytest.approx(finite.bound)


def test_a_continuous_bound_is_just_below_the_newsvendor_formula():
    # With free, ample stock at the warehouse, each retailer is a newsvendor.
    shops = [{"demand": {"kind": "normal", "mean": 100.3, "sd": sd}} for sd in (7.1, 12.9)]
    system = warehouse(shops, {"holding_cost": 0})
    optimum = 10 * stats.norm.pdf(stats.norm.ppf(0.9)) * 20 * 2**0.5
    assert 0.998 * optimum < make_policy("relaxation", system).bound <= optimum


@pytest.mark.parametrize(("kind", "settings"), METHODS)
def test_continuous_demand_meets_its_bound(kind, settings):
    shops = [
        {"demand": {"kind": "gamma", "mean": 10, "sd": 2}, "initial_stock": 17.3},
        {"demand": {"kind": "normal", "mean": 7, "sd": 2}, "initial_stock": 14},
    ]
    system = warehouse(shops, {"initial_stock": 20.5}, horizon=6)
    policy = make_policy(kind, system, **settings)
    low, high = simulate(system, policy, paths=20_000).ci95
    assert 0.98 * low < policy.bound < high


def test_certain_demand_off_the_lattice_has_no_positive_bound():
    shop = {"lead_time": 0, "demand": {"kind": "normal", "mean": 0.3, "sd": 0}}
    system = warehouse([shop] * 2, {"initial_stock": 0.6}, horizon=3)  # all can be just in time
    for kind, settings in METHODS:
        assert -0.01 < make_policy(kind, system, **settings).bound <= 1e-9


@pytest.mark.parametrize(
    ("keys", "shop", "note"),
    [
        ({}, {}, "balance"),
        ({}, {"fixed_cost": 8}, "own optima"),
        ({"lost_sales": True}, {"max_stock": 2}, "own optima"),
        ({"echelon_costs": True}, {}, "own optima"),
        ({}, {"shortage_cost": 0}, "own optima"),
    ],
)
def test_the_fallback_is_below_the_optimum(keys, shop, note):
    demand = {"kind": "discrete", "values": [[0, 2], [0, 0], [0, 1]], "probabilities": [0.5, 0.5]}
    shops = [{"lead_time": 0, "demand": demand} | own for own in (shop, {})]
    system = warehouse(shops, {"initial_stock": 4, "holding_cost": 0.9}, horizon=3, **keys)
    answer = BoundMethod().run(system)
    assert 0 < answer.lower <= brute_force(system, 4, 4) + 1e-6
    assert note in answer.note
