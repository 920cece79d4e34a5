"""Steps per second of the envs, beside Gymnasium's CartPole in the same run."""

import time

import gymnasium as gym
import numpy as np

import restock.envs  # noqa: F401

ROUNDS = 9


def stepper(env_id, envs):
    """A function that steps the env through prepared random actions, and the steps it takes."""
    env = gym.make(env_id) if envs is None else gym.make_vec(env_id, envs)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(5000 if envs is None else 200)]

    def run():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if envs is None and (terminated or truncated):
                env.reset()

    run()
    return run, len(actions) * (envs or 1)


def rates(env_ids, envs):
    """The median rate of each env. Rounds alternate, so that load on the machine hits all alike."""
    steppers = [stepper(env_id, envs) for env_id in env_ids]
    seconds = np.zeros((ROUNDS, len(steppers)))
    for times in seconds:
        for i, (run, _) in enumerate(steppers):
            start = time.process_time()
            run()
            times[i] = time.process_time() - start
    return np.array([steps for _, steps in steppers]) / np.median(seconds, axis=0)


if __name__ == "__main__":
    ids = ["CartPole-v1", "restock/LostSales-v0", "restock/Warehouse-v0"]
    for title, envs in (("gym.make", None), ("gym.make_vec, 4,096 envs", 4096)):
        print(title)
        measured = rates(ids, envs)
        for env_id, rate in zip(ids, measured, strict=True):
            print(f"  {env_id:<22}{rate:>14,.0f} steps/s{rate / measured[0]:>7.2f}x")
