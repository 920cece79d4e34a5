"""The env that our SB3 agents train on: the native one, seen through a `View`."""

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from ...envs.arrays import Array
from ..agent import Diverged
from ..view import ACTION_RANGE, View
from .vec_env import InventoryVecEnv

EPISODE_LENGTH = 512  # of a continuing system; restarts rescue envs that a poor policy has wrecked
_MEMORY = 0.002  # the weight of each step in the running mean and spread of the reward


class TrainingEnv(VecEnvWrapper):
    """Features for observations, actions about 0, and rewards that are centred and scaled.

    Every episode has the same length, so centring the reward favours no policy.
    """

    def __init__(self, view: View, num_envs: int, gamma: float) -> None:
        self._view, self._gamma = view, gamma
        self._base = InventoryVecEnv(
            view.system,
            num_envs,
            detailed_info=False,
            observation="units",
            action="units",
            max_episode_steps=None if view.system.horizon else EPISODE_LENGTH,
        )
        features = spaces.Box(-1e18, 1e18, (view.size,), np.float32)
        actions = spaces.Box(-ACTION_RANGE, ACTION_RANGE, (len(view.system.nodes),), np.float32)
        super().__init__(self._base, features, actions)
        self._steps, self._mean, self._spread = 0, 0.0, 0.0

    def reset(self) -> Array:
        self._base.reset()
        self._state = self._base.get_state()
        return self._view.features(self._state)

    def step_async(self, actions: Array) -> None:
        if np.isnan(actions).any():
            raise Diverged("the network's actions became NaN; lower learning_rate")
        self._base.step_async(self._view.orders(actions, self._state).T)

    def step_wait(self) -> VecEnvStepReturn:
        _, rewards, dones, infos = self._base.step_wait()
        if dones[0]:
            ends = np.array([info["terminal_observation"] for info in infos])
            features = self._view.features(self._base.interface.states(ends)[0][1])
            for info, row in zip(infos, features, strict=True):
                info["terminal_observation"] = row
        self._state = self._base.get_state()
        self._steps += 1
        weight = max(1 / self._steps, _MEMORY)
        self._mean += weight * (float(rewards.mean()) - self._mean)
        self._spread += weight * (float(np.abs(rewards - self._mean).mean()) - self._spread)
        # The returns, which the value network must fit, then have about unit size.
        scaled = (
            (rewards - self._mean) / (self._spread + 1e-12) * (1 - self._gamma**2 + 1e-2) ** 0.5
        )
        return self._view.features(self._state), scaled, dones, infos
