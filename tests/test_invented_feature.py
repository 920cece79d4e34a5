"""Whatever meets a feature that it has never heard of handles it, or refuses it."""

import itertools
import re
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
import torch
from invented import Decay, DecayTwin, Model, registered  # noqa: F401
from released import OrderUpTo

from restock.agents import load_agent
from restock.agents.differentiable import TWINS, DifferentiableSimulator
from restock.baselines import (
    POLICY_KINDS,
    action_values,
    evaluate,
    export_mdp,
    make_policy,
    regret,
    solve,
)
from restock.baselines.solvers.solving import SOLVERS
from restock.envs import FEATURES, InputError, make_system
from restock.envs.dynamics import kernel
from restock.envs.dynamics.simulator import Simulator
from restock.envs.streams import draw_keys
from restock.experiments import compare

DEMAND = {"kind": "discrete", "values": [0, 1, 3], "probabilities": [0.4, 0.3, 0.3]}
SHOP = {"name": "shop", "holding_cost": 1, "shortage_cost": 9, "demand": DEMAND, "max_order": 3}
HUB = {"name": "hub", "holding_cost": 0.4, "lead_time": 1, "initial_stock": 3, "max_order": 1}
SUPPLIED = SHOP | {"supplier": "hub", "initial_stock": 2, "max_order": 2}
SHAPES = {
    "lost sales": {"lost_sales": True, "nodes": [SHOP | {"lead_time": 2, "max_stock": 8}]},
    "backlog": {"horizon": 5, "nodes": [SHOP | {"lead_time": 1, "initial_stock": 4}]},
    "chain": {"horizon": 3, "nodes": [HUB, SUPPLIED | {"lead_time": 1}]},
    "warehouse": {"horizon": 2, "nodes": [HUB, SUPPLIED, SUPPLIED | {"name": "other"}]},
    "fixed stock": {
        "horizon": 2,
        "nodes": [HUB | {"max_order": 0}, SUPPLIED, SUPPLIED | {"name": "other"}],
    },
}
each_feature = pytest.mark.parametrize("feature", ["decay", "damage"])
each_shape = pytest.mark.parametrize("shape", SHAPES)
AGENTS = {
    "ppo": {"steps": 512, "num_envs": 8, "n_steps": 32},
    "a2c": {"steps": 512, "num_envs": 8},
    **{
        kind: {"steps": 256, "num_envs": 8, "learning_starts": 64} for kind in ("sac", "td3", "dqn")
    },
    "pathwise": {"steps": 200_000, "paths": 128},
    "rollout": {"steps": 1_000_000, "iterations": 3, "states": 1000},
}


def keys_of(shape, feature):
    keys = {"kind": "network", **SHAPES[shape]}
    if feature == "damage":
        return keys | {"damage": 0.3}
    return keys | {"nodes": [n | {"decay": 0.5} if "demand" in n else n for n in keys["nodes"]]}


def least_cost(keys, choices):
    model = Model(keys)
    return model.total_cost(choices) if "horizon" in keys else model.continuing_cost(choices)


@cache
def optimum(shape, feature):
    keys = keys_of(shape, feature)
    orders = list(itertools.product(*(range(n["max_order"] + 1) for n in keys["nodes"])))
    return least_cost(keys, lambda state, t: orders)


@each_feature
@each_shape
def test_the_optimum_is_that_of_brute_force_and_its_policy_attains_it(shape, feature):
    system = make_system(keys_of(shape, feature))
    solution = solve(system)
    assert solution.exact
    assert solution.cost == pytest.approx(optimum(shape, feature), rel=1e-5)
    assert abs(solution.cost - solve(make_system(kind="network", **SHAPES[shape])).cost) > 0.01
    grade = evaluate(system, solution.policy, paths=20, periods=50)
    assert (grade.exact, grade.cost) == (True, pytest.approx(solution.cost, rel=1e-5))
    assert solution.policy.caveat is None


@each_feature
@each_shape
@pytest.mark.parametrize("name", SOLVERS.names())
def test_every_solver_and_bound_is_right_or_refuses(name, shape, feature):
    system, method = make_system(keys_of(shape, feature)), SOLVERS.get(name)()
    if (reason := method.refusal(system)) is not None:
        assert feature in reason
    else:
        answer = method.run(system)
        assert answer.lower - 1e-6 <= optimum(shape, feature) <= (answer.upper or np.inf) + 1e-6


@each_feature
@each_shape
def test_exact_and_simulated_grades_are_those_of_brute_force(shape, feature):
    keys = keys_of(shape, feature)
    system, cost = (
        make_system(keys),
        least_cost(keys, lambda s, t: [tuple(5 - sum(x) for x in s[0])]),
    )
    exact, simulated = (
        evaluate(system, OrderUpTo(system, 5), method=method, paths=2000, periods=100)
        for method in ("exact", "simulation")
    )
    assert exact.cost == pytest.approx(cost, rel=1e-7)
    assert abs(simulated.cost - cost) < simulated.ci95[1] - simulated.ci95[0]
    for grade in (exact, simulated):
        assert sum(grade.cost_parts.values()) == pytest.approx(grade.cost)
        assert (grade.cost_parts.get("repair_cost", 0) > 0) == (feature == "damage")
    assert exact.fill_rate == pytest.approx(simulated.fill_rate, abs=0.02)


