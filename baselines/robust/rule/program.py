"""The programs for the static, linear and truncated rules (See 2009: 3.9, 3.13 and 3.17)."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ....envs import State, System
from ....envs.arrays import Floats, Ints
from ....envs.dynamics import kernel
from ....envs.dynamics.layout import layout_of
from ...numerics.newsvendor_costs import costs_of
from .conic import MinMax
from .events import events, support_cone
from .factors import FactorDemand, Shocks

_FAR = 1000  # spreads of a shock, which no order need cover


@dataclass(frozen=True)
class Rule:
    """Period t orders base[t] + weights[t] @ shocks, cut to between 0 and the capacity.

    Attributes:
        objective: The bound Z on its expected cost, for every law that fits the shocks.
    """

    base: Floats
    weights: Floats
    objective: float


class RuleProgram:
    """Finds the rule of a `kind` with the least bound, among those that order only in `ordering`.

    An affine function of the shocks is a vector: its constant, then a weight for each shock.
    For the solver's sake, shocks are of size 1, quantities are in units of a typical shock, costs
    are near 1, and an order's unknowns are its distance from a guess.

    Attributes:
        price, fixed, holding, shortage: Each period's effective costs, discounted to period 0.
        capacity: Each period's limit on orders.
    """

    def __init__(
        self, kind: str, system: System, demand: FactorDemand, shocks: Shocks, ordering: list[int]
    ) -> None:
        self.kind, self.demand, self.ordering = kind, demand, ordering
        costs, start = costs_of(system), State.initial(layout_of(system))
        periods, self.lead_time = np.arange(len(demand.means)), system.nodes[0].lead_time
        tables = np.hstack([costs.price, costs.fixed, costs.holding, costs.shortage]).T
        self.price, self.fixed, self.holding, self.shortage = tables * system.discount**periods
        # The initial stock with what has arrived of the initial pipeline, and the latter's transit.
        self.supplied = start.node_stock().cumsum().take(periods, mode="clip")
        self.sunk = float(costs.transit_to_come(start, 0)[0])
        self.capacity = self._near_capacity(layout_of(system).rates[:, kernel.MAX_ORDER, 0], shocks)

        self.live = np.flatnonzero(shocks.sizes > 0)  # the periods that have a shock
        self.sizes = shocks.sizes[self.live]
        self.unit = float(max(self.sizes.max(initial=0), 1e-3 * demand.means.max())) or 1.0
        self.rate = float((self.holding + self.shortage).mean()) or 1.0
        scaled = shocks.select(self.live, self.sizes)
        self.events = cache(partial(events, scaled))
        self.support_cone = cache(partial(support_cone, scaled))

        lengths = [1 if kind == "static" else 1 + self._seen(t) for t in ordering]
        ends = np.cumsum([0, *lengths])
        self.unknowns = {t: np.arange(ends[i], ends[i + 1]) for i, t in enumerate(ordering)}
        self.guess = np.zeros(len(demand.means))
        self.guess[ordering] = demand.means[[t + self.lead_time for t in ordering]]
        self.problem = MinMax(int(ends[-1]))

    def solve(self) -> Rule:
        """The best rule."""
        periods = len(self.guess)
        for t in self.ordering:
            self._add_order(t)
        for t in range(periods):
            self._add_stock(t, 1.0, self.holding[t] / self.rate)
            self._add_stock(t, -1.0, self.shortage[t] / self.rate)
        x, value = self.problem.solve()

        base, weights = self.guess.copy(), np.zeros((periods, periods))
        for t, unknowns in self.unknowns.items():
            constant, *slopes = x[unknowns] * self.unit
            base[t] += constant
            weights[t, self.live[: len(slopes)]] = slopes / self.sizes[: len(slopes)]
        outside = self.price @ self.guess + self.fixed[self.ordering].sum() + self.sunk
        return Rule(base, weights, float(value * self.unit * self.rate + outside))

    def _near_capacity(self, capacity: Floats, shocks: Shocks) -> Floats:
        """Any capacity beyond all need is lowered, as it would swamp the solver's tolerance.

        The rule keeps to the lower one, so its bound holds.
        """
        spreads = np.vstack([shocks.sizes, shocks.sd, shocks.deviations])
        need = max(-self.supplied[0], 0.0) + self.demand.means.sum()
        ample = need + _FAR * spreads[np.isfinite(spreads)].max()
        return np.where(np.isfinite(capacity), np.minimum(capacity, ample), np.inf)

    def cost_of_clipping(self, reactions: Floats, added: Floats) -> float:
        """The most that it costs if clipping at zero adds `added` to each period's mean demand."""
        orders = abs(reactions) @ added
        arrived = np.concatenate([np.zeros(self.lead_time), orders])[: len(added)]
        stock = np.cumsum(arrived + added)
        return float(self.price @ orders + np.maximum(self.holding, self.shortage) @ stock)

    def _seen(self, period: int) -> int:
        """The number of shocks that come before `period`."""
        return int(np.searchsorted(self.live, period))

    def _add_order(self, period: int) -> None:
        unknowns, price = self.unknowns[period], self.price[period] / self.rate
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
        problem, seen = self.problem, self._seen(period + 1)
        arrived = [t for t in self.ordering if t + self.lead_time <= period]
        constant = self.supplied[period] + self.guess[arrived].sum()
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
        return sign > 0 or bool(np.isfinite(self.capacity[period]))

    def _add_overshoot(self, period: int, sign: float, point: Ints, weight: float) -> None:
        """Charge for how far an order is below 0 (`sign` 1), or above its capacity (-1)."""
        limit = 0.0 if sign > 0 else self.capacity[period]
        room = (limit - self.guess[period]) / self.unit
        self.problem.gain(point[:1], np.array([sign * weight * room]))
        self.problem.couple(self.unknowns[period], point, -sign * weight)
