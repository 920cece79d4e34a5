"""Exact grades for any policy: its cost, where it loses it, and the system as a Markov process."""

from .evaluation import evaluate
from .export import Mdp, export_mdp
from .values import action_values, regret

__all__ = ["Mdp", "action_values", "evaluate", "export_mdp", "regret"]
