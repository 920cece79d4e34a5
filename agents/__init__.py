"""What is learned: agents, and the native SB3 `VecEnv`.

Torch and Stable-Baselines3 are imported on first use.
"""

from typing import TYPE_CHECKING, Any

from ..baselines.policies.external.grading import as_policy
from .agent import Agent
from .loading import load_agent
from .training import Diverged

if TYPE_CHECKING:
    from .sb3.vec_env import InventoryVecEnv

__all__ = ["Agent", "Diverged", "InventoryVecEnv", "as_policy", "load_agent"]


def __getattr__(name: str) -> Any:
    if name == "InventoryVecEnv":
        from .sb3.vec_env import InventoryVecEnv

        return InventoryVecEnv
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
