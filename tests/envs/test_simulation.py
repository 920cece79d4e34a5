import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from restock.baselines import evaluate, make_policy, solve
from restock.envs import InputError, Policy, make_system, simulate
from restock.envs.simulation.sampling import tuning_costs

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
    assert tuning_costs(system, few, 0).mean() != costs.mean()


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


@pytest.mark.parametrize("fixed_cost", [5000, 3e5])
def test_a_long_order_cycle_is_neither_unbounded_nor_misjudged(fixed_cost):
    system = make_system(SYSTEM, kind="single-stage", lost_sales=False, fixed_cost=fixed_cost)
    solution = solve(system)
    result = simulate(system, solution.policy, paths=100)
    assert result.cost == pytest.approx(solution.cost, abs=2 * (result.ci95[1] - result.cost))


def test_a_queue_near_its_capacity_is_waited_for():
    # Exponential demand of mean 5 against orders of 4.9 is an M/D/1 queue: 4.9^2 / (2 * 0.1) held.
    system = make_system(SYSTEM, demand={"kind": "gamma", "mean": 5, "sd": 5})
    result = simulate(system, make_policy("constant-order", system, quantity=4.9), paths=200)
    assert result.cost == pytest.approx(120.05 + 0.9, abs=1.5 * (result.ci95[1] - result.cost))


def test_a_drift_is_seen_however_little_it_costs():
    normal = {"kind": "normal", "mean": 100, "sd": 10}
    system = make_system(SYSTEM, demand=normal, holding_cost=0.005, unit_cost=100)
    assert simulate(system, make_policy("constant-order", system, quantity=101), paths=20).unbounded
    system = make_system(system, initial_stock=1e10)
    assert not simulate(system, make_policy("base-stock", system, level=330), paths=4).settled


def test_predict_warns_of_a_wrapper_that_it_does_not_see_through():
    env = gym.wrappers.NormalizeObservation(gym.make("restock/LostSales-v0"))
    with pytest.warns(UserWarning, match="within NormalizeObservation"):
        solve(env).policy.predict(env.reset()[0])


@pytest.mark.parametrize("seed", ["a", 1.5, None, True, float("nan")])
def test_a_seed_must_be_a_whole_number(seed):
    policy = make_policy("base-stock", "zipkin-poisson-p9-L2", level=19)
    with pytest.raises(InputError, match="seed: must be a whole number"):
        simulate("zipkin-poisson-p9-L2", policy, seed=seed)
