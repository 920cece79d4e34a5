import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from restock.baselines import evaluate, make_policy
from restock.envs import InputError, Policy, make_system, simulate
from restock.envs.simulation import tuning_cost

SYSTEM = make_system("zipkin-poisson-p9-L2")


class Replace(Policy):
    """Orders last period's demand, after a first order of 12."""

    memoryless = False

    def reset(self, keys):
        self.last = np.full((1, len(keys)), 12.0)

    def observe(self, demand):
        self.last = demand

    def orders(self, state):
        return self.last


@pytest.mark.parametrize("changes", [{}, {"horizon": 10}])
def test_about_95_percent_of_the_intervals_cover_the_cost(changes):
    system = make_system(SYSTEM, **changes)
    policy = make_policy("base-stock", system, level=19)
    cost = evaluate(system, policy).cost
    runs = [simulate(system, policy, seed=s, paths=20, periods=30, warmup=20) for s in range(400)]
    assert 0.92 <= np.mean([run.ci95[0] <= cost <= run.ci95[1] for run in runs]) <= 0.98


def test_policies_meet_the_same_demand_and_tuning_meets_other():
    system = make_system(SYSTEM, horizon=2)  # nothing arrives in time, so only demand matters
    few, many = (make_policy("base-stock", system, level=level) for level in (3, 30))
    costs = simulate(system, few, paths=20_000).path_costs
    np.testing.assert_array_equal(simulate(system, many, paths=50).path_costs, costs[:50])
    assert tuning_cost(system, few, 0) != costs.mean()


def test_the_warm_up_outlasts_a_large_starting_stock():
    system = make_system(SYSTEM, initial_stock=15_000)
    result = simulate(system, make_policy("base-stock", system, level=19), paths=100)
    assert result.cost == pytest.approx(6.3163, abs=0.05)


@pytest.mark.parametrize("forms", [{}, {"observation": "units", "action": "order-up-to"}])
def test_predict_with_memory_runs_in_plain_loops_and_in_sb3(forms):
    env = Monitor(
        gym.make("restock/SingleStage-v0", horizon=6, lead_time=1, initial_stock=45, **forms)
    )
    policy = Replace(env)
    for seed in (0, 1):
        observation, expected = env.reset(seed=seed)[0], 12
        for _ in range(6):
            observation, *_, info = env.step(policy.predict(observation)[0])
            assert info["orders"][0] == pytest.approx(expected, abs=1e-3)
            expected = info["demand"][0]
    mean, _ = evaluate_policy(policy, env, n_eval_episodes=60)
    assert -mean == pytest.approx(simulate(env, policy, paths=5000).cost, rel=0.15)


def test_predict_takes_envs_in_different_periods():
    demand = {"kind": "poisson", "mean": [1, 50, 1]}
    env = gym.make(
        "restock/SingleStage-v0", horizon=3, demand=demand, observation="units", action="units"
    )
    policy = make_policy("optimal", env)
    batch = np.array([[0, 2], [0, 1], [0, 0]])
    assert policy.predict(batch)[0].tolist() == [policy.predict(row)[0].tolist() for row in batch]
    assert policy.predict(batch)[0][:, 0].argmax() == 1


def test_a_policy_for_another_structure_is_refused():
    with pytest.raises(InputError, match="other nodes, lead times"):
        simulate("zipkin-poisson-p9-L3", make_policy("base-stock", SYSTEM, level=19))
