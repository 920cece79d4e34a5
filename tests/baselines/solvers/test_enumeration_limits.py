"""Systems in which a little more stock gains nothing, and much more does."""

import numpy as np
import pytest
from scipy import stats

from restock.baselines import evaluate, solve
from restock.baselines.policies.assuming import Assuming
from restock.envs import FEATURES, Feature, Policy, Signal, TableLaw, make_system
from restock.experiments import compare


class Discount(Feature):
    """Orders below `break_at` pay 3 a unit."""

    cost_parts = ("surcharge",)
    break_at: int

    def charge(self, period):
        period.costs["surcharge"] = 3 * period.sent[0] * (period.sent[0] < self.break_at)


class Fee(Feature):
    cost_parts = ("fee",)
    fee: float

    def charge(self, period):
        period.costs["fee"] = self.fee * (period.sent[0] > 0)


class Packs(Feature):
    pack: int

    def admit(self, period):
        period.sent[:] *= period.sent % self.pack == 0


class Price(Feature):
    """The price flips between 0 and `premium` by chance."""

    cost_parts = ("premium",)
    premium: float

    def signals(self, system, node):
        return [Signal("dear", 0, 0, 1)]

    def chance_events(self, system, node):
        return [TableLaw([0, 1], [0.8, 0.2])]

    def charge(self, period):
        period.costs["premium"] = self.premium * period.sent[0] * period.signals[0]

    def arrive(self, period):
        period.signals[:] = (period.signals + period.draws) % 2


class Rule(Policy):
    def __init__(self, system, rule):
        super().__init__(system)
        self.rule = rule

    def orders(self, state):
        return np.array(np.broadcast_arrays(*self.rule(state), state.position[0])[:-1], float)


@pytest.fixture(autouse=True)
def _features(monkeypatch):
    monkeypatch.setattr(FEATURES, "_entries", dict(FEATURES._entries))
    for feature in (Discount, Fee, Packs, Price):
        FEATURES.register(feature.__name__.lower(), feature)


def discrete(values, *probabilities):
    return {"kind": "discrete", "values": values, "probabilities": list(probabilities)}


def shop(mean=2, **keys):
    demand = {"kind": "poisson", "mean": mean}
    return {"holding_cost": 1, "shortage_cost": 9, "demand": demand} | keys


def chain(above, below, **keys):
    stages = [{"holding_cost": 0.5, "lead_time": 1} | above, shop(1) | below]
    return make_system(kind="serial", lost_sales=True, stages=stages, **keys)


def brute_force(order_cost, holding, lost_sales):
    """Relative value iteration for `shop` with no lead time, on far more stock than can pay."""
    stock, demand = np.arange(0 if lost_sales else -100, 200), np.arange(30)
    pmf, closing = stats.poisson.pmf(demand, 2), stock[:, None] - demand
    costs = (holding * closing.clip(0) + 9 * (-closing).clip(0)) @ pmf
    orders, values = stock - stock[:, None], np.zeros(len(stock))
    ordering, change = np.where(orders >= 0, order_cost(orders), np.inf), stock
    while np.ptp(change) > 1e-7:
        change = (ordering + costs + values[(closing - stock[0]).clip(0)] @ pmf).min(1) - values
        values += 0.7 * change
    return change.mean()


@pytest.mark.parametrize("lost_sales", [True, False])
@pytest.mark.parametrize(
    ("keys", "order_cost"),
    [
        ({"holding_cost": 0.1, "break_at": 20}, lambda orders: 3 * orders * (orders < 20)),
        ({"holding_cost": 0.1, "fee": 200}, lambda orders: 200.0 * (orders > 0)),
        ({"holding_cost": 1, "pack": 6}, lambda orders: np.where(orders % 6, np.inf, 0)),
    ],
    ids=["discount", "fee", "packs"],
)
def test_a_feature_that_makes_lots_pay(keys, order_cost, lost_sales):
    solution = solve(make_system(kind="single-stage", lost_sales=lost_sales, **shop(**keys)))
    expected = brute_force(order_cost, keys["holding_cost"], lost_sales)
    assert solution.cost == pytest.approx(expected, rel=1e-4)
    assert "makes no stock far above" in solution.note


def test_a_certain_yield_changes_no_optimum():
    plain = solve(chain({}, {})).cost
    for kind, value, shift in (("multiplicative", 0.04, 0), ("additive", 0, -15)):
        short = {"kind": kind, "law": discrete([value], 1), "shift": shift}
        assert solve(chain({}, {}, random_yield=short)).cost == pytest.approx(plain, rel=1e-4)


def test_a_lot_that_pays_only_if_it_covers_a_rare_lump():
    below = {"demand": discrete([0, 100], 0.95, 0.05), "shortage_cost": 100, "fixed_cost": 300}
    outages = {"failure": 0.1, "recovery": 0.5}
    system = chain({"initial_stock": 100, "holding_cost": 0}, below, horizon=1, disruption=outages)
    assert solve(system).cost == pytest.approx(300 + 0.95 * 100)


def test_a_retailer_that_buys_one_lot_for_both():
    system = make_system(
        kind="warehouse",
        lost_sales=True,
        horizon=10,
        transshipment_cost=0.1,
        warehouse={"holding_cost": 0, "initial_stock": 20, "max_order": 0},
        retailers=[
            shop(holding_cost=0.1, fixed_cost=100, demand=discrete([0, 1], 0.99, 0.01)),
            shop(max_order=0, demand=discrete([2], 1)),
        ],
    )
    everything = evaluate(system, Rule(system, lambda state: [0, 20, 0]), paths=100)
    assert solve(system).cost == pytest.approx(everything.cost)


def test_never_ordering_is_not_passed_as_optimal_where_a_deep_backlog_pays_for_a_lot():
    keys = {"kind": "warehouse", "discount": 0.9}
    keys["warehouse"] = {"lead_time": 1, "holding_cost": 0.5, "fixed_cost": 15, "unit_cost": 3}
    keys["retailers"] = [shop(1, lead_time=1, holding_cost=0.3, shortage_cost=0.5)]
    system = make_system(**keys, disruption={"failure": 0.001, "recovery": 0.9})
    rival = evaluate(system, Assuming(system, solve(keys).policy), paths=100)
    assert rival.exact
    assert solve(system).lower <= rival.cost


def test_a_policy_under_assume_sees_a_features_state():
    system = make_system(kind="single-stage", lost_sales=True, **shop(premium=4, holding_cost=0.3))
    nearly = {"kind": "optimal", "assume": {"shortage_cost": 9.0001}}
    row = compare(system, {"nearly": nearly}, paths=100, periods=200).iloc[0]
    assert row["gap_percent"] == pytest.approx(0, abs=0.01)
    assert "ignores" not in str(row["note"])
