import itertools
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

from restock.baselines import TooLarge, solve
from restock.baselines.allocation import jackson_muckstadt, rebalance_bound
from restock.baselines.solvers.fixed_stock.methods import RebalanceMethod, TwoPeriodMethod
from restock.baselines.solvers.fixed_stock.two_period_cost import TwoPeriodCost, TwoPeriods
from restock.envs import InputError, State, make_system, simulate
from restock.envs.demand.continuous import ClippedNormalLaw, GammaLaw
from restock.envs.dynamics.layout import layout_of

NORMAL = {"kind": "normal", "mean": 10, "sd": 6}


def allocation(stock, *retailers, horizon=2, warehouse=(), **keys):
    warehouse = {"initial_stock": stock, **dict(warehouse)}
    return make_system(
        kind="allocation", horizon=horizon, warehouse=warehouse, retailers=retailers, **keys
    )


COSTLY = allocation(
    38,
    {
        "demand": {"kind": "uniform", "low": [2, 0], "high": [18, 12]},
        "initial_stock": -3,
        "holding_cost": 0.5,
        "shortage_cost": 4,
        "terminal_shortage_cost": 2,
        "unit_cost": [0.2, 0.6],
    },
    {
        "demand": {"kind": "uniform", "low": 0, "high": 20},
        "initial_stock": 4,
        "holding_cost": 0.1,
        "shortage_cost": [3, 2],
        "terminal_holding_cost": 0.3,
    },
    warehouse={"holding_cost": 0.2},
    discount=0.9,
)


def costly_by_brute_force(sent):
    """Gauss-Legendre over both first demands, and a search along each second shipment."""
    points, weights = np.polynomial.legendre.leggauss(40)
    a, b = (x.ravel() for x in np.meshgrid(10 + 8 * points, 10 + 10 * points))

    def closing(level, low, high, holding, shortage):
        short = (high - np.clip(level, low, high)) ** 2 / (2 * (high - low))
        short = short + np.maximum(low - level, 0)
        return holding * (level - (low + high) / 2 + short) + shortage * short

    kept, u, v = 38 - sent.sum(), sent[0] - 3, sent[1] + 4
    steps = np.linspace(0, kept, 101)[:, None]
    first = closing(u - a + steps, 0, 12, 0.5, 6) + (0.6 - 0.2) * steps
    second = np.minimum.accumulate(closing(v - b + steps, 0, 20, 0.4, 2) - 0.2 * steps)
    later = (first + second[::-1]).min(axis=0) @ np.outer(weights, weights).ravel() / 4
    now = closing(u, 2, 18, 0.5, 4) + closing(v, 0, 20, 0.1, 3) + 0.2 * sent[0] + 0.2 * kept
    return now + 0.9 * (later + 0.2 * kept)


def test_the_two_period_optimum_agrees_with_brute_force_under_every_cost():
    best = minimize(costly_by_brute_force, [15, 10], method="Nelder-Mead", options={"xatol": 1e-2})
    solution = solve(COSTLY)
    assert solution.exact
    assert solution.cost == pytest.approx(best.fun, rel=1e-4)
    assert solution.policy.parameters["first_shipments"] == pytest.approx(best.x, abs=0.1)


def test_a_search_on_a_coarser_stand_in_finds_the_same_optimum(monkeypatch):
    system = jackson_muckstadt(cv=3, demand_shape=0.65, period_shape=0.8)
    direct = TwoPeriodMethod().run(system)
    monkeypatch.setattr("restock.baselines.solvers.fixed_stock.optimum._QUICK_WORK", 0)
    tilted = TwoPeriodMethod().run(system)
    assert tilted.exact
    assert tilted.cost == pytest.approx(direct.cost, rel=1e-5)


