"""A warehouse system's cost in terms of inventory positions, where its bounds begin.

With y_it a retailer's position after shipment and x_it before, q_t the warehouse's order, and X_t
its stock on hand plus the retailers' positions, the cost is a constant plus the discounted sum of

    order_price_t q_t + storage_t (X_t - sum_i y_it) + sum_i (price_it (y_it - x_it) + g_it(y_it)),

where g_it is the expected cost of the retailer's closing stock in period t + L_i. The constraints
are q_t >= 0, y_it >= x_it and sum_i y_it <= X_t (Kunnumkal & Topaloglu 2011, section 2).
"""

import math

import numpy as np

from ....envs import Law, System
from ....envs.arrays import Floats
from ....envs.dynamics import kernel
from ....envs.dynamics.layout import layout_of
from ...numerics.lattice import NO_DEMAND, LatticeDemand, laws_by_period
from ...numerics.piecewise_linear import Convex

MAX_CELLS = 10**7  # in a table over all periods and retailers
_TAIL = 1e-11  # the mass cut from each end of a law
_POINTS_PER_SD, _ROUGH_POINTS_PER_SD = 64, 4
_RETAILER_CELLS, _WAREHOUSE_CELLS = 2**15, 2**19

FEATURES = frozenset(
    {
        "horizon",
        "discount",
        "per-period data",
        "unit_cost",
        "transit_holding_cost",
        "terminal_holding_cost",
        "terminal_shortage_cost",
    }
)


def shape_misfit(system: System) -> str | None:
    """Why `system` has no such model, whatever its features; or None."""
    if not system.is_warehouse:
        return "needs one warehouse that supplies all other nodes"
    for node in (system.nodes[i] for i in system.leaves):
        # Relaxed, such a retailer would supply all the others from its backlog, for nothing.
        if not (np.any(node.shortage_cost) or node.terminal_shortage_cost):
            return f"needs a shortage cost above 0 at {node.name}"
    return None


