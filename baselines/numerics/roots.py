"""Roots of rising functions, and sums that stand for expectations."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ...envs import InputError, Law, TableLaw
from ...envs.arrays import Floats

_DOUBLINGS = 200


def first_root(
    rising: Callable[[float], float], start: float, step: float, *, whole: bool = False
) -> float:
    """Where a function that never falls reaches 0; with `whole`, the least such whole number."""
    low = high = float(round(start)) if whole else start
    step = float(max(math.ceil(step), 1)) if whole else step or 1.0
    for _ in range(_DOUBLINGS):
        if rising(high) < 0:
            low, high = high, high + step
        elif rising(low) >= 0:
            low, high = low - step, low
        else:
            break
        step *= 2
    else:
        raise InputError("these values have no finite answer")
    if not whole:
        from scipy.optimize import brentq

        return float(brentq(rising, low, high, xtol=1e-13 * (high - low), maxiter=500))
    while low < (middle := (low + high) // 2) < high:
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return high


def outcomes(law: Law) -> tuple[Floats, Floats]:
    """Values and weights for expectations: a table's own, or a fine rule in the normal score."""
    if isinstance(law, TableLaw):
        return law.values, law.probabilities
    scores = np.linspace(-8, 8, 8001)
    weights = np.exp(-(scores**2) / 2)
    return law.quantile(special.ndtr(scores)), weights / weights.sum()
