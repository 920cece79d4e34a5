"""The Gymnasium envs. Importing this package registers their ids."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from ..systems import System, make_system
from ..validation import InputError, shown
from .episodes import DEFAULT_INSTANCES
from .interface import Interface
from .scales import Scales, scales_of
from .single import InventoryEnv
from .vector import MAX_EPISODE_STEPS, InventoryVectorEnv

__all__ = [
    "ENV_IDS",
    "Interface",
    "InventoryEnv",
    "InventoryVectorEnv",
    "Scales",
    "interface_of",
    "scales_of",
    "system_of",
]

ENV_IDS = {kind: f"restock/{kind.title().replace('-', '')}-v0" for kind in DEFAULT_INSTANCES}

for _kind, _id in ENV_IDS.items():
    gym.register(
        _id,
        entry_point=f"{__name__}:InventoryEnv",
        vector_entry_point=f"{__name__}:InventoryVectorEnv",
        max_episode_steps=MAX_EPISODE_STEPS,
        kwargs={"kind": _kind},
    )


def interface_of(source: Any) -> Interface:
    """The interface of an env, however wrapped or batched; the default forms for a system."""
    if isinstance(source, Interface):
        return source
    if isinstance(source, System | str | Mapping):
        return Interface(make_system(source))
    base = getattr(source, "unwrapped", source)
    found = getattr(base, "interface", None)
    if found is None and hasattr(base, "has_attr") and base.has_attr("interface"):
        found = base.get_attr("interface", 0)[0]  # one of SB3's VecEnvs
    elif found is None and isinstance(base, gym.vector.SyncVectorEnv):
        return interface_of(base.envs[0])
    if not isinstance(found, Interface):
        problem = f"must be a restock env, a system or an instance's name, not {shown(source)}"
        raise InputError(problem, "system")
    return found


def system_of(source: Any) -> System:
    """The system of an env, or the one that a name or a table of keys describes."""
    if isinstance(source, System | str | Mapping):
        return make_system(source)
    return interface_of(source).system
