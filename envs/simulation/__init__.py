"""Policies, and their evaluation by simulation."""

from .evaluation import Evaluation
from .policy import Policy
from .sampling import simulate

__all__ = ["Evaluation", "Policy", "simulate"]
