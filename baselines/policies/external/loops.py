"""A running copy of a user's env and wrappers, on the random streams of a simulation."""

from collections import deque
from functools import cache, partial
from typing import Any

import gymnasium as gym
import numpy as np

from ....envs import InputError, InventoryEnv, State
from ....envs.arrays import Array, Floats
from ....envs.dynamics.simulator import Simulator
from ....envs.environments.episodes import Episodes
from ....envs.streams import derive_seed
from .batches import stacked
from .copying import Recipe, duplicate, rebuilt, replaced_by, same
from .generators import reseed
from .libraries import freeze, limits_time, looks_on, normalise, normalises
from .wrappers import Stack, own_attributes


class Puppet(InventoryEnv):
    """The copy of a restock env. It plays the system of a given state, from that state, but shows
    it as the original would.

    Attributes:
        played: For each period that is not yet collected, the stock and what was requested.
    """

    def begin(self, start: State) -> None:
        """Let the next `reset` go to `start`."""
        self._episodes = Episodes(self.interface, 1)
        self._episodes.simulator = Simulator(start.layout.system, np.zeros(1, dtype=np.uint64))
        self._cost_rows = list(start.layout.cost_rows.items())  # any may occur
        self._start, self.running = start, False
        self.played: deque[tuple[Floats, Floats]] = deque()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if self.running:
            raise InputError("a wrapper ends episodes early; remove it for grading")
        gym.Env.reset(self, seed=seed)
        return super().reset(options={"state": self._start})

    def step(self, action: Any) -> Any:
        state = self._episodes.simulator.state
        self.played.append((state.stock.copy(), self.interface.requests(action, state)))
        observation, reward, _, _, info = super().step(action)
        over, horizon = state.period + 1 == state.layout.last_period, state.layout.system.horizon
        self.running, terminated = not over, state.period + 1 == horizon
        return observation, reward, terminated, over and not terminated, info


@cache
def _puppet_class(kind: type) -> type:
    """A user's subclass keeps its own methods, around those of the puppet."""
    return Puppet if kind is InventoryEnv else type(kind.__name__, (kind, Puppet), {})


class _Clock(gym.wrappers.TimeLimit[Any, Any]):
    """A time limit that other wrappers can read, and that ends nothing."""

    _elapsed_steps: Any

    def step(self, action: Any) -> Any:
        self._elapsed_steps = (self._elapsed_steps or 0) + 1
        return self.env.step(action)


def copy_single(stack: Stack, model: Any = None) -> tuple[list[Any], Any, list[Any]]:
    """Copies of `stack.single` and of a `model` that may refer to it, and all the new objects."""
    base, *wrappers = stack.single
    kind: type = type(base)
    recipes = {id(base): rebuilt(_puppet_class(kind), own_attributes(base))}
    recipes |= {id(wrapper): _recipe(wrapper) for wrapper in wrappers}
    (layers, model), parts = duplicate((stack.single, model), recipes)
    for layer in layers:
        freeze(layer)
    return layers, model, parts


def _recipe(wrapper: Any) -> Recipe:
    attributes = dict(vars(wrapper))
    if looks_on(wrapper):
        return same, (attributes.get("venv") or wrapper.env,)
    if "class_attributes" in attributes:  # SB3's index of the class's members
        attributes["class_attributes"] = dict.fromkeys(wrapper.class_attributes)
    return rebuilt(_Clock if limits_time(wrapper) else type(wrapper), attributes)


class Loop:
    """A copy of a stack, and of a model if one is given, reset to `start`.

    Args:
        stack: What to copy.
        start: A state for each env, with its random streams.
        grouped: Whether the vector wrappers run too, on as many envs as they were built for.
            Otherwise there is one env, and they only normalise.
        model: What to copy along, so that any reference to the env leads to the copy.

    Attributes:
        observations: What the model sees now, as a batch.
        layers: The copies of `stack.layers`, with the first env's single ones.
        cut_short: Whether a wrapper has said that an episode is over, when it was not.
    """

    def __init__(self, stack: Stack, start: State, grouped: bool, model: Any = None) -> None:
        assert start.keys is not None
        self._stack, self._grouped, self.cut_short = stack, grouped, False
        self._seed = derive_seed(int(start.keys[0]), "wrappers") % 2**31
        copies = [copy_single(stack, None if grouped else model) for _ in range(start.envs)]
        self._envs = [layers[-1] for layers, _, _ in copies]
        self.puppets: list[Puppet] = [layers[0] for layers, _, _ in copies]
        for i, (layers, _, parts) in enumerate(copies):
            layers[0].begin(start.select([i]))
            reseed([*parts, layers[0].np_random], derive_seed(self._seed, f"env {i}"))
        self.layers, self.model, self._parts = copies[0]
        if grouped:
            self._group(model)
        self.reset()

    def _group(self, model: Any) -> None:
        batch, *wrappers = self._stack.vector
        makers: list[Any] = [partial(same, env) for env in self._envs]
        if isinstance(batch, gym.vector.VectorEnv):
            inner: Any = gym.vector.SyncVectorEnv(
                makers, autoreset_mode=batch.metadata["autoreset_mode"]
            )
        else:
            from stable_baselines3.common.vec_env import DummyVecEnv

            inner = DummyVecEnv(makers)
        pairs = zip([*self._stack.single, batch], [*self.layers, inner], strict=True)
        recipes = {id(old): replaced_by(new) for old, new in pairs}
        recipes |= {id(wrapper): _recipe(wrapper) for wrapper in wrappers}
        (layers, self.model), parts = duplicate((self._stack.vector, model), recipes)
        for layer in layers:
            freeze(layer)
        reseed(parts, derive_seed(self._seed, "batch"))
        self.layers, self._parts = self.layers + layers, self._parts + parts

    def reseed(self, seed: int) -> None:
        """Put the first env's generators, also any that are new, on the streams of `seed`."""
        held = [value for layer in self.layers for value in vars(layer).values()]
        reseed(self._parts + held, seed)

    def reset(self) -> None:
        """Start an episode."""
        env = self.layers[-1]
        if not self._grouped or isinstance(env, gym.vector.VectorEnv):
            self._see(env.reset(seed=self._seed)[0])
        else:
            env.seed(self._seed)
            self._see(env.reset())

    def step(self, actions: Array) -> None:
        """Take a batch of actions."""
        observations, _, *ends, _ = self.layers[-1].step(actions if self._grouped else actions[0])
        if self.puppets[0].running and any(end[0] if self._grouped else end for end in ends):
            self.cut_short = True
        self._see(observations)

    def masks(self) -> Array:
        """The actions that are allowed now, (envs, choices)."""
        if self._grouped and hasattr(self.layers[-1], "env_method"):
            return np.array(self.layers[-1].env_method("action_masks"))
        return np.array([env.get_wrapper_attr("action_masks")() for env in self._envs])

    def _see(self, observations: Any) -> None:
        if not self._grouped:
            observations = stacked(self._envs[0].observation_space, [observations])
            for wrapper in filter(normalises, self._stack.vector):
                observations = normalise(wrapper, observations)
        self.observations = observations
