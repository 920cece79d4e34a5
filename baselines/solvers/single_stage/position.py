"""A single stage whose state is its inventory position: backlog, or lost sales with no lead time.

With backlog, the stock that closes period t + L is the position after ordering in t less L + 1
periods of demand, so that period's expected cost is charged to the decision in t.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....envs import Policy, State, System, TableLaw, progress
from ....envs.arrays import Array, Floats, Ints
from ....envs.compiling import compiled
from ....envs.dynamics import kernel
from ....envs.environments.scales import scales_of
from ....envs.threads import in_threads, spans
from ...numerics.limits import Size
from ...numerics.value_iteration import Brackets, Sweep, iterate, sweep_limit
from .exogenous import chance_misfit
from .lattice import Extent, LatticePolicy, Program, Result
from .ordering import best_order, describe_orders, tie
from .refinement import LatticeMethod


class PositionProgram(Program):
    """Values are arrays (signal states, positions)."""

    advice = "Count demand in larger units, or use a continuous law"

    def __init__(self, system: System, step: float, extent: Extent) -> None:
        super().__init__(system, step, extent)
        self.first = min(math.floor(extent.lowest / step), 0)
        self.count = max(math.ceil(extent.highest / step), 1) - self.first + 1

    @staticmethod
    def first_extent(system: System, order: float) -> Extent:
        node, scales = system.nodes[0], scales_of(system)
        cover = (node.lead_time + 1) * scales.mean[0] + 2 * scales.spread[0]
        highest = cover + 5 * scales.sd[0] * math.sqrt(node.lead_time)
        if system.features - {"lost_sales", "horizon"} or isinstance(
            system.demands[0].law(), TableLaw
        ):
            highest = max(highest, order)
        lowest = 0.0 if system.lost_sales else -2 * scales.spread[0]
        if system.criterion != "average":  # the long run forgets the start
            highest = max(highest, node.initial_stock + sum(node.initial_pipeline))
            lowest += min(node.initial_stock, 0)
        return Extent(lowest, highest, 0.0)

    def wider(self) -> Extent:
        lowest, highest, _ = self.extent
        reach = max(highest - lowest, self.step)
        return Extent(0.0 if self.system.lost_sales else lowest - reach, highest + reach / 2, 0.0)

    def size(self) -> Size:
        counts = [self.chance.count(t) * self.count for t in range(self.periods)]
        per_state = self.chance.width() + 10
        orders = self.count * bool(self.system.random_yield)
        per_state += orders * self.chance.delivery_width(self.count) // 4
        passes = self.lead_time + 2 if self.system.horizon else self.lead_time + 100
        operations = sum(counts) * per_state * passes
        outcomes = 24 * sum(counts) // self.count * self.chance.width()
        memory = 4 * sum(counts) + 48 * max(counts) + 48 * orders**2 + outcomes
        return Size(max(counts), memory, operations // 2)

    def run(self, queries: Sequence[State] = ()) -> Result:
        self._deliveries = self.chance.deliveries(self.count - 1, self.count - 1)
        self._orders: dict[str, Array] = {}
        brackets, found = self._solve(queries)
        return Result(brackets, True, self._orders, found)

    def _recurse(self, queries: Sequence[State]) -> list[Floats]:
        found = [np.zeros(state.envs) for state in queries]
        values = np.zeros((self.chance.count(self.periods), self.count))
        with progress.task("solving") as update:
            for t in reversed(range(self.periods)):
                values = self._bellman(t, values, self._stock_cost(t, self.lead_time))
                for i, state in enumerate(queries):
                    if state.period == t:
                        found[i] = self._look_up(values, state) + self._sunk(state)
                update(1 - t / self.periods)
        return found

    def _iterate(self, start: State, queries: Sequence[State]) -> tuple[Brackets, list[Floats]]:
        discount = self.system.discount
        values = np.zeros((self.chance.count(0), self.count))
        stock_cost = self._stock_cost(0, self.lead_time)
        sunk = self._sunk(start)[0] if discount < 1 else 0.0

        def sweep(share: float) -> Sweep:
            change = self._bellman(0, values, stock_cost) - values
            at_start = self._look_up(values, start)[0] + sunk if discount < 1 else 0.0
            least = change.min()
            values[:] += share * (change - least)
            values[:] -= values.min()
            return Sweep(least, change.max(), at_start)

        brackets = iterate(sweep, discount, sweep_limit(self.size().operations / 20))
        shift = 0.0
        if discount < 1:
            shift = brackets.middle - self._look_up(values, start)[0] - sunk
        return brackets, [self._look_up(values, s) + self._sunk(s) + shift for s in queries]

    def _bellman(self, period: int, following: Floats, stock_cost: Floats) -> Floats:
        rates, price = self.rates[period], self.price(period)
        # Below the lattice, backlog is made up at the next period's price.
        made_up = not self.system.lost_sales and self.stock_rates(period)[1] > 0
        later = period + 1 if self.system.horizon else 0
        slope = self.price(later) if made_up and later < self.periods else 0.0
        after = stock_cost + self.system.discount * self._expect(period, following, slope)
        most = self.chance.supplied(period) * self.steps(rates[kernel.MAX_ORDER], self.count - 1)
        top = self.steps(rates[kernel.MAX_STOCK], self.first + self.count - 1) - self.first
        values, orders = np.empty_like(after), np.empty(after.shape, dtype=np.int32)

        def decide(rows: slice) -> None:
            terms = after[rows], price, rates[kernel.FIXED], most[rows], top
            if self.system.random_yield:
                _decide_with_yield(*terms, self._deliveries, values[rows], orders[rows])
            else:
                _decide(*terms, values[rows], orders[rows])

        in_threads(decide, spans(len(after), after.size))
        self._orders[f"orders-{period}"] = orders.astype(np.min_scalar_type(self.count))
        return values

    def _expect(self, period: int, values: Floats, slope: float) -> Floats:
        outcomes = self.chance.outcomes(period)
        entries = outcomes.demand, outcomes.following, outcomes.probability
        expected = np.zeros((len(outcomes.starts) - 1, self.count))

        def expect(rows: slice) -> None:
            _expect(values, outcomes.starts[rows.start :], *entries, slope, expected[rows])

        in_threads(expect, spans(len(expected), expected.size))
        return expected

    def _stock_cost(self, period: int, ahead: int) -> Floats:
        """The discounted cost of closing stock `ahead` periods on, by what covers them."""
        end = period + ahead
        if self.system.horizon is not None and end >= self.periods:
            return np.zeros((self.chance.count(period), self.count))
        holding, shortage = self.stock_rates(end)
        stock = np.arange(self.first, self.first + self.count, dtype=float)
        cost = np.tile(
            np.maximum(holding * stock, -shortage * stock), (self.chance.count(end + 1), 1)
        )
        for t in range(end, period - 1, -1):
            cost = self._expect(t, cost, shortage)  # exact: below zero the cost is linear
        return np.asarray(self.system.discount**ahead * cost)

    def _sunk(self, state: State) -> Floats:
        """The cost of the next L periods, which no decision from now on can change."""
        cost, covers = self.transit_under_way(state), np.cumsum(state.stock, axis=0)
        for ahead in range(self.lead_time):
            cost = cost + self._look_up(self._stock_cost(state.period, ahead), state, covers[ahead])
        return cost

    def _look_up(self, table: Floats, state: State, stock: Floats | None = None) -> Floats:
        points = (state.position[0] if stock is None else stock) / self.step - self.first
        below = np.clip(np.floor(points), 0, self.count - 2).astype(np.int64)
        signal, share = self.chance.index(state), points - below
        return np.asarray((1 - share) * table[signal, below] + share * table[signal, below + 1])


class PositionPolicy(LatticePolicy):
    """Orders by a table over the inventory position."""

    _program: PositionProgram

    def orders(self, state: State) -> Floats:
        program = self._program
        table = self._table(state.period)
        points = state.position[0] / program.step - program.first
        nearest = np.clip(np.rint(points), 0, program.count - 1).astype(np.int64)
        steps = table[program.chance.index(state), nearest]
        # Between lattice points, and below them, aim at the same position.
        return np.asarray(np.where(steps > 0, (nearest + steps - points) * program.step, 0.0)[None])

    @property
    def parameters(self) -> dict[str, Any]:
        program = self._program
        positions = (program.first + np.arange(program.count, dtype=np.float64)) * program.step
        if program.chance.count(program.periods - 1) > 1:
            return {}
        tables = [self._table(t)[0] * program.step for t in range(program.periods)]
        return describe_orders(positions, tables, program.rates[:, kernel.MAX_ORDER])


class PositionMethod(LatticeMethod):
    """Dynamic programming over the inventory position."""

    name = "dynamic programming on the inventory position"
    program = PositionProgram

    def misfit(self, system: System) -> str | None:
        if system.is_single_stage and system.lost_sales and system.nodes[0].lead_time > 0:
            return "needs backlog, or no lead time"
        return chance_misfit(system)

    def policy(self, system: System, tables: dict[str, Array]) -> Policy:
        return PositionPolicy(system, self.program, tables)


@compiled
def _expect(
    values: Floats,
    starts: Ints,
    demand: Ints,
    following: Ints,
    probability: Floats,
    slope: float,
    expected: Floats,
) -> None:
    """Add E values[next signal state, position - demand]. Below the lattice, `slope` holds."""
    count = values.shape[1]
    for z in range(len(expected)):
        for k in range(starts[z], starts[z + 1]):
            size, mass, source = demand[k], probability[k], values[following[k]]
            below, within = expected[z, :size], expected[z, size:]
            for i in range(len(below)):
                below[i] += mass * (source[0] + slope * (size - i))
            for i in range(count - size):
                within[i] += mass * source[i]


@compiled
def _decide(
    after: Floats, price: float, fixed: float, most: Ints, top: int, values: Floats, orders: Array
) -> None:
    """The best order at each position, by a sliding minimum over the positions in reach."""
    count = after.shape[1]
    queue = np.empty(count, dtype=np.int64)  # candidates, falling in position and rising in cost
    for z in range(len(after)):
        head = tail = 0
        for i in range(count - 1, -1, -1):
            if i < top:
                while tail > head:
                    j = queue[tail - 1]
                    if after[z, j] + price * (j - i - 1) < after[z, i + 1] - tie(after[z, j]):
                        break
                    tail -= 1
                queue[tail], tail = i + 1, tail + 1
            while tail > head and queue[head] - i > most[z]:
                head += 1
            values[z, i], orders[z, i] = after[z, i], 0
            if tail > head:
                cost = fixed + price * (queue[head] - i) + after[z, queue[head]]
                if cost < after[z, i] - tie(cost):
                    values[z, i], orders[z, i] = cost, queue[head] - i


@compiled
def _decide_with_yield(
    after: Floats,
    price: float,
    fixed: float,
    most: Ints,
    top: int,
    deliveries: Floats,
    values: Floats,
    orders: Array,
) -> None:
    for z in range(len(after)):
        for i in range(after.shape[1]):
            largest = min(most[z], top - i) if top < after.shape[1] - 1 else most[z]
            values[z, i], orders[z, i] = best_order(after[z, i:], price, fixed, largest, deliveries)
