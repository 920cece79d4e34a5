"""The search by which policies tune their parameters."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ..envs import progress
from ..envs.arrays import Floats

_MAX_TRIALS = 2000  # after about this many, the best point so far is returned
_ROUNDING = 1e-12  # a relative gain that does not count
_MAX_PAIRED = 5  # up to this many parameters, pairs of them also move together
_REFINEMENT = 64  # for continuous parameters, the first step over the last


def minimise(
    cost: Callable[[Floats], float],
    start: ArrayLike,
    step: ArrayLike,
    *,
    whole: bool,
    lowest: ArrayLike = -np.inf,
    highest: ArrayLike = np.inf,
) -> Floats:
    """A local minimum of `cost` by pattern search. The search has no edge but the given limits.

    Args:
        cost: A repeatable function of the parameters, such as `tuning_cost` with a fixed seed.
        start: The first point.
        step: The first move of each parameter. Moves double while they pay, and halve otherwise.
        whole: Whether the parameters are whole numbers.
        lowest, highest: What the parameters can mean at all, such as 0 for an order.
    """
    known = cache(lambda point: cost(np.array(point)))

    def improves(trial: Floats, best: Floats) -> bool:
        found, least = known(tuple(trial)), known(tuple(best))
        return found < least - _ROUNDING * abs(least)

    snap = np.rint if whole else np.asarray
    best = np.clip(snap(np.atleast_1d(start).astype(float)), lowest, highest)
    steps = np.broadcast_to(step, best.shape).astype(float)
    steps = np.maximum(np.rint(steps), 1.0) if whole else steps
    finest = np.ones_like(steps) if whole else steps / _REFINEMENT
    with progress.task("tuning") as update:
        while known.cache_info().misses < _MAX_TRIALS:
            before = best
            for direction in _directions(len(best)):
                move = direction * steps
                while improves(trial := np.clip(best + move, lowest, highest), best):
                    best, move = trial, 2 * move
            if best is before:
                if (steps <= finest).all():
                    break
                steps = np.maximum(snap(steps / 2), finest)
            update(float((finest / steps).min()))
    return np.asarray(best)


def _directions(size: int) -> list[Floats]:
    axes = list(np.eye(size))
    if size <= _MAX_PAIRED:
        axes += [a + sign * b for a, b in combinations(list(axes), 2) for sign in (1, -1)]
    return [sign * axis for axis in axes for sign in (1, -1)]
