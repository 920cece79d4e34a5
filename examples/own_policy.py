"""Write a policy as a plain function, grade it exactly, and see where it loses its cost."""

import gymnasium as gym
import numpy as np

from restock.baselines import regret
from restock.experiments import compare


def smoothed(observations):
    """Close half the distance to a position of 24. A row is (on hand, due next period)."""
    return np.maximum(24 - observations.sum(axis=1), 0) / 2


def main():
    """The table of the rule and two baselines, and the rule's worst states."""
    env = gym.make("restock/LostSales-v1", observation="units", action="units")
    table = compare(env, {"mine": smoothed, "rule": "base-stock", "capped": "capped-base-stock"})
    return table, regret(env, smoothed).head()


if __name__ == "__main__":
    table, worst = main()
    print(table[["policy", "cost", "gap_percent", "exact"]], worst, sep="\n\n")
