"""The Rebalance bound of Jackson & Muckstadt (2015), section 5.2. It is not a feasible policy.

If stock could be moved between all locations at no cost before each period, a period's cost would
depend only on the total net stock, which no decision affects. Each period is then one allocation,
made here against the demand that is really simulated.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from ...envs import InputError, System, progress
from ...envs.arrays import Floats
from ...envs.demand.laws import Law, TableLaw, total
from ...envs.environments import system_of
from .fractiles import Fractiles
from .problem import Period, cost_misfit, initial_stocks

_BINS_PER_SD = 400
_MAX_BINS = 2**16
_TAIL = 1e-13


def rebalance_bound(system: Any) -> float:
    """A lower bound on the expected cost of every policy on an allocation system.

    Nothing is sampled, and each approximation errs downwards.
    """
    system = system_of(system)
    check_rebalances(system)
    positions, stock = initial_stocks(system)
    add = cache(_sum_from_below)
    past = TableLaw([0], [1])
    bound = 0.0
    with progress.task("the Rebalance bound") as update:
        for t, (period, floors) in enumerate(periods_and_floors(system)):
            totals = stock + positions.sum() - past.values
            costs = least_cost(period, floors, positions + stock, totals)
            bound += system.discount**t * max(float(costs @ past.probabilities), 0.0)
            if t + 1 < (system.horizon or 0):
                # In pairs, so that the tables stay small and equal retailers share the work.
                laws = list(period.laws)
                while len(laws) > 1:
                    laws = [add(*laws[i : i + 2]) for i in range(0, len(laws), 2)]
                past = _sum_from_below(past, laws[0])
            update((t + 1) / (system.horizon or 1))
    return bound


def check_rebalances(system: System) -> None:
    """Refuse a system for which Rebalance is not defined."""
    if (reason := cost_misfit(system, unit_cost=False)) is not None:
        raise InputError(f"the Rebalance bound {reason}", "system")


def periods_and_floors(system: System) -> Iterator[tuple[Period, Floats]]:
    """Each period, with the net stocks below which demand cannot yet have brought the retailers.

    Rebalancing keeps to them. Otherwise it could borrow without limit from a cheap retailer.
    """
    floors = initial_stocks(system)[0]
    for t in range(system.horizon or 0):
        period = Period.of(system, t)
        yield period, floors
        floors = floors - [law.quantile(1 - 1e-15) for law in period.laws]


def least_cost(period: Period, floors: Floats, ceilings: Floats, totals: Floats) -> Floats:
    """A bound, by duality, on the cost of the best split of each total net stock.

    Unit costs are charged on what the retailers get above their `floors`.
    """
    fractiles = Fractiles(period.laws, period.gains, period.spans)
    levels = np.clip(fractiles.levels, floors[:, None], ceilings[:, None])
    used = levels.sum(axis=0)
    costs = period.cost(levels, 0.0) + period.unit_cost @ (levels - floors[:, None])
    slopes = period.warehouse_holding - fractiles.prices
    # Each price gives a tangent; the best is one of those that touch next to the total.
    near = np.clip(np.searchsorted(used, totals) - np.arange(2)[:, None], 0, len(used) - 1)
    return np.asarray((costs[near] + slopes[near] * (totals - used[near])).max(axis=0))


def _sum_from_below(*laws: Law) -> TableLaw:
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
    length = sum(terms.shape[1] for terms in bins)
    size = 2 ** length.bit_length()
    mass, residual = np.fft.rfft(bins[0], size)
    for other_mass, other_residual in (np.fft.rfft(terms, size) for terms in bins[1:]):
        mass, residual = mass * other_mass, mass * other_residual + residual * other_mass
    return np.fft.irfft([mass, residual], size)[:, :length]
