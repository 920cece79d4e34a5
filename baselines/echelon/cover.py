"""The demand that each echelon position must cover, and what one more unit there is worth."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ...envs import Law, System, TableLaw
from ...envs.arrays import Floats
from ...envs.demand.continuous import GammaLaw
from ...envs.dynamics import kernel, layout_of
from .serial import fractiles


class Newsvendor(NamedTuple):
    """One node's order in one period, seen as a newsvendor's.

    Attributes:
        law: The demand until the goods can have reached the customers.
        shortage: The customers' shortage cost, weighted by their demand.
        above, own, last: The holding costs of the supplier, the node and the customer-facing nodes.
    """

    law: Law
    shortage: float
    above: float
    own: float
    last: float

    @property
    def level(self) -> float:
        """Shang & Song's level: midway between two fractiles, which at a leaf are the same."""
        return _level(self)

    def worth(self, position: Floats) -> Floats:
        """What a further unit saves at `position`, against leaving it at the supplier."""
        covered = self.law.cdf(position)
        return np.asarray(self.shortage + self.above - (self.shortage + self.own) * covered)


def delays(system: System) -> list[int]:
    """The periods of demand that each node's own lead time adds to what it must cover."""
    return [node.lead_time + 1 if node.demand else max(node.lead_time, 1) for node in system.nodes]


def newsvendors(system: System) -> list[list[Newsvendor | None]]:
    """By period and node; None where an order cannot reach a customer within the horizon.

    The law is exact above a single leaf. Above several it is a gamma law in which the branches'
    deviations add up, since stock that has gone down one branch is of no use to another.
    """
    layout, horizon, delay = layout_of(system), system.horizon, delays(system)
    customers: list[list[int]] = [[] for _ in system.nodes]
    for i, supplier in enumerate(suppliers := system.suppliers):
        customers[supplier] += [i] * (supplier >= 0)
    demands = [
        [d for d, below in zip(system.demands, row, strict=True) if below]
        for row in layout.echelons[:, layout.leaves]
    ]
    varies = [any(demand.lists() for demand in served) for served in demands]
    holding = layout.rates[:, kernel.HOLDING] + layout.rates[:, kernel.TERMINAL]
    shortage = layout.rates[:, kernel.SHORTAGE] + layout.rates[:, kernel.TERMINAL_SHORTAGE]
    if system.echelon_costs:  # a unit counts in every echelon above it
        holding, shortage = holding @ layout.echelons, shortage @ layout.echelons

    @cache
    def totals(i: int, periods: int, start: int) -> list[Law]:
        return [demand.total(periods, start) for demand in demands[i]]

    found: dict[tuple[int, int], tuple[Newsvendor, int]] = {}  # with the periods that it covers
    for i in sorted(range(len(delay)), key=lambda i: -len(system.path(i))):
        for t in range(horizon or 1):
            ready = t + delay[i] if horizon else 0
            below = [found[j, ready] for j in customers[i] if (j, ready) in found]
            if not below and (customers[i] or (horizon and ready > horizon)):
                continue
            periods = delay[i] + (below[0][1] if below else 0)
            if len(demands[i]) == 1:
                law = totals(i, periods, t * varies[i])[0]
            else:
                own = totals(i, delay[i], t * varies[i])
                mean = sum(law.mean for law in own) + sum(b.law.mean for b, _ in below)
                variance = sum(law.variance for law in own) + sum(b.law.sd for b, _ in below) ** 2
                law = _by_moments(mean, variance)
            then = max(ready - 1, 0)
            costs = np.array([shortage[then, i], holding[then, i]])
            if below:
                weights = [b.law.mean + 1e-12 for b, _ in below]
                costs = np.average([(b.shortage, b.last) for b, _ in below], 0, weights)
            above = holding[then, suppliers[i]] if suppliers[i] >= 0 else 0.0
            found[i, t] = Newsvendor(law, costs[0], above, holding[then, i], costs[1]), periods
    return [
        [found[i, t][0] if (i, t) in found else None for i in range(len(delay))]
        for t in range(horizon or 1)
    ]


@lru_cache(maxsize=4096)
def _by_moments(mean: float, variance: float) -> Law:
    return GammaLaw(mean, math.sqrt(variance)) if variance > 0 else TableLaw([mean], [1])


@lru_cache(maxsize=4096)
def _level(view: Newsvendor) -> float:
    return float(view.law.quantile(fractiles(*view[1:])).mean())
