"""The wrappers between a restock env and a user's model, copied so that grading changes none."""

import copy
import re
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from ..envs import InputError, InventoryEnv
from ..envs.environments.sources import interface_of

# Library wrappers that change neither observations nor actions.
_TRANSPARENT = frozenset(
    [
        "ClipReward",
        "HumanRendering",
        "Monitor",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
        "TimeLimit",
        "TransformReward",
        "VecCheckNan",
        "VecMonitor",
        "VecVideoRecorder",
        "DictInfoToList",
    ]
)
_LIBRARIES = ("gymnasium.", "stable_baselines3.")


class Stack:
    """An env's wrappers that matter to a model, from the inside out, with frozen statistics.

    Attributes:
        interface: That of the restock env within.
        single, vector: The wrappers of one env; and SB3's and Gymnasium's wrappers of a batch.
        observation_space: What the model sees of one env.
        is_map: Whether every wrapper presents itself as a map of observations or of actions.
        is_known: Whether every wrapper is certain to be one.
    """

    def __init__(self, env: Any) -> None:
        self.interface = interface_of(env)
        self.observation_space = getattr(env, "single_observation_space", None) or getattr(
            env, "observation_space", self.interface.make_observation_space()
        )
        self.vector: list[Any] = []
        while "venv" in getattr(env, "__dict__", ()) or isinstance(env, gym.vector.VectorWrapper):
            self.vector.insert(0, env)
            env = vars(env).get("venv") or env.env
        if "envs" in getattr(env, "__dict__", ()):
            env = env.envs[0]
        elif hasattr(env, "remotes"):
            _check_remote(env)
        self.single: list[Any] = []
        while isinstance(env, gym.Wrapper):
            self.single.insert(0, env)
            env = env.env
        self.single = list(filter(_matters, self.single))
        self.vector = list(filter(_matters, self.vector))
        for wrapper in self.vector:
            if isinstance(wrapper, gym.vector.VectorWrapper) and not normalises(wrapper):
                raise InputError(
                    f"cannot grade through the vector wrapper {type(wrapper).__name__}; pass a "
                    "single env with the same wrapper, or a function that applies it"
                )
        self._maps = self.wrap(InventoryEnv(**self.interface.arguments()))[1:]
        maps = [normalises(w) or _is_map(w) for w in self.single + self.vector]
        self.is_map, self.is_known = all(maps), all(map(normalises, self.single + self.vector))

    def wrap(self, base: gym.Env[Any, Any]) -> list[Any]:
        """`base`, and then a copy of each single-env wrapper around it."""
        envs: list[Any] = [base]
        for wrapper in self.single:
            inner = {id(wrapper.env): envs[-1], id(wrapper.unwrapped): base}
            inner |= {id(old): new for old, new in zip(self.single, envs[1:], strict=False)}
            envs.append(copy.deepcopy(wrapper, inner))
            if hasattr(type(wrapper), "update_running_mean"):
                envs[-1].update_running_mean = False
        return envs

    def observations(self, batch: Any) -> Any:
        """A batch of the restock env's observations, as the model sees them."""
        for wrapper in self._maps + self.vector:
            if normalises(wrapper):
                batch = normalise(wrapper, batch)
            elif isinstance(wrapper, gym.ObservationWrapper):
                is_array = isinstance(batch, np.ndarray)
                rows = batch if is_array else iterate(_batched(wrapper.env), batch)
                seen = [wrapper.observation(row) for row in rows]
                batch = stack_rows(wrapper.observation_space, seen)
        return batch

    def actions(self, batch: Any, envs: int) -> Any:
        """A batch of the model's actions, as the restock env gets them."""
        for wrapper in reversed(self._maps):
            if isinstance(wrapper, gym.ActionWrapper):
                rows = np.reshape(batch, (envs, *(wrapper.action_space.shape or ())))
                batch = np.array([wrapper.action(row) for row in rows])
        return batch


def _from_library(wrapper: Any, *names: str) -> bool:
    return type(wrapper).__module__.startswith(_LIBRARIES) and type(wrapper).__name__ in names


def _matters(wrapper: Any) -> bool:
    rewards_only = _keeps_loop_of(wrapper, gym.RewardWrapper)
    return not (_from_library(wrapper, *_TRANSPARENT) or rewards_only)


def normalises(wrapper: Any) -> bool:
    """Whether `wrapper` is one of the libraries' running normalisers of observations."""
    return _from_library(wrapper, "VecNormalize", "NormalizeObservation")


def _keeps_loop_of(wrapper: Any, base: Any) -> bool:
    """Whether `wrapper` is a `base` with that class's own `step` and `reset`."""
    own = type(wrapper)
    return isinstance(wrapper, base) and (own.step, own.reset) == (base.step, base.reset)


def _is_map(wrapper: Any) -> bool:
    return any(
        _keeps_loop_of(wrapper, base) for base in (gym.ObservationWrapper, gym.ActionWrapper)
    )


def normalise(wrapper: Any, batch: Any) -> Any:
    """What a normaliser gives, without updating its statistics."""
    if hasattr(wrapper, "normalize_obs"):
        return wrapper.normalize_obs(batch)
    statistics = wrapper.obs_rms
    scaled = (batch - statistics.mean) / np.sqrt(statistics.var + wrapper.epsilon)
    return scaled.astype(np.float32)


def _batched(env: gym.Env[Any, Any]) -> gym.Space[Any]:
    return gym.vector.utils.batch_space(env.observation_space, 1)


def stack_rows(space: gym.Space[Any], rows: list[Any]) -> Any:
    """Single observations of `space` as a batch."""
    if isinstance(space, gym.spaces.Box):
        return np.array(rows, dtype=space.dtype)
    empty: Any = create_empty_array(space, len(rows))
    return concatenate(space, rows, empty)


def _check_remote(venv: Any) -> None:
    """Wrappers in other processes cannot be copied, so there must be none that matters."""
    names = re.findall(r"<(\w+)", venv.env_method("__str__", indices=0)[0])
    hidden = [name for name in names[: names.index("InventoryEnv")] if name not in _TRANSPARENT]
    if hidden:
        raise InputError(
            f"cannot copy the wrapper {hidden[0]} out of a subprocess; give the model the same "
            "env in a DummyVecEnv, with model.set_env"
        )
