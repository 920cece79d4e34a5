"""Tuned parameters against an exhaustive search, and against changes that must not move them."""

import copy
import itertools

import numpy as np
import pytest
from random_systems import seeds, system

from restock.baselines import make_policy
from restock.baselines.evaluation.grades import evaluate_exactly
from restock.baselines.policies import tuning
from restock.baselines.policies.kinds import build_policy
from restock.envs import InputError, make_system
from restock.envs.simulation.sampling import tuning_costs

KINDS = [
    *("base-stock", "s-S", "r-Q", "eoq", "wagner-whitin", "forecast", "constant-order"),
    *("capped-base-stock", "echelon-base-stock", "guaranteed-service"),
]
GIVEN = {"forecast": {"alpha": 0.2}}


def fitting_system(kind, seed, suits=lambda keys: True):
    """The keys of the first system in the seed's own series on which `kind` can be tuned."""
    for attempt in itertools.count():
        keys = system(f"{kind} {seed} {attempt}")
        if suits(keys):
            try:
                build_policy(kind, make_system(keys), {})
            except InputError:
                continue
            return keys


def every_setting(kind, made, tuned):
    """All settings in a box that holds any sensible one."""
    stock = range(-2, 17)
    if kind in ("base-stock", "echelon-base-stock"):
        most = {1: 20, 2: 12, 3: 7, 4: 4}[len(made.nodes)]
        levels = np.array(list(itertools.product(range(-1, most), repeat=len(made.nodes))))
        if kind == "base-stock":
            return [tuned | {"level": level} for level in levels.tolist()]
        below = [
            [i in made.path(j) for i in range(len(made.nodes))] for j in range(len(made.nodes))
        ]
        return [{"level": level} for level in (levels @ below).tolist()]
    if kind == "constant-order":
        orders = itertools.product(range(7), repeat=len(made.leaves))
        serves = [[i in made.path(j) for i in range(len(made.nodes))] for j in made.leaves]
        return [{"quantity": (np.array(each) @ serves).tolist()} for each in orders]
    return {
        "s-S": [{"reorder_point": s, "order_up_to": S} for s in stock for S in stock if s < S],
        "r-Q": [{"reorder_point": r, "quantity": q} for r in stock for q in range(1, 10)],
        "eoq": [{"reorder_point": r} for r in stock],
        "wagner-whitin": [{"safety_stock": s} for s in range(-8, 12)],
        "forecast": [GIVEN["forecast"] | {"safety_factor": z / 10} for z in range(-30, 50)],
        "capped-base-stock": [{"level": s, "cap": r} for s in range(17) for r in range(8)],
        "guaranteed-service": [{"safety_factor": z / 10} for z in range(50)],
    }[kind]


def grade(made, policy):
    """The exact cost, or for a policy with memory a long simulation's on streams of its own."""
    if policy.memoryless:
        return evaluate_exactly(made, policy).cost
    return tuning_costs(made, policy, seed=1, periods_in_all=400_000).mean()


def least_cost(made, policies):
    """The best grade. Short runs weed out the hopeless, as stock that drifts is slow to grade."""
    for share, kept in ((0.03, 24), (0.25, 6)):
        costs = [tuning_costs(made, each, 2, 200_000, share).mean() for each in policies]
        costs, distinct = np.unique(costs, return_index=True)
        policies = [policies[i] for i in distinct[costs <= 1.25 * costs[0]][:kept]]
    return min(grade(made, each) for each in policies)


def tune(kind, keys):
    return make_policy(kind, make_system(keys), **GIVEN.get(kind, {}))


def in_other_money(keys, rate):
    """The same system with every cost multiplied by `rate`."""
    changed = copy.deepcopy(keys)
    for table in (changed, *changed["nodes"]):
        for name in (name for name in table if name.endswith("_cost")):
            table[name] = (rate * np.array(table[name])).tolist()
    return changed


def with_dearer_goods(keys, price, transit):
    """In the long run, each unit of demand now costs a fixed amount more, whether met or lost."""
    changed = copy.deepcopy(keys)
    (root,) = (node for node in changed["nodes"] if "supplier" not in node)
    root["unit_cost"] = root.get("unit_cost", 0) + price
    root["transit_holding_cost"] = root.get("transit_holding_cost", 0) + transit
    for node in changed["nodes"]:
        if keys["lost_sales"] and "demand" in node:
            node["shortage_cost"] += price + transit * root["lead_time"]
    return changed


@pytest.fixture
def short_runs(monkeypatch):
    """The invariances hold path by path, so short and noisy runs test them as well."""

    def costs(system, policy, seed, periods, share):
        return tuning_costs(system, policy, seed, 100_000, share / 8)

    monkeypatch.setattr(tuning, "tuning_costs", costs)


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("kind", KINDS)
class TestTuning:
    def test_no_setting_is_much_better(self, kind, seed):
        # Continuing systems take ten times as long, so half the seeds insist on a horizon.
        keys = fitting_system(kind, seed, lambda keys: "horizon" in keys or seed % 2)
        made, tuned = make_system(keys), tune(kind, keys)
        settings = every_setting(kind, made, tuned.parameters)
        rivals = [build_policy(kind, made, each) for each in settings]
        assert grade(made, tuned) <= 1.005 * least_cost(made, rivals) + 1e-9

    def test_the_unit_of_money_moves_nothing(self, kind, seed, short_runs):
        keys = fitting_system(kind, seed)
        changed = in_other_money(keys, [1e-6, 730][seed % 2])
        assert tune(kind, changed).parameters == tune(kind, keys).parameters

    def test_an_unavoidable_cost_moves_nothing(self, kind, seed, short_runs):
        keys = fitting_system(kind, seed, lambda keys: not keys.keys() & {"horizon", "discount"})
        changed = with_dearer_goods(keys, price=500, transit=20)
        assert tune(kind, changed).parameters == tune(kind, keys).parameters
