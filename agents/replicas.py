"""Grading through wrappers with memory or logic of their own, by really stepping through them."""

import copy
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from ..envs import InputError, InventoryEnv, State
from ..envs.arrays import Floats, Keys
from ..envs.dynamics import COST_PARTS
from ..envs.dynamics.simulator import Simulator
from .wrappers import Stack, normalise, normalises, stack_rows


class _Puppet(InventoryEnv):
    """An env that starts from `start` and notes its requests. It plays the system of that state,
    but shows it as the env within `stack` would.
    """

    def __init__(self, stack: Stack, start: State) -> None:
        super().__init__(**stack.interface.arguments())
        self._episodes.simulator = Simulator(start.layout.system, np.zeros(1, dtype=np.uint64))
        self._cost_rows = [(part, row) for row, part in enumerate(COST_PARTS)]  # any may occur
        self._start, self._running = start, False
        self.requests: deque[Floats] = deque()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if self._running and self.get_state().period != self.system.horizon:
            raise InputError("a wrapper ends episodes early; remove it for grading")
        self._running = False
        return super().reset(options={"state": self._start})

    def step(self, action: Any) -> Any:
        self._running = True
        self.requests.append(self.interface.requests(action, self._episodes.simulator.state))
        return super().step(action)


class Replicas:
    """A copy of the stack for each env of a simulation, on the same random streams.

    Each copy therefore goes through the same states as its env, and tells what is requested.
    """

    def __init__(self, stack: Stack, start: State, keys: Keys) -> None:
        self._stack, self._envs = stack, len(keys)
        # SB3's wrappers are built for their number of envs, so copies come in groups of that many.
        self._size = next((w.num_envs for w in stack.vector if not normalises(w)), 0)
        count = math.ceil(len(keys) / self._size) * self._size if self._size else len(keys)
        start = State(start.layout, start.stock, start.signals, start.period, keys)
        self._puppets = [_Puppet(stack, start.select([i % len(keys)])) for i in range(count)]
        self._wrapped = [stack.wrap(puppet)[-1] for puppet in self._puppets]
        if self._size:
            firsts = range(0, count, self._size)
            self._groups = [self._group(self._wrapped[i : i + self._size]) for i in firsts]
            self._observations = _joined([group.reset() for group in self._groups])
        else:
            self._see([env.reset()[0] for env in self._wrapped])

    def next_requests(self, act: Callable[[Any, int], Any]) -> Floats:
        """The next period's requests, (nodes, envs). `act` gives the model's actions."""
        # A wrapper that repeats actions plays several periods in one step.
        if not self._puppets[0].requests:
            self._step(act(self._observations, len(self._puppets)))
        if not all(puppet.requests for puppet in self._puppets):
            raise InputError("a wrapper steps the envs at different paces; remove it for grading")
        return np.hstack([puppet.requests.popleft() for puppet in self._puppets])[:, : self._envs]

    def _step(self, actions: Any) -> None:
        space = (self._groups if self._size else self._wrapped)[0].action_space
        actions = np.reshape(actions, (len(self._puppets), *space.shape))
        if self._size:
            steps = zip(self._groups, np.split(actions, len(self._groups)), strict=True)
            self._observations = _joined([group.step(part)[0] for group, part in steps])
        else:
            self._see([env.step(row)[0] for env, row in zip(self._wrapped, actions, strict=True)])

    def _see(self, rows: list[Any]) -> None:
        self._observations = stack_rows(self._wrapped[0].observation_space, rows)
        for wrapper in self._stack.vector:
            self._observations = normalise(wrapper, self._observations)

    def _group(self, envs: list[gym.Env[Any, Any]]) -> Any:
        from stable_baselines3.common.vec_env import DummyVecEnv

        group: Any = DummyVecEnv([partial(_same, env) for env in envs])
        for wrapper in self._stack.vector:
            inner, group = group, object.__new__(type(wrapper))
            shared = {id(wrapper.venv): inner, id(wrapper.class_attributes): {}}
            vars(group).update(copy.deepcopy(vars(wrapper), shared))
            if hasattr(type(wrapper), "normalize_obs"):
                group.training = False
        return group


def _same(env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    return env


def _joined(batches: list[Any]) -> Any:
    if isinstance(batches[0], dict):
        return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
    return np.concatenate(batches)
