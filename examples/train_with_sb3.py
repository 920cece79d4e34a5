"""Train PPO with plain Stable-Baselines3, and grade it against the optimum."""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from restock.agents import InventoryVecEnv
from restock.experiments import compare


def main(steps=500_000):
    """The table of PPO and the best base-stock policy."""
    env = gym.make("restock/LostSales-v1", lead_time=2, shortage_cost=9)
    envs = VecNormalize(InventoryVecEnv(env, num_envs=128, detailed_info=False), gamma=0.95)
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=32,
        batch_size=1024,
        n_epochs=4,
        gamma=0.95,
        learning_rate=lambda remaining: 3e-3 * max(remaining, 0),
        policy_kwargs={"net_arch": [32, 32], "log_std_init": -1},
        seed=0,
    )
    model.learn(steps)
    # The model is graded behind its own normaliser, with frozen statistics.
    return compare(env, {"my ppo": model, "rule": "base-stock"}, paths=100)


if __name__ == "__main__":
    print(main()[["policy", "cost", "gap_percent", "exact"]])
