"""Costs as functions of a stock level that are linear between lattice points, and beyond them.

A `Grid` holds such a function by its values, so it may have any shape, as under a fixed cost.
`Convex` holds one by its slopes, which are what marginal allocation sorts and compares, and which
differences of values would blur. Both take an expectation in the same way: the line that the
function follows at its lower end only shifts by the mean, and the rest is convolved.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...envs.arrays import Floats
from .lattice import LatticeDistribution

MARGIN = 2  # a grid's points beyond each end of what it covers, which give the slopes there
_TIE = 1e-13  # of a table's largest value: what rounding may have added to any other


class Grid:
    """The multiples of `step` that cover zero and [lowest, highest], with a margin."""

    def __init__(self, step: float, lowest: float, highest: float) -> None:
        self.step = step
        self.first = min(math.floor(lowest / step), 0) - MARGIN
        self.count = max(math.ceil(highest / step), 0) + MARGIN + 1 - self.first

    @property
    def points(self) -> Floats:
        """The stock levels."""
        return np.arange(self.first, self.first + self.count, dtype=np.float64) * self.step

    def expect(self, values: Floats, demand: LatticeDistribution) -> Floats:
        """E f(y - demand) at each point y, for the function f that `values` tabulates."""
        if (rise := -demand.first) > 0:  # negative demand reaches above the grid
            above = values[-1] + (values[-1] - values[-2]) * np.arange(1, rise + 1)
            raised = replace(demand, first=0, mean=demand.mean + rise * self.step)
            return self.expect(np.append(values, above), raised)[rise:]
        slope, steps = values[1] - values[0], np.arange(len(values))
        rest = demand.expect(values - values[0] - slope * steps)
        return np.asarray(values[0] + slope * (steps - demand.mean / self.step) + rest)

    def at(self, values: Floats, stock: ArrayLike) -> Floats:
        """The tabulated function at any `stock`, by linear interpolation."""
        steps = np.asarray(stock) / self.step - self.first
        below = np.clip(np.floor(steps), 0, self.count - 2).astype(np.int64)
        return np.asarray(values[below] + (steps - below) * (values[below + 1] - values[below]))


def tie(values: Floats) -> float:
    """The difference between two of `values` that rounding can explain."""
    return _TIE * float(np.abs(values).max())


def first_minimum(values: Floats) -> int:
    """The first index at which `values` is least, to within rounding."""
    return int(np.argmax(values <= values.min() + tie(values)))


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
        # The whole cells between 0 and `stock`, then the slope of the one in which it lies.
        cells = min(max(int(stock // self.step), 0), len(self.slopes) - 1)
        slope = self.slopes[min(cells + 1, len(self.slopes) - 1) if stock > 0 else 0]
        passed = self.step * self.slopes[1 : cells + 1].sum()
        return float(self.at_zero + passed + slope * (stock - cells * self.step))

    def after(self, demand: LatticeDistribution, weight: float = 1.0) -> "Convex":
        """y -> `weight` E f(y - demand), less the most that the lattice can have added to it."""
        left = self.slopes[0]
        slopes = left + demand.expect(self.slopes - left)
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
