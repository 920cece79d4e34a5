"""From whatever a user passes (an env, however wrapped, a system, a name) to what it describes."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from ..systems import System, make_system
from ..validation import InputError, shown
from .interface import Interface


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
