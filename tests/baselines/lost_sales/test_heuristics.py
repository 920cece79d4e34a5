from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import stats

from restock.baselines import evaluate, make_policy, solve
from restock.envs import InputError, State, make_system, simulate
from restock.envs.dynamics.layout import layout_of
from restock.experiments.studies import run_study

KINDS = ["myopic", "myopic-2", "vector-base-stock", "dual-balancing", "capped-base-stock"]
SHORT = {"paths": 50, "periods": 200}


def stage(**keys):
    usual = {"kind": "lost-sales", "lead_time": 2, "holding_cost": 1, "shortage_cost": 9}
    return make_system(usual | {"demand": {"kind": "poisson", "mean": 5}} | keys)


def state_of(system, stocks, signals=(), period=0):
    stock = np.array(stocks, dtype=float).T.copy()
    return State(
        layout_of(system), stock, np.tile(np.reshape(signals, (-1, 1)), len(stocks)), period
    )


def discrete(chances):
    return {"kind": "discrete", "values": [0, 1, 3], "probabilities": np.array(chances).tolist()}


@pytest.mark.parametrize("lead_time", [0, 1, 2, 3])
def test_orders_against_their_definitions(lead_time):
    rng, horizon, discount = np.random.default_rng(lead_time), lead_time + 3, 0.9
    chances, h, p = (
        rng.dirichlet([3] * 3, horizon),
        *rng.uniform([[1], [3]], [[2], [20]], (2, horizon)),
    )
    keys = {"lead_time": lead_time, "horizon": horizon, "discount": discount}
    system = stage(demand=discrete(chances), holding_cost=h, shortage_cost=p, **keys)

    def outcomes(t, stock, order):
        """Triples of a chance, the next state, and the stock that is left or short."""
        line = (*stock, order) if lead_time else (stock[0] + order, 0)
        for demand, chance in zip([0, 1, 3], chances[t], strict=True):
            yield chance, (max(line[0] - demand, 0) + line[1], *line[2:]), line[0] - demand

    @cache
    def costs(t, stock, order, then):
        """The expected holding and shortage cost of period `then`, with no further orders."""
        return sum(
            chance
            * (
                np.maximum([h[t] * net, -p[t] * net], 0)
                if t == then
                else discount * costs(t + 1, after, 0, then)
            )
            for chance, after, net in outcomes(t, stock, order)
        )

    def one(t, stock):
        return np.array([costs(t, stock, q, t + lead_time).sum() for q in range(5)])

    def two(stock):
        later = [
            sum(c * one(1, after).min() for c, after, _ in outcomes(0, stock, q)) for q in range(5)
        ]
        return one(0, stock) + discount * np.array(later)

    def balance(stock):
        held = [sum(costs(0, stock, q, t)[0] for t in range(lead_time, horizon)) for q in range(5)]
        lost = [costs(0, stock, q, lead_time)[1] for q in range(5)]
        return np.interp(0, np.subtract(held, held[0]) - lost, range(5))

    stocks = list(product(range(5), *[range(3)] * (lead_time - 1)))
    state = state_of(system, stocks)
    myopic = np.maximum(make_policy("myopic", system).orders(state)[0], 0)
    assert myopic.tolist() == [one(0, x).argmin() for x in stocks]
    assert make_policy("myopic-2", system).orders(state)[0].tolist() == [
        two(x).argmin() for x in stocks
    ]
    found = make_policy("dual-balancing", system).balance(state)[0]
    assert found == pytest.approx([balance(x) for x in stocks])


@pytest.mark.parametrize("lead_time", [0, 2])
def test_looking_two_orders_ahead_is_optimal_when_two_are_left(lead_time):
    prices = {"unit_cost": [1, 1.5, 2, 2][: lead_time + 2], "transit_holding_cost": 0.3}
    system = stage(
        lead_time=lead_time,
        horizon=lead_time + 2,
        discount=0.9,
        initial_stock=3,
        terminal_holding_cost=2,
        **prices,
    )
    found = evaluate(system, make_policy("myopic-2", system), paths=2)
    assert found.cost == pytest.approx(solve(system).cost)


