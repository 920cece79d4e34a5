"""The programs for the static, linear and truncated rules (See 2009: 3.9, 3.13 and 3.17)."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ....envs import System
from ....envs.arrays import Floats, Ints
from ....envs.dynamics import kernel
from ....envs.dynamics.layout import layout_of
from .conic import MinMax
from .events import events, support_cone
from .factors import FactorDemand, Shocks


@dataclass(frozen=True)
class Costs:
    """A single stage's data per period, with costs discounted to period 0.

    Attributes:
        price: Of a unit ordered, its time in transit included.
        holding, shortage: Terminal costs included.
        supplied: The initial stock, with what has arrived of the initial pipeline.
        sunk: The cost of the initial pipeline's time in transit.
    """

    lead_time: int
    price: Floats
    fixed: Floats
    holding: Floats
    shortage: Floats
    capacity: Floats
    supplied: Floats
    sunk: float

    @classmethod
    def of(cls, system: System) -> "Costs":
        """The data of a single stage that has a horizon."""
        layout, lead_time = layout_of(system), system.nodes[0].lead_time
        periods = np.arange(len(layout.rates))
        rates = layout.rates[:, :, 0].T
        paid = rates[: kernel.MAX_ORDER] * system.discount**periods
        transit, start = paid[kernel.TRANSIT], layout.initial_stock
        return cls(
            lead_time,
            paid[kernel.ORDERING] + [transit[t : t + lead_time].sum() for t in periods],
            paid[kernel.FIXED],
            paid[kernel.HOLDING] + paid[kernel.TERMINAL],
            paid[kernel.SHORTAGE] + paid[kernel.TERMINAL_SHORTAGE],
            rates[kernel.MAX_ORDER],
            np.cumsum(start)[np.minimum(periods, len(start) - 1)],
            float(sum(amount * transit[:due].sum() for due, amount in enumerate(start))),
        )


@dataclass(frozen=True)
class Rule:
    """Period t orders base[t] + weights[t] @ shocks, cut to between 0 and the capacity.

    Attributes:
        objective: The bound Z on its expected cost, for every law that fits the shocks.
    """

    base: Floats
    weights: Floats
    objective: float


def best_rule(
    kind: str, costs: Costs, demand: FactorDemand, shocks: Shocks, ordering: list[int]
) -> Rule:
    """The rule of this `kind` with the least bound, among those that order only in `ordering`."""
    return _Program(kind, costs, demand, shocks, ordering).solve()


class _Program:
    """An affine function of the shocks is a vector: its constant, then a weight for each shock.

    For the solver's sake, shocks are of size 1, quantities are in units of a typical shock, costs
    are near 1, and an order's unknowns are its distance from a guess.
    """

    def __init__(
        self, kind: str, costs: Costs, demand: FactorDemand, shocks: Shocks, ordering: list[int]
    ) -> None:
        self.kind, self.costs, self.demand, self.ordering = kind, costs, demand, ordering
        self.live = np.flatnonzero(shocks.sizes > 0)  # the periods that have a shock
        self.sizes = shocks.sizes[self.live]
        self.unit = float(max(self.sizes.max(initial=0), 1e-3 * demand.means.max())) or 1.0
        self.rate = float((costs.holding + costs.shortage).mean()) or 1.0
        scaled = shocks.select(self.live, self.sizes)
        self.events = cache(partial(events, scaled))
        self.support_cone = cache(partial(support_cone, scaled))

        lengths = [1 if kind == "static" else 1 + self._seen(t) for t in ordering]
        ends = np.cumsum([0, *lengths])
        self.unknowns = {t: np.arange(ends[i], ends[i + 1]) for i, t in enumerate(ordering)}
        self.guess = np.zeros(len(demand.means))
        self.guess[ordering] = demand.means[[t + costs.lead_time for t in ordering]]
        self.problem = MinMax(int(ends[-1]))

    def solve(self) -> Rule:
        costs, periods = self.costs, len(self.guess)
        for t in self.ordering:
            self._add_order(t)
        for t in range(periods):
            self._add_stock(t, 1.0, costs.holding[t] / self.rate)
            self._add_stock(t, -1.0, costs.shortage[t] / self.rate)
        x, value = self.problem.solve()

        base, weights = self.guess.copy(), np.zeros((periods, periods))
        for t, unknowns in self.unknowns.items():
            constant, *slopes = x[unknowns] * self.unit
            base[t] += constant
            weights[t, self.live[: len(slopes)]] = slopes / self.sizes[: len(slopes)]
        outside = costs.price @ self.guess + costs.fixed[self.ordering].sum() + costs.sunk
        return Rule(base, weights, float(value * self.unit * self.rate + outside))

    def _seen(self, period: int) -> int:
        """The number of shocks that come before `period`."""
        return int(np.searchsorted(self.live, period))

    def _add_order(self, period: int) -> None:
        unknowns, price = self.unknowns[period], self.costs.price[period] / self.rate
        size = len(unknowns)
        self.problem.prices[unknowns[0]] = price
        if self.kind != "truncated":
            for sign in (1.0, -1.0):
                if self._has_limit(period, sign):
                    point = self.problem.point(self.support_cone(size - 1), size)
                    self._add_overshoot(period, sign, point, 1.0)
        elif price > 0:  # pi(x) is x0 + pi(-x)
            point = self.problem.point(self.events(size - 1), size)
            self._add_overshoot(period, 1.0, point, price)

    def _add_stock(self, period: int, sign: float, rate: float) -> None:
        """Charge `rate` on the positive part of `sign` times the closing stock."""
        if rate == 0:
            return
        problem, costs, seen = self.problem, self.costs, self._seen(period + 1)
        arrived = [t for t in self.ordering if t + costs.lead_time <= period]
        constant = costs.supplied[period] + self.guess[arrived].sum()
        constant -= self.demand.means[: period + 1].sum()
        slopes = -self.demand.loadings[: period + 1].sum(axis=0)[self.live] * self.sizes
        event = problem.point(self.events(seen), seen + 1)
        problem.gain(event, sign * rate / self.unit * np.array([constant, *slopes[:seen]]))
        for t in arrived:
            unknowns = self.unknowns[t]
            problem.couple(unknowns, event[: len(unknowns)], sign * rate)
            if self.kind == "truncated" and self._has_limit(t, sign):
                # Theorem 4, in dual form: the order is cut on a part of the event, and both that
                # part and the rest are events.
                part = problem.point(self.events(seen), seen + 1)
                problem.confine(self.events(seen), event, less=part)
                self._add_overshoot(t, sign, part[: len(unknowns)], rate)

    def _has_limit(self, period: int, sign: float) -> bool:
        return sign > 0 or bool(np.isfinite(self.costs.capacity[period]))

    def _add_overshoot(self, period: int, sign: float, point: Ints, weight: float) -> None:
        """Charge for how far an order is below 0 (`sign` 1), or above its capacity (-1)."""
        limit = 0.0 if sign > 0 else self.costs.capacity[period]
        room = (limit - self.guess[period]) / self.unit
        self.problem.gain(point[:1], np.array([sign * weight * room]))
        self.problem.couple(self.unknowns[period], point, -sign * weight)
