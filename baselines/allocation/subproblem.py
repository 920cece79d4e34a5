"""Benders' subproblem: the demand in the uncertainty set that calls for the most shipping.

A *pattern* gives each retailer the period of its last shipment, counted from 0. The demand of the
periods before must be replaced, so that is the demand which the worst case makes large.
"""

import math
from abc import ABC, abstractmethod
from itertools import combinations_with_replacement

import numpy as np

from ...envs.arrays import Floats, Ints
from ..numerics.highs import Programme
from .robust_model import RobustModel

_BLOCK = 2**20  # entries in the arrays for one block of patterns


class Subproblem(ABC):
    """Finds worst patterns. What it learns holds in every state, and is kept for the next."""

    def __init__(self, model: RobustModel) -> None:
        self.model = model
        self._lp = Programme()
        self._shocks = _add_uncertainty_set(self._lp, model)

    def worst(self, gains: Floats, room: float, deadline: float) -> tuple[float, Ints]:
        """A pattern's gains plus its deviation, and the pattern.

        It is the worst of all, unless it exceeds `room`. `gains` is (periods - 1, retailers).
        """
        # Twins' gains differ by a constant, so the later periods can go to the larger gains.
        order = np.arange(gains.shape[1])
        for twins in self.model.twins:
            order[twins] = twins[np.argsort(-gains[0, twins], kind="stable")]
        padded = np.vstack([np.zeros(len(order)), gains[:, order]])
        total, last = self._worst_falling(padded, room, deadline)
        return total, last[np.argsort(order)]

    @abstractmethod
    def _worst_falling(self, gains: Floats, room: float, deadline: float) -> tuple[float, Ints]:
        """`worst`, among patterns that never rise from twin to twin; `gains` has all periods."""

    def deviation(self, last: Ints, deadline: float) -> float:
        """The most that the demand to be replaced can exceed its mean: the last term of (10)."""
        columns, sds = np.hstack(self._shocks), np.hstack(_exposures(self.model, last))
        self._lp.set_costs(columns, -sds / (sds.max() or 1.0))
        return float((sds * self._lp.solve(deadline)[columns]).sum())


def _exposures(model: RobustModel, last: Ints) -> tuple[Floats, Floats]:
    """What a shock of delta adds to a pattern's shipments, by period and retailer or region."""
    counted = model.delta * (np.arange(len(model.mean) - 1)[:, None] < last[..., None, :])
    counts = np.stack([counted[..., group].sum(axis=-1) for group in model.members], axis=-1)
    return model.sd[:-1] * counted, model.regional_sd[:-1] * counts


def _depth(model: RobustModel) -> int:
    """How many deltas below 0 a shock need ever go. The paper's set has no such limit.

    A lower shock leaves all later partial sums negative, so it can be raised at no loss.
    """
    return len(model.mean) - 2


def _add_uncertainty_set(programme: Programme, model: RobustModel) -> tuple[Ints, Ints]:
    """The shocks of retailers and regions in units of delta, for all periods but the last."""
    periods, depth = len(model.mean) - 1, _depth(model)
    local = programme.columns((periods, len(model.regions)), -depth, 1.0)
    regional = programme.columns((periods, len(model.members)), -depth, 1.0)
    pools = [local[:, group] for group in model.members]
    for pool in [*pools, regional] if model.regional_sd.any() else pools:
        size = pool.shape[1]
        for t in range(1, periods + 1):
            # Lemma 5: no n partial sums add up to more than n alpha + sum of beta.
            for n in range(1, size + 1):
                alpha = programme.columns((1,), 0.0, np.inf)[0]
                betas = programme.columns((size,), 0.0, np.inf)
                programme.at_most([alpha, *betas], [n] + [1] * size, math.sqrt(n * t))
                for shocks, beta in zip(pool[:t].T, betas, strict=True):
                    programme.at_most([*shocks, alpha, beta], [1] * t + [-1, -1], 0.0)
    return local, regional