@pytest.mark.parametrize("lost_sales", [False, True])
def test_myopic_is_optimal_where_theory_says_so(lost_sales):
    keys = {"lead_time": 0 if lost_sales else 2, "unit_cost": 4, "discount": 0.8}
    system = stage(kind="single-stage", lost_sales=lost_sales, **keys)
    found = evaluate(system, make_policy("myopic", system), paths=2)
    assert found.cost == pytest.approx(solve(system).cost)


def test_myopic_on_ima_demand_is_sees():
    system = make_system("see-T5-alpha0.5-b10")
    order = make_policy("myopic", system).orders(state_of(system, [[30]], [210], period=1))
    assert order.item() == pytest.approx(210 - 40 + 80 * (1 - 0.12 / 0.22) - 30)  # section 4.1


def test_myopic_on_ar_demand_with_a_lead_time():
    demand = {"kind": "arma", "mean": 50, "sd": 4, "ar": [0.5]}
    system = stage(kind="single-stage", lead_time=1, demand=demand)
    order = make_policy("myopic", system).orders(state_of(system, [[30]], [60]))
    assert order.item() == pytest.approx(stats.norm.ppf(0.9, 60 + 55, 4 * np.hypot(1.5, 1)) - 30)


@pytest.mark.parametrize("lost_sales", [False, True])
def test_myopic_on_markov_demand(lost_sales):
    matrix, means = np.array([[0.8, 0.2], [0.4, 0.6]]), [2, 9]
    regimes = [{"kind": "poisson", "mean": mean} for mean in means]
    demand = {"kind": "markov", "regimes": regimes, "transition": matrix}
    system = stage(kind="single-stage", lost_sales=lost_sales, lead_time=1, demand=demand)
    policy, sizes = make_policy("myopic", system), np.arange(50)
    for regime, stock in product((0, 1), range(8)):
        left = np.maximum(stock - sizes, 0 if lost_sales else -99)[:, None] + sizes
        covered = sum(
            c * stats.poisson.cdf(left, m) for c, m in zip(matrix[regime], means, strict=True)
        )
        best = np.argmax(stats.poisson.pmf(sizes, means[regime]) @ covered >= 0.9)
        assert policy.orders(state_of(system, [[stock]], [regime])).item() == best


@pytest.mark.parametrize(
    "demand",
    [
        {"kind": "gamma", "mean": 5, "sd": 3},
        {"kind": "arma", "mean": 8, "sd": 2, "ar": [0.7]},
        {"kind": "poisson", "mean": 2000},
    ],
)
def test_myopic_covers_demand_with_the_critical_chance(demand):
    system = stage(demand=demand)
    found = simulate(system, make_policy("myopic", system), paths=50, periods=500, warmup=20)
    assert found.no_stockout_rate == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_continuous_orders_match_those_of_finely_rounded_demand(kind):
    def orders(scale, whole_units):
        demand = {"kind": "gamma", "mean": 5 * scale, "sd": 2 * scale, "whole_units": whole_units}
        system = stage(demand=demand)
        policy = make_policy(kind, system)
        state = state_of(system, np.array([[0, 0], [4.3, 6.1], [9.7, 5.2], [1e9, 0]]) * scale)
        return np.maximum(getattr(policy, "balance", policy.orders)(state) / scale, 0)

    assert orders(1, False) == pytest.approx(orders(10, True), abs=0.08)


def test_dual_balancing_balances():
    system = make_system("zipkin-geometric-p39-L1")
    found = simulate(system, make_policy("dual-balancing", system), paths=500)
    assert found.cost_parts["holding_cost"] == pytest.approx(found.cost / 2, rel=0.02)
    # From the stationary law of the randomised policy's chain, computed separately.
    assert found.cost == pytest.approx(26.178, abs=found.ci95[1] - found.ci95[0])


