"""What theory says: exact optima, bounds, and classical and robust policies."""

from .exact import evaluate
from .kinds import POLICY_KINDS, make_policy
from .optimal import Solution, TooLarge, Unsolvable, solve

__all__ = [
    "POLICY_KINDS",
    "Solution",
    "TooLarge",
    "Unsolvable",
    "evaluate",
    "make_policy",
    "solve",
]
