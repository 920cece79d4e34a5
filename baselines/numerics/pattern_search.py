"""Minimising a cost that has no gradient, such as a simulated one."""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ...envs import progress
from ...envs.arrays import Floats

MAX_TRIALS = 2000  # after about this many, the best point so far is returned
ROUNDING = 1e-10  # a relative gain that does not count
_MAX_PAIRED = 5  # up to this many parameters, pairs of them also move together
_REFINEMENT = 64  # for continuous parameters, the first step over the last

Cost = Callable[[Floats], float]


def minimise(
    cost: Cost,
    start: ArrayLike,
    step: ArrayLike,
    *,
    whole: bool,
    lowest: ArrayLike = -np.inf,
) -> Floats:
    """A local minimum of a repeatable `cost`, in `whole` numbers or not, by pattern search.

    Moves begin at `step`, double while they pay, and halve otherwise.
    """
    known = cache(lambda point: cost(np.array(point)))

    def improves(trial: Floats, best: Floats) -> bool:
        found, least = known(tuple(trial)), known(tuple(best))
        return found < least - ROUNDING * abs(least)

    snap = np.rint if whole else np.asarray
    best = np.maximum(snap(np.atleast_1d(start).astype(float)), lowest)
    steps = np.broadcast_to(step, best.shape).astype(float)
    steps = np.maximum(np.rint(steps), 1.0) if whole else steps
    finest = np.ones_like(steps) if whole else steps / _REFINEMENT
    with progress.task("tuning") as update:
        while known.cache_info().misses < MAX_TRIALS:
            before = best
            for direction in _directions(len(best)):
                move = direction * steps
                while improves(trial := np.maximum(best + move, lowest), best):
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
