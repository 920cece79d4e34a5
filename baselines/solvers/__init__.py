"""Exact optima, and bounds where they are out of reach."""

from ..numerics.limits import TooLarge, Unsolvable
from .solution import Solution
from .solving import solve

__all__ = ["Solution", "TooLarge", "Unsolvable", "solve"]
