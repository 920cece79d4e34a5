"""The share of PPO's training time that is spent in our env."""

import time

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

from restock.agents import InventoryVecEnv

from .with_restock import LOST_SALES

_ENVS, _STEPS, _ROLLOUTS = 256, 64, 6


class _Timed(VecEnvWrapper):
    seconds = 0.0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        start = time.process_time()
        outcome = self.venv.step_wait()
        self.seconds += time.process_time() - start
        return outcome


def share(detailed_info):
    """With the small, quick settings of our `ppo`. SB3's defaults would flatter the env."""
    env = _Timed(InventoryVecEnv(LOST_SALES, _ENVS, seed=0, detailed_info=detailed_info))
    settings = {"n_steps": _STEPS, "batch_size": 2048, "n_epochs": 4}
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": [32, 32]}, seed=0, **settings)
    model.learn(_ENVS * _STEPS)
    env.seconds, start = 0.0, time.process_time()
    model.learn(_ENVS * _STEPS * _ROLLOUTS)
    return env.seconds / (time.process_time() - start)
