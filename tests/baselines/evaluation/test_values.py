import itertools

import gymnasium as gym
import numpy as np
import pytest
import tiny
from by_hand import Model
from scipy import optimize, sparse

from restock.baselines import (
    Unsolvable,
    action_values,
    evaluate,
    export_mdp,
    make_policy,
    regret,
    solve,
)
from restock.baselines.solvers.single_stage.pipeline import PipelineMethod
from restock.envs import InputError, make_system

LOST_SALES = "zipkin-poisson-p9-L2"


@pytest.mark.parametrize("seed", range(8))
def test_action_values_are_those_of_brute_force(seed):
    keys = tiny.system(seed, longest=2)
    env = gym.make("restock/Network-v0", system=make_system(keys))
    model = Model(keys)
    expected = [
        model.total_cost(lambda s, t, a=first: [(b,) for b in range(20)] if t else [(a,)])
        for first in (0, 2, 7)
    ]
    assert action_values(env, env.reset()[0], [0, 2, 7]) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"discount": 0.9, "unit_cost": 1, "transit_holding_cost": 0.2},
        {"horizon": 6, "fixed_cost": 4},
        {"kind": "single-stage", "lost_sales": False, "fixed_cost": 20},
        {"kind": "single-stage", "lost_sales": False, "discount": 0.9, "transit_holding_cost": 0.2},
    ],
)
def test_regret_sums_to_the_gap(changes):
    system = make_system(LOST_SALES, **changes)
    policy = make_policy("base-stock", system, level=23)
    table = regret(system, policy)
    gap = evaluate(system, policy).cost - solve(system).cost
    assert table["loss"].sum() == pytest.approx(gap, rel=1e-5)
    assert table["regret"].min() > -1e-6
    assert table["loss"].is_monotonic_decreasing
    assert table.attrs["coverage"] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_action_values_far_from_the_optimal_path_are_those_of_brute_force(seed):
    keys = tiny.system(seed, 2, longest=1)
    keys = {key: keys[key] for key in ("kind", "nodes", "horizon", "lost_sales")}
    for node in keys["nodes"]:
        if "demand" in node:
            node["demand"] = {"kind": "discrete", "values": [0, 1], "probabilities": [0.4, 0.6]}
        else:
            node |= {"initial_stock": 9, "shortage_cost": 0, "terminal_shortage_cost": 0}
    env, model = gym.make("restock/Network-v0", system=make_system(keys)), Model(keys)
    later = list(itertools.product(*(range(22 if "demand" in n else 3) for n in keys["nodes"])))
    firsts = [(12, 0), (0, 12)]
    expected = [model.total_cost(lambda s, t, a=first: later if t else [a]) for first in firsts]
    assert action_values(env, env.reset()[0], firsts) == pytest.approx(expected, rel=1e-7)


def test_regret_names_the_optimal_order_where_the_optimum_never_goes():
    certain = {"kind": "discrete", "values": [1], "probabilities": [1]}
    shop = {"holding_cost": 1, "shortage_cost": 9, "initial_stock": 1, "demand": certain}
    stages = [{"holding_cost": 2, "initial_stock": 1}, shop]
    system = make_system(kind="serial", lost_sales=True, horizon=4, stages=stages)
    table = regret(system, make_policy("base-stock", system, level=[7, 4]))
    assert table["loss"].sum() == pytest.approx(54 - 5)
    # Holding is cheaper in the shop, so all that the first stage has should go there.
    assert (table[f"{system.nodes[1].name}.optimal_order"] == table.iloc[:, 1]).all()


def test_values_that_have_not_converged_are_refused(monkeypatch):
    monkeypatch.setattr("restock.baselines.solvers.single_stage.lattice.sweep_limit", lambda _: 3)
    monkeypatch.setattr("restock.baselines.solvers.enumeration.iteration._MAX_SWEEPS", 1)
    with pytest.raises(Unsolvable, match="not converged"):
        action_values(LOST_SALES, [8, 5])


def test_values_that_break_bellmans_equation_are_refused(monkeypatch):
    cover = PipelineMethod.cover
    monkeypatch.setattr(PipelineMethod, "cover", lambda *args: cover(*args)._replace(cost=6.2))
    with pytest.raises(Unsolvable, match="Bellman"):
        regret(LOST_SALES, make_policy("base-stock", LOST_SALES, level=23))


def test_regret_under_continuous_demand_is_sampled():
    system = make_system("snyder-shen-4.1")
    table = regret(system, make_policy("base-stock", system, level=66), most=200)
    law = system.demands[0].law()
    cost = 0.18 * law.leftover(66) + 0.7 * law.loss(66)
    assert table["loss"].sum() == pytest.approx(cost - 1.9976, rel=0.01)


def test_the_exported_arrays_give_the_optimum_by_linear_programming():
    mdp = export_mdp(LOST_SALES)
    pairs, states = mdp.transitions.shape
    assert mdp.transitions.sum(axis=1) == pytest.approx(np.ones(pairs))
    leaving = sparse.csr_array((np.ones(pairs), (mdp.pair_states, np.arange(pairs))))
    balance = sparse.vstack([np.ones((1, pairs)), leaving - mdp.transitions.T])
    result = optimize.linprog(mdp.costs, A_eq=balance, b_eq=np.eye(1, states + 1)[0])
    assert result.fun == pytest.approx(6.0936, abs=5e-5)


@pytest.mark.parametrize("seed", range(3))
def test_an_exported_horizon_agrees_with_brute_force(seed):
    keys = tiny.system(seed, 2, longest=1)
    mdp = export_mdp(make_system(keys), max_order=2, max_position=50, max_backlog=50)
    values = np.zeros(len(mdp.states))
    firsts = np.searchsorted(mdp.pair_states, np.arange(len(values)))
    for _ in range(keys["horizon"]):
        values = np.minimum.reduceat(mdp.costs + mdp.discount * (mdp.transitions @ values), firsts)
    orders = [(a, b) for a in range(3) for b in range(3)]
    assert values[0] == pytest.approx(Model(keys).total_cost(lambda state, t: orders))


def test_what_cannot_be_exported_is_refused():
    with pytest.raises(InputError, match="whole units"):
        export_mdp("snyder-shen-4.1")
    with pytest.raises(InputError, match="actions; lower max_order"):
        export_mdp("kunnumkal-topaloglu")


@pytest.mark.parametrize("version", ["v0", "v1"])
def test_action_values_read_observations_in_the_forms_of_an_env_id(version):
    env = gym.make(name := f"restock/LostSales-{version}")
    observation = env.reset(seed=0)[0]
    assert action_values(name, observation) == pytest.approx(action_values(env, observation))
