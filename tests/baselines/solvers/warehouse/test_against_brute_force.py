"""Random tiny systems, with every feature, against an independent dynamic program."""

import numpy as np
import pytest
from tiny_warehouses import tiny_system

from restock.baselines import evaluate
from restock.baselines.solvers.warehouse.method import WarehouseMethod
from restock.envs import State
from restock.envs.dynamics.layout import layout_of

METHOD = WarehouseMethod()
CRITERIA = ("total", "discounted", "average")
CASES = [
    (seed, retailers, criterion, lost_sales)
    for retailers, seeds in ((1, 4), (2, 1))
    for criterion in CRITERIA
    for lost_sales in (False, True)
    for seed in range(seeds)
] + [
    (1, 3, "total", False, 0),
    (0, 3, "discounted", True, 0),
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_optimum_is_the_brute_forces_and_the_policy_attains_it(case):
    system, brute_force = tiny_system(*case)
    optimum = brute_force.solve()[0]
    answer = METHOD.run(system)
    assert answer.exact
    assert answer.cost == pytest.approx(optimum, rel=1e-6)
    assert answer.lower - 1e-6 <= optimum <= answer.upper + 1e-6
    policy = METHOD.policy(system, answer.tables)
    graded = evaluate(system, policy, method="exact", paths=4, periods=20, warmup=40)
    assert graded.cost == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("lost_sales", [False, True])
@pytest.mark.parametrize(
    "case", [(seed, 1, name) for seed in (5, 6) for name in CRITERIA] + [(7, 2, "total")], ids=str
)
def test_values_of_full_states_are_the_brute_forces(case, lost_sales):
    system, brute_force = tiny_system(*case, lost_sales)
    states, layout = brute_force.states, layout_of(system)
    # Far enough inside the brute force's own limits for those not to matter.
    inside = (states.min(axis=1) >= -1) & (states.max(axis=1) <= 2) & (abs(states).sum(axis=1) <= 4)
    stock, tables = states[inside].T.astype(float), brute_force.solve()[1]
    asked = [State(layout, stock, np.zeros((0, inside.sum())), t) for t in range(len(tables))]
    for found, table in zip(METHOD.cover(system, asked).values, tables, strict=True):
        assert found == pytest.approx(table[inside], abs=1e-4)


def test_the_cases_cover_every_feature_and_lead_time():
    systems = [tiny_system(*case)[0] for case in CASES if case[1] == 1]
    assert len(frozenset().union(*(system.features for system in systems))) == 11
    for node in (0, 1):
        assert {system.nodes[node].lead_time for system in systems} == {0, 1, 2}
        assert any(system.nodes[node].max_stock is not None for system in systems)
