"""Laws of sums whose approximation can only lower a convex cost, as a lower bound needs."""

import math
from collections.abc import Sequence

import numpy as np

from ....envs.arrays import Floats
from ....envs.demand.laws import Law, TableLaw, total

_BINS_PER_SD = 400
_MAX_BINS = 2**16
_TAIL = 1e-13


def sum_from_below(*laws: Law) -> TableLaw:
    """A law with the mean of the sum, under which no convex function has a larger expectation.

    The terms are binned, and the sum is replaced by its mean given the sum of the bins' numbers.
    """
    sd = math.sqrt(sum(law.variance for law in laws))
    if sd == 0:
        return TableLaw([sum(law.mean for law in laws)], [1])
    tables = all(isinstance(law, TableLaw) and law.whole_units for law in laws)
    if tables and sd <= _BINS_PER_SD and isinstance(exact := total(laws), TableLaw):
        return exact
    ranges = [law.quantile(np.array([_TAIL, 1 - _TAIL])) for law in laws]
    step = max(sd / _BINS_PER_SD, sum(high - low for low, high in ranges) / _MAX_BINS)
    bins = [_binned(law, low, high, step) for law, (low, high) in zip(laws, ranges, strict=True)]
    mass, residual = _convolve(bins)
    kept = np.flatnonzero(mass > 1e-15)
    start = sum(low for low, _ in ranges)
    return TableLaw(start + step * kept + residual[kept] / mass[kept], mass[kept])


def _binned(law: Law, low: float, high: float, step: float) -> Floats:
    """For each bin, its probability, and that times its mean's distance from its centre."""
    centres = low + step * np.arange(math.ceil((high - low) / step) + 1)
    edges = centres[:-1] + step / 2
    above = np.concatenate([[1.0], 1 - law.cdf(edges), [0.0]])
    moment = np.concatenate([[law.mean - low], law.loss(edges) + (edges - low) * above[1:-1], [0]])
    mass = -np.diff(above)
    residual = -np.diff(moment) - (centres - low) * mass
    # Rounding errors must not move a bin's mean out of it. The last bin has no upper edge.
    residual[:-1] = np.clip(residual[:-1], -step / 2 * mass[:-1], step / 2 * mass[:-1])
    return np.array([mass, residual])


def _convolve(bins: Sequence[Floats]) -> Floats:
    """The rows of `_binned` for the sum of the terms."""
    length = sum(terms.shape[1] for terms in bins)
    size = 2 ** length.bit_length()
    mass, residual = np.fft.rfft(bins[0], size)
    for other_mass, other_residual in (np.fft.rfft(terms, size) for terms in bins[1:]):
        mass, residual = mass * other_mass, mass * other_residual + residual * other_mass
    return np.fft.irfft([mass, residual], size)[:, :length]
