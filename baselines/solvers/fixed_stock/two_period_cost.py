"""The expected cost of two periods, given the first shipments and the best second ones.

At a price q for the warehouse's stock R, retailer i would ask for X_i(q) = (level_i(q) - y_i +
D_i)+ in the second period. The best second shipments save the integral over q > 0 of
min(R, sum of X_i(q)), against shipping nothing. The X_i are independent, so the expectation over
all retailers' demand is one convolution for each price, however many retailers there are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ....envs import System
from ....envs.arrays import Array, Floats, Ints
from .fractiles import levels_at
from .problem import Period

_REACH = 7.0  # in normal scores
_MAX_KINKS = 8
_DAMPING = 1e-5  # over the lattice, so that what wraps round the transform has its square
_BLOCK = 2**18  # lattice points handled at once


@dataclass(frozen=True)
class TwoPeriods:
    """The problem from one state. Equal retailers get equal shipments, so they form one group.

    Attributes:
        first, second: The periods, with one entry for each group.
        counts, positions: Each group's size, and its members' net stock.
        group_of: Each retailer's group.
    """

    first: Period
    second: Period
    discount: float
    counts: Ints
    positions: Floats
    stock: float
    group_of: Ints

    @classmethod
    def of(cls, system: System, positions: Floats, stock: float) -> "TwoPeriods":
        """The problem of `system` from these stocks."""
        periods = [Period.of(system, t) for t in range(2)]
        traits = [row for p in periods for row in (p.laws, p.holding, p.shortage, p.unit_cost)]
        groups: dict[tuple[object, ...], int] = {}
        keys = zip(positions, *traits, strict=True)
        group_of = np.array([groups.setdefault(key, len(groups)) for key in keys])
        _, heads, counts = np.unique(group_of, return_index=True, return_counts=True)
        first, second = (period.select(heads) for period in periods)
        return cls(first, second, system.discount, counts, positions[heads], stock, group_of)

    @cached_property
    def edges(self) -> Floats:
        """The prices between which the levels are smooth."""
        gains, spans = self.second.gains, self.second.spans
        atoms = np.array([law.cdf(0.0) for law in self.second.laws])
        kinks = np.unique((gains - spans * atoms)[atoms > 1e-4])
        kinks = kinks[: len(kinks) if len(kinks) <= _MAX_KINKS else 0]  # many are each slight
        return np.unique(np.concatenate([[0.0], gains, gains - spans, kinks]))


class TwoPeriodCost:
    """The cost and its gradient in each group's shipment.

    Args:
        problem: The problem.
        nodes: Quadrature nodes between two of its `edges`, evenly spaced in normal scores.
        cells: Cells of the lattice for the convolutions. The error falls with their square.
    """

    def __init__(self, problem: TwoPeriods, nodes: int, cells: int) -> None:
        self.problem, self.nodes, self.cells = problem, nodes, cells
        scores = _REACH * ((2 * np.arange(nodes) + 1) / nodes - 1)
        density, widths = np.exp(-(scores**2) / 2), np.diff(problem.edges)
        prices = (problem.edges[:-1, None] + np.outer(widths, special.ndtr(scores))).ravel()
        self._weights = np.outer(widths, density / density.sum()).ravel()
        second = problem.second
        self._levels = levels_at(second.laws, second.gains, second.spans, prices)
        self._priced = prices > 0
        self._least = np.array([law.quantile(1e-13) for law in problem.first.laws])

    @property
    def work(self) -> int:
        """The number of lattice points in one evaluation."""
        return int(self._levels.size * self.cells)

    def __call__(self, shipments: Floats) -> tuple[float, Floats]:
        problem, first, second = self.problem, self.problem.first, self.problem.second
        counts, discount = problem.counts, problem.discount
        levels = problem.positions + shipments
        kept = max(problem.stock - float(counts @ shipments), 0.0)
        costs, slopes = first.unit_cost * shipments, first.unit_cost.copy()
        for g, (law, level) in enumerate(zip(first.laws, levels, strict=True)):
            costs[g] += first.holding[g] * (level - law.mean) + first.spans[g] * law.loss(level)
            slopes[g] += first.holding[g] - first.spans[g] * (1 - law.cdf(level))
            # The second period without shipments, on the same nodes, so that errors cancel.
            finite = np.isfinite(self._levels[g])
            gaps, weights = level - self._levels[g, finite], self._weights[finite]
            surplus = level - law.mean - second.laws[g].mean
            costs[g] += discount * (second.holding[g] * surplus + weights @ law.loss(gaps))
            slopes[g] += discount * (second.holding[g] - weights @ (1 - law.cdf(gaps)))
        unused, by_level, by_kept = self._unused(levels, kept)
        per_unit_kept = first.warehouse_holding + discount * (
            second.warehouse_holding - self._weights[self._priced].sum()
        )
        cost = counts @ costs + per_unit_kept * kept + discount * unused
        return float(cost), counts * (slopes - per_unit_kept + discount * (by_level - by_kept))

    def _unused(self, levels: Floats, kept: float) -> tuple[float, Floats, float]:
        """The integral of E (R - sum of X)+, and its slopes in one retailer's level and in R."""
        # X is a sure part, plus the excess of demand over a threshold.
        gaps = levels[:, None] - self._levels
        sure = np.maximum(self._least[:, None] - gaps, 0.0)
        room = kept - self.problem.counts @ sure
        thresholds = np.maximum(gaps, self._least[:, None])
        live = np.flatnonzero(self._priced & (room >= 0))
        total, by_level, by_kept = 0.0, np.zeros(len(levels)), 0.0
        size = max(_BLOCK // (len(levels) * self.cells), 1)
        for block in (live[start : start + size] for start in range(0, len(live), size)):
            value, by_threshold, by_room = self._shortfall(thresholds[:, block], room[block])
            weights = self._weights[block]
            total += float(weights @ value)
            by_level += np.where(sure[:, block] > 0, by_room, by_threshold) @ weights
            by_kept += float(weights @ by_room)
        return total, by_level, by_kept

    def _shortfall(self, thresholds: Floats, room: Floats) -> tuple[Floats, Floats, Floats]:
        """E (room - sum of (D - threshold)+)+ for each price, and its two kinds of slope.

        Each term is split between the neighbouring points of a lattice on [0, room], which keeps
        its mean. The slopes are exactly those of this approximation.
        """
        cells, counts = self.cells, self.problem.counts
        index = np.arange(cells + 1)
        step = room[:, None] / cells
        # Arrays are (groups, prices, lattice points). `below` is each term's cdf at the points.
        below = np.ones((*thresholds.shape, cells + 1))
        lattice = np.ones((*thresholds.shape, cells))  # the cdf's mean over each cell
        for g, law in enumerate(self.problem.first.laws):
            asks = np.isfinite(thresholds[g])
            points = thresholds[g, asks, None] + step[asks] * index
            below[g, asks] = law.cdf(points)
            lattice[g, asks] = 1 + np.diff(law.loss(points)) / np.maximum(step[asks], 1e-100)
        lattice = np.clip(lattice, below[..., :-1], below[..., 1:])
        # Sums are products of spectra. Leaving one retailer out gives the slope in its threshold.
        damping = _DAMPING ** (index[:-1] / cells)
        spectra = np.fft.rfft(np.diff(lattice, prepend=0.0) * damping, 2 * cells)
        others = np.fft.irfft(_leave_one_out(spectra, counts))[..., :cells] / damping
        fits = np.cumsum(others, axis=-1)[..., ::-1]  # P(the others leave room for each cell)
        share = (lattice[0] * fits[0]).mean(axis=-1)
        stretch = ((np.diff(index * below) - lattice) * fits).mean(axis=-1)
        return room * share, (np.diff(below) * fits).sum(axis=-1), share + counts @ stretch


def _leave_one_out(spectra: Array, counts: Ints) -> Array:
    """For each group, the product over all retailers but one of its members."""
    others = np.ones_like(spectra)
    for g in np.flatnonzero(counts > 1):
        others[g] = spectra[g] ** (counts[g] - 1)
    groups = others * spectra
    others[1:] *= np.cumprod(groups[:-1], axis=0)
    others[:-1] *= np.cumprod(groups[:0:-1], axis=0)[::-1]
    return others
