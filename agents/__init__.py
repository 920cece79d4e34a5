"""What is learned: agents, the native SB3 `VecEnv`, and the grading of users' own models.

Torch and Stable-Baselines3 are imported on first use.
"""

from typing import TYPE_CHECKING, Any

from ..baselines import POLICY_KINDS
from .agent import Agent
from .foreign import as_policy

if TYPE_CHECKING:
    from .sb3.vec_env import InventoryVecEnv

__all__ = ["Agent", "InventoryVecEnv", "as_policy"]

POLICY_KINDS.extend(__package__, {"ppo": ".sb3.ppo:Ppo"})


def __getattr__(name: str) -> Any:
    if name == "InventoryVecEnv":
        from .sb3.vec_env import InventoryVecEnv

        return InventoryVecEnv
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
