"""Exact grades for any policy: its cost, where it loses it, and the system as a Markov process."""

from .export import Mdp, export_mdp
from .values import action_values

__all__ = ["Mdp", "action_values", "export_mdp"]
