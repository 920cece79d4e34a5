"""The Gymnasium envs. Importing this package registers their ids."""

import gymnasium as gym

from .episodes import DEFAULT_INSTANCES
from .single import InventoryEnv
from .vector import MAX_EPISODE_STEPS, InventoryVectorEnv

__all__ = ["InventoryEnv", "InventoryVectorEnv"]

ENV_IDS = {kind: f"restock/{kind.title().replace('-', '')}-v0" for kind in DEFAULT_INSTANCES}

for _kind, _id in ENV_IDS.items():
    gym.register(
        _id,
        entry_point=f"{__name__}:InventoryEnv",
        vector_entry_point=f"{__name__}:InventoryVectorEnv",
        max_episode_steps=MAX_EPISODE_STEPS,
        kwargs={"kind": _kind},
    )
