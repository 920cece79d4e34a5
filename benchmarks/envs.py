"""Steps per CPU second of every env, beside Gymnasium's CartPole in the same run."""

import gymnasium as gym
import numpy as np
from measuring import cpu_seconds, print_head, print_row
from peer_work.stepping import ENVS, STEPS, single_steps

from restock import ENV_IDS

ROUNDS, VECTOR_STEPS = 9, 50


def batched_steps(env_id):
    """Work that takes `VECTOR_STEPS` random actions through `gym.make_vec`."""
    env = gym.make_vec(env_id, ENVS)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(VECTOR_STEPS)]

    def work():
        for action in actions:
            env.step(action)

    return work


def rates(works, steps):
    """The median rate of each. Rounds alternate, so that load on the machine hits all alike."""
    seconds = [[cpu_seconds(work) for work in works] for _ in range(1 + ROUNDS)]
    return steps / np.median(seconds[1:], axis=0)  # the first round compiles


if __name__ == "__main__":
    ids = ["CartPole-v1", *ENV_IDS]
    single = rates([single_steps(env_id) for env_id in ids], STEPS)
    batched = rates([batched_steps(env_id) for env_id in ids], ENVS * VECTOR_STEPS)
    print_head("Env", "`gym.make`", f"`gym.make_vec`, {ENVS:,} envs")
    for env_id, one, many in zip(ids, single, batched, strict=True):
        print_row(f"`{env_id}`", f"{round(one, -3):,.0f}", f"{many / 1e6:.1f} million")
