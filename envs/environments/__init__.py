"""The Gymnasium envs."""

from .single import InventoryEnv
from .single import make_env as make_env
from .vector import InventoryVectorEnv

__all__ = ["InventoryEnv", "InventoryVectorEnv"]
