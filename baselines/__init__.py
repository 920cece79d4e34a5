"""What theory says: exact optima, bounds, and classical and robust policies."""

from .exact import Mdp, action_values, evaluate, export_mdp, regret
from .kinds import POLICY_KINDS, make_policy
from .optimal import Solution, TooLarge, Unsolvable, solve

__all__ = [
    "POLICY_KINDS",
    "Mdp",
    "Solution",
    "TooLarge",
    "Unsolvable",
    "action_values",
    "evaluate",
    "export_mdp",
    "make_policy",
    "regret",
    "solve",
]