def test_capped_base_stock_finds_the_best_pair():
    system = make_system("zipkin-poisson-p9-L2")
    policy = make_policy("capped-base-stock", system)
    assert policy.parameters == {"level": 19, "cap": 6}
    assert evaluate(system, policy, **SHORT).cost == pytest.approx(6.119, abs=5e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "keys",
    [
        {"demand": {"kind": "poisson", "mean": 0}},
        {"shortage_cost": 0},
        {"horizon": 2},
        {"unit_cost": 10},
    ],
)
def test_nothing_is_ordered_where_nothing_pays(kind, keys):
    system = stage(**keys)
    policy = make_policy(kind, system, **({"cap": 9} if kind == "capped-base-stock" else {}))
    assert policy.orders(state_of(system, [[0, 0]])).item() <= 0


@pytest.mark.parametrize("kind", KINDS[:4])
def test_free_stock_loses_no_sales(kind):
    system = stage(holding_cost=0)
    assert simulate(system, make_policy(kind, system), **SHORT).cost < 1e-3


@pytest.mark.parametrize(
    ("kind", "system", "settings", "message"),
    [
        ("myopic-2", "kunnumkal-topaloglu", {}, "these kinds fit the system: .*echelon-base-stock"),
        ("dual-balancing", "snyder-shen-4.1", {}, "with lost sales"),
        (
            "vector-base-stock",
            stage(demand={"kind": "arma", "mean": 5, "sd": 1}),
            {},
            "independent",
        ),
        ("capped-base-stock", stage(), {"cap": -1}, "cap: must be 0 or more"),
        ("myopic", stage(), {"salvage": 1}, "true or false"),
    ],
)
def test_bad_input(kind, system, settings, message):
    with pytest.raises(InputError, match=message):
        make_policy(kind, system, **settings)


def test_the_study_agrees_with_zipkins_table(tmp_path):
    options = ['laws="poisson"', "penalties=9", "lead_times=2", "paths=200"]
    findings, _ = run_study("zipkin-2008", tmp_path, overrides=options)
    row = {key: value for table in findings.tables[:4] for key, value in table.rows[0].items()}
    for name in ("optimal", "myopic", "myopic-2", "vector", "standard", "best", "constant"):
        assert row[name] == pytest.approx(row[f"published {name}"], abs=0.01)
    assert row["dual-balancing"] == pytest.approx(row["published dual-balancing"], rel=0.02)


def test_the_best_base_stock_that_differs_from_zipkins_table():
    """Geometric, p = 39, L = 4, printed as 30.12. On hand is the level less the last four sales."""
    level, ratio = 45, 5 / 6
    sizes = np.arange(level + 1)
    sales = np.argwhere(sum(np.ix_(*[sizes] * 4)) <= level)
    on_hand, shape = level - sales.sum(axis=1), (level + 1,) * 3
    triples, newest = np.unique(np.ravel_multi_index(sales[:, 1:].T, shape), return_inverse=True)
    oldest = np.searchsorted(triples, np.ravel_multi_index(sales[:, :3].T, shape))
    mass = np.full(len(sales), 1 / len(sales))
    for _ in range(40):
        joint = np.bincount(newest * len(sizes) + on_hand, mass, len(triples) * len(sizes))
        joint = joint.reshape(-1, len(sizes))
        more = joint[:, ::-1].cumsum(axis=1)[:, ::-1] - joint
        mass = (ratio**sizes * (joint + (1 - ratio) * more))[oldest, sales[:, 3]]
    cost = mass @ (on_hand - 5 + 40 * 5 * ratio**on_hand)
    system = make_system("zipkin-geometric-p39-L4")
    found = evaluate(system, make_policy("base-stock", system, level=level), **SHORT)
    assert found.cost == pytest.approx(cost, abs=1e-5)
    assert cost == pytest.approx(30.108, abs=5e-4)
