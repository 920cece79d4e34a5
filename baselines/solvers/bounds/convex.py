"""Convex functions of stock that are linear between lattice points, held by their slopes."""

from typing import NamedTuple

import numpy as np

from ....envs.arrays import Floats
from .lattice import Mass, convolve


class Convex(NamedTuple):
    """A convex function f.

    Attributes:
        at_zero: f(0).
        slopes: Entry j is the slope from j - 1 steps to j steps. The first holds for all stock
            below zero and the last for all above, so cutting `slopes` short can only lower f.
        step: The lattice's step.
    """

    at_zero: float
    slopes: Floats
    step: float

    def at(self, stock: float) -> float:
        """f(stock)."""
        cells = min(max(int(stock // self.step), 0), len(self.slopes) - 1)
        slope = self.slopes[min(cells + 1, len(self.slopes) - 1) if stock > 0 else 0]
        passed = self.step * self.slopes[1 : cells + 1].sum()
        return float(self.at_zero + passed + slope * (stock - cells * self.step))

    def after(self, demand: Mass, weight: float = 1.0) -> "Convex":
        """y -> `weight` E f(y - demand), less the most that the lattice can have added to it."""
        left, size = self.slopes[0], len(self.slopes)
        slopes = np.full(size, left)
        if (reach := size - demand.first) > 0:
            rise = convolve(self.slopes[:reach] - left, demand.probabilities[:reach])
            slopes[demand.first + 1 :] += rise[1:reach]
        at_zero = self.at_zero - left * demand.mean - (self.slopes[-1] - left) * demand.error
        return Convex(weight * at_zero, weight * slopes, self.step)

    def resized(self, size: int) -> "Convex":
        """The function with `size` slopes."""
        slopes = np.full(size, self.slopes[-1])
        slopes[: len(self.slopes)] = self.slopes[:size]
        return Convex(self.at_zero, slopes, self.step)

    def least_above(self) -> "Convex":
        """x -> the least f(y) over y >= x. The last slope must not be negative."""
        fall = self.step * np.minimum(self.slopes[1:], 0.0).sum()
        return Convex(self.at_zero + fall, np.maximum(self.slopes, 0.0), self.step)

    def minimiser(self, tolerance: float) -> float:
        """The least y from which the slope is above `-tolerance`; it may be infinite either way."""
        if self.slopes[-1] < -tolerance:
            return np.inf
        first = int((self.slopes >= -tolerance).argmax())
        return (first - 1) * self.step if first else -np.inf
