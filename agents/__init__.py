"""What is learned: agents, the native SB3 `VecEnv`, and the grading of users' own models.

Torch and Stable-Baselines3 are imported on first use.
"""

from typing import TYPE_CHECKING, Any

from ..baselines import POLICY_KINDS
from .agent import Agent
from .foreign import as_policy
from .saving import load_agent
from .training import Diverged

if TYPE_CHECKING:
    from .sb3.vec_env import InventoryVecEnv

__all__ = ["Agent", "Diverged", "InventoryVecEnv", "as_policy", "load_agent"]

POLICY_KINDS.extend(
    __package__,
    {
        "ppo": ".sb3.on_policy:Ppo",
        "a2c": ".sb3.on_policy:A2c",
        "sac": ".sb3.off_policy:Sac",
        "td3": ".sb3.off_policy:Td3",
        "dqn": ".sb3.off_policy:Dqn",
        "pathwise": ".pathwise.agent:Pathwise",
        "rollout": ".rollout.agent:Rollout",
    },
)


def __getattr__(name: str) -> Any:
    if name == "InventoryVecEnv":
        from .sb3.vec_env import InventoryVecEnv

        return InventoryVecEnv
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
