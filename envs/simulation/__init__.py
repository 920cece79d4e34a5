"""Policies, and their evaluation by simulation."""

from .evaluation import Evaluation, Tally, mean_and_half_width
from .paths import Paths
from .policy import Policy
from .sampling import episode_length, simulate, tuning_cost

__all__ = [
    "Evaluation",
    "Paths",
    "Policy",
    "Tally",
    "episode_length",
    "mean_and_half_width",
    "simulate",
    "tuning_cost",
]
