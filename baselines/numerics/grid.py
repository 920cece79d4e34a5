"""Functions of a stock level, tabulated on a grid and linear beyond it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...envs import Law
from ...envs.arrays import Floats

MARGIN = 2  # a grid's points beyond each end of what it covers, which give the slopes there
_TIE = 1e-13  # of a table's largest value: what rounding may have added to any other
_DIRECT = 2_000_000  # products up to which a convolution needs no transform


class Masses(NamedTuple):
    """A law on a grid: the probabilities of `first`, `first` + 1, ... steps."""

    first: int
    probabilities: Floats

    @classmethod
    def of(cls, law: Law, step: float, tail: float = 1e-13) -> "Masses":
        """`law`, with each value split between its neighbours so that the mean is kept."""
        table = law.on_lattice(step, tail)
        steps = np.rint(table.values / step).astype(np.int64)
        mass = np.bincount(steps - steps[0], table.probabilities)
        return cls(int(steps[0]), np.asarray(mass, dtype=np.float64))

    def plus(self, other: "Masses") -> "Masses":
        """The law of the sum."""
        mass = convolve(self.probabilities, other.probabilities)
        kept = np.flatnonzero(mass > 1e-15 * mass.max())
        mass = np.maximum(mass[kept[0] : kept[-1] + 1], 0.0)
        return Masses(self.first + other.first + int(kept[0]), mass / mass.sum())

    @property
    def mean(self) -> float:
        """In steps."""
        return self.first + float(self.probabilities @ np.arange(len(self.probabilities)))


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

    def expect(self, values: Floats, demand: Masses) -> Floats:
        """E f(y - demand) at each point y, for the function f that `values` tabulates."""
        if (rise := -demand.first) > 0:  # negative demand reaches above the grid
            above = values[-1] + (values[-1] - values[-2]) * np.arange(1, rise + 1)
            return self.expect(np.append(values, above), demand._replace(first=0))[rise:]
        # Without its linear part f is 0 below the grid, so the convolution needs no padding.
        slope, steps = values[1] - values[0], np.arange(len(values))
        expected: Floats = values[0] + slope * (steps - demand.mean)
        if (reach := len(values) - demand.first) > 0:
            rest = (values - values[0] - slope * steps)[:reach]
            expected[demand.first :] += convolve(rest, demand.probabilities[:reach])[:reach]
        return expected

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


def convolve(left: Floats, right: Floats) -> Floats:
    """The full convolution."""
    if len(left) * len(right) <= _DIRECT or min(len(left), len(right)) <= 100:
        return np.asarray(np.convolve(left, right), dtype=np.float64)
    size = len(left) + len(right) - 1
    padded = 2 ** size.bit_length()
    return np.fft.irfft(np.fft.rfft(left, padded) * np.fft.rfft(right, padded), padded)[:size]


def renew(costs: Floats, weights: Floats) -> Floats:
    """The solution of v[i] = costs[i] + sum over d of weights[d] v[i - d], with v = 0 below 0."""
    from scipy.signal import lfilter

    values = np.zeros(len(costs))
    if len(rest := np.trim_zeros(costs, "f")):
        feedback = -weights[: len(rest)]
        feedback[0] += 1
        values[-len(rest) :] = lfilter([1.0], feedback, rest)
    return values
