"""Exact optima, and bounds where they are out of reach."""

from ..numerics.limits import TooLarge, Unsolvable
from .solution import Answer, Method, Solution
from .solving import SOLVERS, solve

__all__ = ["SOLVERS", "Answer", "Method", "Solution", "TooLarge", "Unsolvable", "solve"]