def test_the_gradient_is_that_of_the_cost():
    cost = TwoPeriodCost(TwoPeriods.of(COSTLY, np.array([-3.0, 4.0]), 38.0), 24, 32)
    point = np.array([14.3, 9.1])
    slopes = [(cost(point + step)[0] - cost(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert cost(point)[1] == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize(
    "system",
    [
        COSTLY,
        jackson_muckstadt(cv=3, demand_shape=0.5, period_shape=0.8),
        jackson_muckstadt(retailers=30, cv=1.5),
        allocation(0, {"demand": NORMAL, "count": 2, "initial_stock": 15}),
        allocation(50, {"demand": NORMAL, "count": 2}, {"demand": {"kind": "poisson", "mean": 0}}),
        allocation(50, {"demand": NORMAL, "count": 2}, warehouse={"holding_cost": 1}),
        allocation(9, {"demand": NORMAL, "count": 4}, horizon=1, lost_sales=True),
    ],
)
def test_the_optimal_policy_costs_what_the_solver_says(system):
    solution = solve(system)
    simulated = simulate(system, solution.policy, paths=20_000)
    assert solution.exact
    assert solution.cost == pytest.approx(simulated.cost, abs=np.ptp(simulated.ci95))
    if RebalanceMethod().misfit(system) is None:
        assert rebalance_bound(system) <= solution.upper


def test_one_retailer_gets_everything_and_the_brackets_hold_its_closed_form():
    system = allocation(30, {"demand": {"kind": "gamma", "mean": 10, "sd": 8}})
    expected = GammaLaw(10, 8).loss(30) + GammaLaw(20, 8 * 2**0.5).loss(30)
    answer = TwoPeriodMethod().run(system)
    assert answer.exact
    assert answer.lower <= expected <= answer.upper
    assert expected * (1 - 1e-4) <= rebalance_bound(system) <= expected


def test_a_second_period_without_costs_leaves_the_split_of_the_first():
    system = allocation(15, {"demand": NORMAL, "shortage_cost": [1, 0], "count": 2})
    assert solve(system).cost == pytest.approx(2 * ClippedNormalLaw(10, 6).loss(7.5))


def test_the_optimal_policy_plans_again_from_another_state():
    system, richer = (jackson_muckstadt(cv=2, safety_factor=factor) for factor in (1, 3))
    state = State.initial(layout_of(richer))
    expected = solve(richer).policy.orders(state)
    assert solve(system).policy.orders(state) == pytest.approx(expected, rel=5e-3)


def test_too_many_different_retailers_are_refused():
    system = jackson_muckstadt(retailers=300, demand_shape=0.4)
    with pytest.raises(TooLarge, match="300 different retailers"):
        TwoPeriodMethod().run(system)


def test_rebalance_has_the_closed_form_of_equal_normal_retailers():
    # Four retailers at A / 4 each are short as one with four times the sd.
    system = allocation(
        1230, {"demand": {"kind": "normal", "mean": 100, "sd": 5}, "count": 4}, horizon=3
    )
    laws = [ClippedNormalLaw(400 * (t + 1), (20**2 + 100 * t) ** 0.5) for t in range(3)]
    expected = sum(law.loss(1230) for law in laws)
    solution = solve(system)
    assert (solution.cost, solution.upper, solution.policy) == (None, None, None)
    assert "not a feasible policy" in solution.note
    assert expected * (1 - 1e-5) <= solution.lower <= expected


def whole_unit_optimum(system):
    warehouse, *retailers = system.nodes
    laws = [demand.law() for demand in system.demands]
    holding, shortage = np.array([(n.holding_cost, n.shortage_cost) for n in retailers]).T

    @cache
    def after_shipping(t, kept, levels):
        total = warehouse.holding_cost * kept
        for picks in itertools.product(*(range(len(law.values)) for law in laws)):
            pairs = list(zip(laws, picks, strict=True))
            closing = np.array(levels) - [law.values[k] for law, k in pairs]
            cost = holding @ np.maximum(closing, 0) + shortage @ np.maximum(-closing, 0)
            cost += system.discount * best(t + 1, kept, tuple(closing))
            total += np.prod([law.probabilities[k] for law, k in pairs]) * cost
        return total

    @cache
    def best(t, stock, positions):
        splits = itertools.product(range(stock + 1), repeat=len(laws))
        return t < system.horizon and min(
            after_shipping(t, stock - sum(sent), tuple(np.add(positions, sent)))
            for sent in splits
            if sum(sent) <= stock
        )

    return best(0, int(warehouse.initial_stock), tuple(n.initial_stock for n in retailers))


@pytest.mark.parametrize("seed", range(9))
def test_whole_units_against_a_dynamic_programme(seed):
    rng = np.random.default_rng(seed)
    retailers = [
        {
            "demand": {
                "kind": "discrete",
                "values": [0, k],
                "probabilities": rng.dirichlet([2, 2]),
            },
            "holding_cost": rng.uniform(0, 1),
            "shortage_cost": rng.uniform(1, 6),
            "initial_stock": rng.integers(-2, 3),
        }
        for k in (2, 3)
    ]
    keys = {"horizon": 1 + seed % 3, "discount": 0.9, "warehouse": {"holding_cost": 0.4}}
    system = allocation(rng.integers(2, 8), *retailers, **keys)
    optimum = whole_unit_optimum(system)
    assert 0.5 * optimum < rebalance_bound(system) <= optimum + 1e-9
    if system.horizon == 1:
        answer = TwoPeriodMethod().run(system)
        assert (answer.lower, answer.cost) == pytest.approx((optimum, optimum))


@pytest.mark.parametrize(
    ("retailer", "keys", "reason"),
    [
        ({"lead_time": 1}, {}, "lead_time"),
        ({"fixed_cost": 1}, {}, "fixed_cost"),
        ({"max_order": 5}, {}, "max_order"),
        ({"max_stock": 5}, {}, "max_stock"),
        ({"demand": {"kind": "ima", "mean": 9, "half_width": 2, "alpha": 0.5}}, {}, "correlated"),
        ({}, {"lost_sales": True}, "lost_sales"),
        ({}, {"echelon_costs": True}, "echelon_costs"),
        ({}, {"transshipment_cost": 1}, "transshipment_cost"),
        ({}, {"warehouse": {"lead_time": 1, "initial_pipeline": [5]}}, "initial_pipeline"),
    ],
)
def test_what_is_not_modelled_is_refused(retailer, keys, reason):
    system = allocation(40, {"demand": NORMAL, "count": 2} | retailer, **keys)
    assert reason in TwoPeriodMethod().misfit(system)
    assert reason in RebalanceMethod().misfit(system)
    with pytest.raises(InputError, match=reason):
        rebalance_bound(system)


def test_each_method_refuses_what_only_the_other_handles():
    poisson = allocation(40, {"demand": {"kind": "poisson", "mean": 4}, "count": 4})
    assert TwoPeriodMethod().misfit(poisson) == "needs continuous demand"
    assert TwoPeriodMethod().misfit(jackson_muckstadt(periods=3)) == "needs a horizon of 1 or 2"
    assert RebalanceMethod().misfit(COSTLY) == "does not handle unit_cost"