class Model:
    """The terms of the cost. Tables are (periods, retailers), in each period's own money.

    A continuing system has one period. Features outside `FEATURES` are left out. If `rough`, a few
    lattice points to a standard deviation will do.

    Attributes:
        delay: Periods until an order can be shipped onward: the lead time, but at least 1.
        order_price, price: Per unit sent to the warehouse and to a retailer, transit included.
        storage: The warehouse's holding cost.
        holding, shortage: The rates in g; 0 where a shipment would arrive after the horizon.
        bends: Their sum, by which the slope of g rises in all.
        covers: The demand that a position must cover in g.
        stock_slopes, stock_at_zero: g, as in `Convex`.
        lead_times: The retailers'.
        means: The mean demand.
        positions: The retailers' positions at the start.
        supplies: X_t for t < `delay`, before any demand is taken off.
        sunk: The cost that no decision can change.
        tolerance: The slope that counts as 0.
    """

    def __init__(self, system: System, rough: bool = False) -> None:
        self.system, self.discount = system, system.discount
        laws = [laws_by_period(demand, system.horizon) for demand in system.demands]
        self.step = _step(system, list(dict.fromkeys(law for row in laws for law in row)), rough)
        self.lattice = lattice = LatticeDemand(laws, self.step, _TAIL, for_bounds=True)
        layout, root, leaves = layout_of(system), system.root, list(system.leaves)
        self.periods, self.retailers = system.horizon or 1, len(leaves)
        lead_times = layout.lead_times.tolist()
        self.delay: int = max(lead_times[root], 1)

        # Rates beyond the last period: none with a horizon, and the same again without.
        beyond = ((0, max(lead_times) + 1), (0, 0), (0, 0))
        rates = np.pad(layout.rates, beyond, "constant" if system.horizon else "edge")
        holding = rates[:, kernel.HOLDING] + rates[:, kernel.TERMINAL]
        shortage = rates[:, kernel.SHORTAGE] + rates[:, kernel.TERMINAL_SHORTAGE]
        transit, now = rates[:, kernel.TRANSIT], np.arange(self.periods)
        prices = rates[now, kernel.ORDERING]
        for i, lead_time in enumerate(lead_times):
            for k in range(lead_time):
                prices[:, i] += self.discount**k * transit[now + k, i]
        self.storage: Floats = holding[now, root]
        # Without lead time, an order spends its first night in the warehouse.
        self.order_price: Floats = prices[:, root] + self.storage * (lead_times[root] == 0)
        self.price: Floats = np.ascontiguousarray(prices[:, leaves])
        self.lead_times = ahead = layout.lead_times[leaves]
        self.holding: Floats = self.discount**ahead * holding[now[:, None] + ahead, leaves]
        self.shortage: Floats = self.discount**ahead * shortage[now[:, None] + ahead, leaves]
        self.bends: Floats = self.holding + self.shortage
        self.tolerance = 1e-9 * float(self.bends.max() + prices.max() or 1.0)

        retailers, charged = range(self.retailers), self.bends > 0
        means = [[lattice.own(i, t).mean for i in retailers] for t in range(self.periods)]
        self.means: Floats = np.array(means)
        self.covers = [
            [lattice.own(i, t, ahead[i] + 1) if charged[t, i] else NO_DEMAND for i in retailers]
            for t in range(self.periods)
        ]
        self.stock_slopes, self.stock_at_zero = self._stock_costs()

        stock = np.split(layout.initial_stock, layout.stock_rows[1:])
        self.positions: Floats = np.array([stock[i].sum() for i in leaves])
        self.supplies: Floats = stock[root].cumsum() + self.positions.sum()
        self.sunk = self._sunk(stock, holding, shortage, transit)

    def __str__(self) -> str:
        name = self.system.nodes[self.system.root].name
        return f"{name!r} with {self.retailers} retailers and {self.periods} periods"

    def following(self, table: Floats) -> Floats:
        """Each period's view of the next period's row of `table`: discounted, and 0 at the end."""
        return self.discount * np.concatenate([table[1:], np.zeros_like(table[:1])])

    def _stock_costs(self) -> tuple[Floats, Floats]:
        """g, whose slope at y is (holding + shortage) P(cover <= y) - shortage."""
        size = max(cover.end for row in self.covers for cover in row) + 1
        slopes, at_zero = np.ones((*self.price.shape, size)), np.empty_like(self.price)
        for t, i in np.ndindex(self.price.shape):
            cover, bend, shortage = self.covers[t][i], self.bends[t, i], self.shortage[t, i]
            below = np.minimum(cover.pmf[:-1].cumsum(), 1.0)
            slopes[t, i, : cover.end] = np.append(np.zeros(cover.first + 1), below)
            slopes[t, i] = bend * slopes[t, i] - shortage
            at_zero[t, i] = shortage * cover.mean - bend * cover.error
        return slopes, at_zero

    def _sunk(
        self, stock: list[Floats], holding: Floats, shortage: Floats, transit: Floats
    ) -> float:
        """Transit of the starting pipelines, and the retailers' stock until shipments arrive."""
        cost, horizon = 0.0, self.system.horizon
        for node, rows in enumerate(stock):
            under_way = rows[:0:-1].cumsum()[::-1]  # at the end of period 0, 1, ...
            weights = self.discount ** np.arange(len(under_way))
            cost += float(weights * transit[: len(under_way), node] @ under_way)
        for i, node in enumerate(self.system.leaves):
            for t in range(self.system.nodes[node].lead_time)[:horizon]:
                demand = self.lattice.own(i, 0, t + 1)
                closing = Convex(0.0, np.array([-shortage[t, node], holding[t, node]]), self.step)
                expected = closing.resized(demand.end + 1).after(demand, self.discount**t)
                cost += expected.at(stock[node][: t + 1].sum())
        return cost


def _step(system: System, laws: list[Law], rough: bool) -> float:
    """A power of two: 1 for whole units, and a share of a typical sd otherwise, if tables fit."""
    retailers, periods = len(system.leaves), system.horizon or 1
    longest = max(system.nodes[i].lead_time for i in system.leaves)
    covered = min(longest + 1, system.horizon or math.inf)  # the periods that a position covers
    mean = max(law.mean for law in laws)
    above = max(law.quantile(1 - _TAIL) - law.mean for law in laws)
    span = covered * mean + math.sqrt(covered) * above  # about the most demand over those
    if span <= 0:
        return 1.0
    pooled_span = retailers * (span + system.nodes[system.root].lead_time * mean)
    cells = min(_RETAILER_CELLS, max(MAX_CELLS / (retailers * periods), 16))
    step = 2.0 ** math.ceil(math.log2(max(span / cells, pooled_span / _WAREHOUSE_CELLS)))
    if rough or not system.whole_units:
        # Certain demand has no sd, and is given a small one.
        spread = max(float(np.mean([law.sd for law in laws])), span / (64 if rough else 256))
        points = _ROUGH_POINTS_PER_SD if rough else _POINTS_PER_SD
        step = max(step, 2.0 ** math.floor(math.log2(spread / points)))
    return max(step, 1.0) if system.whole_units else step
