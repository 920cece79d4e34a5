"""Measurements that a release fixes. `data/released.json` has those of commit 8415bd1."""

import gymnasium as gym
import numpy as np

from restock.baselines import evaluate, make_policy, solve
from restock.envs import Policy, make_system


class OrderUpTo(Policy):
    """A fixed policy: each node orders its own position up to `level`."""

    def __init__(self, system, level):
        super().__init__(system)
        self.level = level

    def orders(self, state):
        return self.level - state.position


def trajectory(env_id, keywords):
    """Twelve periods of random actions: each reward, and each observation and info summed."""
    env, rng = gym.make(env_id, **keywords), np.random.default_rng(0)

    def summed(values):  # with unequal weights, so that the order counts
        return float(np.sqrt(2 + np.arange(len(values))) @ values)

    found = [summed(env.reset(seed=1)[0])]
    top = 1 if keywords.get("action") == "scaled" else 8
    for _ in range(12):
        action = rng.uniform(-1, top, len(env.unwrapped.system.nodes))
        observation, reward, terminated, _, info = env.step(action)
        found += [summed(observation), reward, summed(np.hstack(list(info.values())))]
        if terminated:
            env.reset()
    return found


def optimum(system):
    return solve(make_system(system)).cost


def bound(system):
    return solve(make_system(system)).lower


def grade(system, level, method):
    system = make_system(system)
    sample = {"paths": 50} | ({"periods": 200} if system.criterion == "average" else {})
    found = evaluate(system, OrderUpTo(system, level), method=method, **sample)
    return [found.cost, found.fill_rate, found.mean_stock]


def tuned(system, kind):
    system = make_system(system)
    return evaluate(system, make_policy(kind, system), paths=200).cost