@each_feature
def test_action_values_regret_and_the_export_follow_the_feature(feature):
    system, best = make_system(keys_of("backlog", feature)), optimum("backlog", feature)
    start = gym.make("restock/Network-v1", system=system, observation="units").reset()[0]
    assert action_values(system, start).min() == pytest.approx(best, rel=1e-5)
    rule = OrderUpTo(system, 5)
    excess = evaluate(system, rule, paths=20).cost - best
    assert regret(system, rule)["loss"].sum() == pytest.approx(excess, rel=1e-4)
    mdp = export_mdp(system, max_position=30, max_backlog=30)
    values = np.zeros(len(mdp.states))
    for _ in range(system.horizon):
        pairs, values = mdp.costs + mdp.transitions @ values, np.full(len(values), np.inf)
        np.minimum.at(values, mdp.pair_states, pairs)
    assert values[0] == pytest.approx(best)


@pytest.mark.parametrize("kind", [kind for kind in POLICY_KINDS.names() if kind not in AGENTS])
def test_every_baseline_refuses_or_says_that_it_ignores_it(kind):
    for shape in sorted(SHAPES):
        system = make_system(keys_of(shape, "decay"), damage=0.3)
        if POLICY_KINDS.get(kind).misfit(system) is None:
            try:
                policy = make_policy(kind, system)
            except InputError:
                continue
            if kind == "optimal":
                assert policy.caveat is None
            else:
                assert re.search("ignores [^;]*damage, decay", policy.caveat)
            return


@each_feature
def test_rows_note_a_rule_that_ignores_it_but_not_a_model_that_observes(feature):
    system = make_system(keys_of("lost sales", feature))
    env = gym.make("restock/Network-v1", system=system, observation="units", action="units")
    policies = {"rule": OrderUpTo(system, 5), "model": lambda seen: 5 - seen[:, :2].sum(axis=1)}
    table = compare(env, policies | {"best": "optimal"}, paths=20, periods=50).set_index("policy")
    assert table["exact"].all()
    assert table["cost"]["model"] == pytest.approx(table["cost"]["rule"])
    assert table["cost"]["best"] == pytest.approx(optimum("lost sales", feature), rel=1e-5)
    notes = [f"ignores {feature}" in str(table["note"][row]) for row in ("rule", "model", "best")]
    assert notes == [True, False, False]


@each_feature
@each_shape
def test_the_twin_plays_as_the_simulator_does(shape, feature):
    system = make_system(keys_of(shape, feature), disruption={"failure": 0.3, "recovery": 0.5})
    simulator = Simulator(system, draw_keys(0, 64))
    twin = DifferentiableSimulator(system, 64, rounded=True, dtype=torch.float64)
    twin.restore(simulator.snapshot())
    for requests in np.random.default_rng(0).uniform(
        0, 4, (system.horizon or 70, *twin.sent.shape)
    ):
        cost = simulator.step(requests)[kernel.TOTAL]
        assert twin.step(torch.tensor(requests)).numpy() == pytest.approx(cost)
        assert twin.snapshot() == simulator.snapshot()
        assert twin.signals.tolist() == simulator.signals.tolist()


@pytest.mark.parametrize("twin", [None, DecayTwin.__base__])
def test_without_a_twin_of_each_step_gradients_are_refused(twin):
    del TWINS._entries["decay"]
    if twin:
        TWINS.register("decay", twin)
    system = make_system(keys_of("backlog", "decay"))
    for make in (DifferentiableSimulator, lambda system: make_policy("pathwise", system)):
        with pytest.raises(InputError, match="does not handle decay, whose step age has no twin"):
            make(system)


@pytest.mark.parametrize("kind", AGENTS)
def test_every_agent_trains_on_it_and_is_saved_with_it(kind, tmp_path):
    # Pathwise trains unrounded, where far more decays than after rounding down.
    system = make_system(
        keys_of("backlog", "damage" if kind == "pathwise" else "decay"), damage=0.3
    )
    agent = make_policy(kind, system, **AGENTS[kind])
    cost = evaluate(system, agent, paths=20).cost
    assert agent.caveat is None
    assert cost == pytest.approx(agent.chosen.cost, rel=0.05)  # what it saw is what it gets
    if kind in ("pathwise", "rollout"):
        assert cost < 1.05 * solve(system).cost
    agent.save(tmp_path)
    loaded = load_agent(tmp_path)
    assert (loaded.system, evaluate(system, loaded, paths=20).cost) == (system, cost)
    with pytest.raises(InputError, match="other nodes, lead times, horizon or signals"):
        load_agent(tmp_path, system.replace(damage=None))


def test_no_answer_outlives_an_edit_of_a_users_feature():
    class Edited(Decay):
        def age(self, period):
            pass

    keys = keys_of("backlog", "decay")
    solve(make_system(keys))
    FEATURES._entries["decay"] = Edited
    plain = make_system(kind="network", **SHAPES["backlog"])
    assert solve(make_system(keys)).cost == pytest.approx(solve(plain).cost, rel=1e-5)
