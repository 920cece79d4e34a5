"""Exact optima, and bounds where they are out of reach."""

from .solution import Solution, TooLarge, Unsolvable
from .solving import solve

__all__ = ["Solution", "TooLarge", "Unsolvable", "solve"]
