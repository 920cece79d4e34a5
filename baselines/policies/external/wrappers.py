"""A user's env, taken apart into the restock env within and the wrappers around it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import gymnasium as gym

from ....envs import InputError, InventoryEnv, InventoryVectorEnv, System
from ....envs.environments.interface import Interface
from ....envs.environments.sources import env_of, interface_of
from .libraries import from_library, keeps_loop_of, limits_time, matters, normalises
from .workers import first_env

_READERS = ("get_state", "action_masks")


@dataclass
class Stack:
    """The layers of an env, from the inside out. They are the user's own objects.

    Attributes:
        single: The restock env, then the wrappers of one env.
        vector: The vector env, then SB3's or Gymnasium's wrappers of a batch; or nothing.
        time_limit: The periods after which an episode is cut short.
    """

    single: list[Any]
    vector: list[Any]
    time_limit: int | None

    @property
    def interface(self) -> Interface:
        """That of the restock env within."""
        return interface_of(self.single[0])

    @property
    def layers(self) -> list[Any]:
        """Every env and wrapper."""
        return self.single + self.vector

    @property
    def changers(self) -> list[Any]:
        """The layers that may change observations or actions. A subclass of our env is one."""
        own = [] if keeps_loop_of(self.single[0], InventoryEnv) else self.single[:1]
        return own + list(filter(matters, self.single[1:] + self.vector[1:]))

    @property
    def names(self) -> str:
        """Those of the `changers`."""
        return ", ".join(type(layer).__name__ for layer in self.changers)

    @property
    def is_map(self) -> bool:
        """Whether every changer presents itself as a map of observations or of actions."""
        kinds = gym.ObservationWrapper, gym.ActionWrapper
        return all(normalises(layer) or keeps_loop_of(layer, *kinds) for layer in self.changers)

    @property
    def has_own_masks(self) -> bool:
        """Whether the user's code says which actions are allowed."""
        found = [getattr(layer, "action_masks", None) for layer in self.single]
        found.append(type(self.single[0]).action_masks)  # which `untouched` may hide
        ours = (None, InventoryEnv.action_masks, _refuse)
        return any(getattr(masks, "__func__", masks) not in ours for masks in found)

    def space(self, name: str) -> Any:
        """One env's `"observation"` or `"action"` space, as a model meets it."""
        return space_of((self.single + self.vector[1:])[-1], name)

    @contextmanager
    def untouched(self) -> Iterator[None]:
        """Refuse code that reads the user's own env, which stands still while copies run."""
        own = vars(self.single[0])
        added = [name for name in _READERS if own.setdefault(name, _refuse) is _refuse]
        try:
            yield
        finally:
            for name in added:
                del own[name]


def _refuse() -> NoReturn:
    raise InputError(
        "reads the env's state through a global name, which copies of the env cannot follow; use "
        "the observation, a wrapper's self.env, or an `action_masks` argument"
    )


def space_of(layer: Any, name: str) -> Any:
    """The `"observation"` or `"action"` space of one of a layer's envs."""
    prefix = "single_" if isinstance(layer, gym.vector.VectorEnv) else ""
    return getattr(layer, f"{prefix}{name}_space")


def own_attributes(env: Any) -> dict[str, Any]:
    """A restock env's attributes, without its episode and what `untouched` adds."""
    return {
        name: value
        for name, value in vars(env).items()
        if name != "_episodes" and value is not _refuse
    }


def vector_layers(env: Any) -> list[Any]:
    """The vector env within `env`, then its wrappers; or nothing, for a single env."""
    if not hasattr(env, "num_envs") or isinstance(env, gym.Env):
        return []
    inner = env.env if isinstance(env, gym.vector.VectorWrapper) else vars(env).get("venv")
    return [*vector_layers(inner), env]


def stack_of(source: Any) -> Stack:
    """The layers of an env, or of the env that an id, a system or a name stands for."""
    env = env_of(source)
    interface, vector, limits = interface_of(env), vector_layers(env), []
    if isinstance(env, Interface | System | str | Mapping):
        env = InventoryEnv(**interface.arguments())
    elif vector and from_library(vector[0], "DummyVecEnv", "SyncVectorEnv"):
        env = vector[0].envs[0]
    elif vector and from_library(vector[0], "SubprocVecEnv", "AsyncVectorEnv"):
        env = first_env(vector[0])
    elif vector and type(vector[0]).__module__.startswith(__name__.partition(".")[0] + "."):
        native = getattr(vector[0], "vector_env", vector[0])
        if isinstance(native, InventoryVectorEnv):
            options: dict[str, Any] = native.episode_options
            env = InventoryEnv(**interface.arguments(), **options)
            limits.append(native.max_episode_steps)
    single = [env]
    while isinstance(single[0], gym.Wrapper):
        single.insert(0, single[0].env)
    if not isinstance(single[0], InventoryEnv):
        raise InputError(
            f"cannot tell what {type(single[0]).__name__} does to observations and actions; pass "
            "a restock env in Gymnasium's or Stable-Baselines3's kinds of wrapper"
        )
    limits += [layer._max_episode_steps for layer in single if limits_time(layer)]
    return Stack(single, vector, min(filter(None, limits), default=None))
