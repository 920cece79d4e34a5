"""Relative value iteration with brackets, for average and discounted cost."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...envs import progress

PRECISION = 1e-8


class Brackets(NamedTuple):
    """Bounds on the optimal cost, and the sweeps that they took."""

    lower: float
    upper: float
    sweeps: int

    @property
    def middle(self) -> float:
        """The best estimate."""
        return (self.lower + self.upper) / 2


class Sweep(NamedTuple):
    """What one application of the Bellman operator T to the values V found."""

    least: float  # of TV - V over the states
    greatest: float
    at_start: float  # V at the initial state, before the sweep


def iterate(
    sweep: Callable[[float], Sweep], discount: float, max_sweeps: int, precision: float = PRECISION
) -> Brackets:
    """Sweep until the brackets meet, or `max_sweeps` is reached.

    For any V, the average cost lies between the least and the greatest of TV - V (Odoni 1969),
    and the discounted cost between those over 1 - discount, added to V (MacQueen 1966).

    Args:
        sweep: Moves V by the given share of TV - V, and may add any constant to it.
        discount: 1 for average cost.
        max_sweeps: The brackets are returned as they stand after this many.
        precision: The width, relative to the cost, at which to stop.
    """
    first_width = 0.0
    with progress.task("solving") as update:
        for count in range(1, max_sweeps + 1):
            # Moving only part of the way damps the oscillation of policies that cycle.
            lower, upper, at_start = sweep(0.95 if count <= 40 else 0.7)
            if discount < 1:
                lower, upper = (at_start + bound / (1 - discount) for bound in (lower, upper))
            width, goal = upper - lower, precision * abs(upper) + 1e-10
            if width <= goal:
                break
            first_width = max(first_width, width)
            update(math.log(first_width / width) / math.log(first_width / goal))
    return Brackets(float(lower), float(upper), count)


def sweep_limit(operations_per_sweep: float) -> int:
    """How many sweeps to allow: many for a small problem, whose chain may mix slowly."""
    return int(min(max(2e10 / max(operations_per_sweep, 1), 500), 50_000))