class MilpSubproblem(Subproblem):
    """The MILP of proposition 16, with the products of pattern and shock in place of its big M."""

    def __init__(self, model: RobustModel) -> None:
        super().__init__(model)
        self._milp = milp = Programme()
        local, regional = _add_uncertainty_set(milp, model)
        # 1 where the retailer's last shipment comes after this period.
        self._later = later = milp.columns(local.shape, 0.0, 1.0, whole=True)
        # A switch that is off stays off in later periods, and for later twins.
        for chain in (later, *(later.T[twins] for twins in model.twins)):
            for before, after in zip(chain[:-1].flat, chain[1:].flat, strict=True):
                milp.at_most([after, before], [1, -1], 0.0)
        depth, counted, sds = _depth(model), [], []
        for shocks, sd in (
            (local, model.sd[:-1]),
            (regional[:, model.regions], model.regional_sd[:-1, model.regions]),
        ):
            for shock, switch in zip(shocks[sd > 0], later[sd > 0], strict=True):
                counted.append(product := milp.columns((1,), -depth, 1.0)[0])
                milp.at_most([product, switch], [1, -1], 0.0)
                milp.at_most([product, shock, switch], [1, -1, depth], depth)
            sds.append(model.delta * sd[sd > 0])
        self._columns = np.array([*later.flat, *counted])
        self._sds = np.concatenate(sds)
        # The patterns met so far and their deviations, which are tried before the MILP.
        self._patterns = np.zeros((1, len(model.regions)), dtype=np.int64)
        self._deviations = np.zeros(1)

    def _worst_falling(self, gains: Floats, room: float, deadline: float) -> tuple[float, Ints]:
        retailers = np.arange(gains.shape[1])
        known = gains[self._patterns, retailers].sum(axis=1) + self._deviations
        if known.max() > room:
            return float(known.max()), self._patterns[known.argmax()]
        # A choice that no deviation could make good is as bad as any worse one, and scales better.
        hopeless = -self.model.deviations.sum(axis=0) - self.model.scale
        steps = np.diff(np.maximum(gains, hopeless), axis=0)
        costs = -np.concatenate([steps.ravel(), self._sds])
        self._milp.set_costs(self._columns, costs / (np.abs(costs).max() or 1.0))
        last = np.rint(self._milp.solve(deadline)[self._later].sum(axis=0)).astype(np.int64)
        deviation = self.deviation(last, deadline)  # free of the MILP's tolerances
        if not (self._patterns == last).all(axis=1).any():
            self._patterns = np.vstack([self._patterns, last])
            self._deviations = np.append(self._deviations, deviation)
        return float(gains[last, retailers].sum() + deviation), last


def count_patterns(model: RobustModel, periods: int) -> int:
    """How many patterns `ListedSubproblem` holds with so many periods to go."""
    return math.prod(math.comb(len(twins) + periods - 1, len(twins)) for twins in model.twins)


class ListedSubproblem(Subproblem):
    """Looks through all patterns. Each deviation is an overestimate until it comes out worst."""

    def __init__(self, model: RobustModel) -> None:
        super().__init__(model)
        falling = range(len(model.mean))[::-1]
        self._choices = [
            np.array(list(combinations_with_replacement(falling, len(twins))))
            for twins in model.twins
        ]
        count = count_patterns(model, len(model.mean))
        blocks = np.array_split(np.arange(count), 1 + count * model.mean.size // _BLOCK)
        self._deviations = np.concatenate([self._overestimates(block) for block in blocks])
        self._solved = np.zeros(count, dtype=bool)

    def _worst_falling(self, gains: Floats, room: float, deadline: float) -> tuple[float, Ints]:
        sums = np.zeros(1)  # of each pattern's gains, in the order of `_patterns`' indices
        for twins, choices in zip(self.model.twins[::-1], self._choices[::-1], strict=True):
            sums = np.add.outer(gains[choices, twins].sum(axis=1), sums).ravel()
        totals = sums + self._deviations
        index = int(totals.argmax())
        while True:
            last = self._patterns(np.array(index))
            if not self._solved[index]:
                self._deviations[index], self._solved[index] = self.deviation(last, deadline), True
                totals[index] = sums[index] + self._deviations[index]
            total, index = float(totals[index]), int(totals.argmax())
            if total > room or total >= totals[index]:
                return total, last

    def _patterns(self, indices: Ints) -> Ints:
        last = np.empty((*indices.shape, len(self.model.regions)), dtype=np.int64)
        picks = np.unravel_index(indices, [len(choices) for choices in self._choices])
        for twins, choices, pick in zip(self.model.twins, self._choices, picks, strict=True):
            last[..., twins] = choices[pick]
        return last

    def _overestimates(self, indices: Ints) -> Floats:
        """Deviations if each period's partial sums could be at their worst, whatever the others."""
        local, regional = _exposures(self.model, self._patterns(indices))
        totals = np.zeros(len(indices))
        for sds in (*(local[..., group] for group in self.model.members), regional):
            _, periods, size = sds.shape
            # The part of the sds that never rises multiplies partial sums; the rest, one shock.
            falling = np.minimum.accumulate(sds, axis=1)
            ranked = np.sort(np.diff(falling, axis=1, append=0.0), axis=2)
            limits = np.sqrt(np.outer(np.arange(1, periods + 1), np.arange(size + 1)))  # sqrt(t n)
            shocks = np.diff(limits)
            totals += (sds - falling - ranked * shocks).sum(axis=(1, 2))
        return totals
