"""Lost sales with a lead time, where the state is the stock and every order under way.

A state (x, q_1, ..., q_{L-1}) with order a leads to ((x - d)+ + q_1, q_2, ..., q_{L-1}, a). Values
are arrays (signal states, front, x, last), where `front` numbers (q_1, ..., q_{L-2}) and `last` is
q_{L-1}. So the values that follow any state with a given (q_2, ..., q_{L-1}) form one block.
"""

import math
from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from ....envs import Independent, Policy, State, System, progress
from ....envs.arrays import Array, Floats, Ints
from ....envs.dynamics import kernel
from ....envs.dynamics.layout import layout_of
from ....envs.environments.scales import scales_of
from ....envs.threads import in_threads, spans
from ...numerics.limits import Size
from ...numerics.value_iteration import Brackets, Sweep, iterate, sweep_limit
from .exogenous import chance_misfit
from .lattice import Extent, LatticePolicy, Program, Result
from .pipeline_sweeps import sweep_long, sweep_short
from .refinement import LatticeMethod

# With only these features, Morton's (1969) bounds on the optimal order and position hold.
_BOUNDS_HOLD = frozenset({"lost_sales", "horizon", "discount", "unit_cost", "transit_holding_cost"})


class PipelineProgram(Program):
    """The lattice holds the states whose position is at most `top` and orders at most `largest`."""

    advice = "Shorten the lead time, or count demand in larger units"

    def __init__(self, system: System, step: float, extent: Extent) -> None:
        super().__init__(system, step, extent)
        # Between lattice points, the bounds of the continuous problem need a step to spare.
        spare = 0 if system.whole_units else 1
        self.top = math.ceil(extent.highest / step - 1e-9) + spare
        self.largest = min(math.ceil(extent.largest_order / step - 1e-9) + spare, self.top)
        choices = self.largest + 1 if self.lead_time > 1 else 1
        self.shape = (choices ** max(self.lead_time - 2, 0), self.top + 1, choices)

    @staticmethod
    def first_extent(system: System, order: float) -> Extent:
        node, demand, layout = system.nodes[0], system.demands[0], layout_of(system)
        scales, rates = scales_of(system), layout.rates[:, :, 0]
        if _bounds_hold(system):
            shortage = rates[0, kernel.SHORTAGE]
            fractile = shortage / (shortage + rates[0, kernel.HOLDING])
            order = float(demand.law().quantile(fractile))
            highest = float(demand.total(node.lead_time + 1).quantile(fractile))
        else:
            highest = order + node.lead_time * scales.mean[0]
            highest += 2 * math.sqrt(node.lead_time) * scales.sd[0]
            highest = min(highest, rates[:, kernel.MAX_STOCK].max())
        if system.criterion != "average":
            order = layout.initial_stock[1:].max(initial=order)
            highest = max(highest, layout.initial_stock.sum())
        return Extent(0.0, highest, order)

    def wider(self) -> Extent:
        more = max(self.extent.largest_order / 2, self.step)
        order = self.extent.largest_order + more
        if not self.system.random_yield:
            order = max(min(order, self.rates[:, kernel.MAX_ORDER].max()), order - more)
        return Extent(0.0, 1.25 * self.extent.highest + more, order)

    def size(self) -> Size:
        counts = [self.chance.count(t) * math.prod(self.shape) for t in range(self.periods)]
        groups = min(self.chance.count(self.periods), self.chance.width())
        choices = self.largest + 1
        per_state = groups * self.top // 4 + choices * self.chance.delivery_width(choices)
        sweeps = 1 if self.system.horizon else 40
        order_bytes = np.min_scalar_type(min(self.largest, 2**62)).itemsize
        memory = 16 * max(counts) + order_bytes * sum(counts) + 16 * (self.top + 1) * choices
        return Size(max(counts), memory, sum(counts) * per_state * sweeps)

    def run(self, queries: Sequence[State] = ()) -> Result:
        self._deliveries = self.chance.deliveries(self.largest, self.largest)
        self._orders: dict[str, Array] = {}
        self._at_edge = False
        brackets, found = self._solve(queries)
        at_edge = self._at_edge or self.system.random_yield is not None
        at_edge &= not _bounds_hold(self.system)
        lumpy = "fixed_cost" in self.system.features and not self.system.random_yield
        return Result(brackets, at_edge, self._orders, found, pressing=at_edge and lumpy)

    def index(self, state: State, stock: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """Where the states with `stock`, in steps and on the lattice, lie in an array of values."""
        front = np.zeros(state.envs, dtype=np.int64)
        for order in stock[1:-1]:
            front = front * self.shape[2] + order
        last = stock[-1] if self.lead_time > 1 else front
        return self.chance.index(state), front, stock[0], last

    def nearest(self, state: State) -> Ints:
        """The lattice point with the same position, to within half a step, where there is one."""
        stock = np.diff(np.rint(np.cumsum(state.stock, axis=0) / self.step), axis=0, prepend=0)
        stock[0] += np.maximum(stock[1:] - self.largest, 0).sum(axis=0)
        stock[0] = np.clip(stock[0], 0, self.top)
        stock[1:] = np.minimum(stock[1:], self.largest)
        return np.asarray(stock.astype(np.int64))

    def _recurse(self, queries: Sequence[State]) -> list[Floats]:
        found = [np.zeros(state.envs) for state in queries]
        values = np.zeros((self.chance.count(self.periods), *self.shape))
        with progress.task("solving") as update:
            for t in reversed(range(self.periods)):
                following, values = values, np.zeros((self.chance.count(t), *self.shape))
                self._at_edge |= self._bellman(t, self._groups(t), following, values, None)[2]
                for i, state in enumerate(queries):
                    if state.period == t:
                        found[i] = self._look_up(values, state)
                update(1 - t / self.periods)
        return found

    def _iterate(self, start: State, queries: Sequence[State]) -> tuple[Brackets, list[Floats]]:
        discounted, groups = self.system.discount < 1, self._groups(0)
        pair = [np.zeros((self.chance.count(0), *self.shape)) for _ in range(2)]

        def sweep(share: float) -> Sweep:
            at_start = self._look_up(pair[0], start)[0] if discounted else 0.0
            least, greatest, self._at_edge = self._bellman(0, groups, pair[0], pair[1], share)
            pair.reverse()
            return Sweep(least, greatest, at_start)

        brackets = iterate(sweep, self.system.discount, sweep_limit(self.size().operations / 40))
        shift = brackets.middle - self._look_up(pair[0], start)[0] if discounted else 0.0
        return brackets, [self._look_up(pair[0], state) + shift for state in queries]

    def _groups(self, period: int) -> list[tuple[Ints, Floats, Floats]]:
        """Per signal state: those that can follow, P(d >= x and each), and the cost of stock x."""
        outcomes, groups = self.chance.outcomes(period), []
        holding, shortage = self.stock_rates(period)
        for first, end in pairwise(outcomes.starts):
            demand, mass = outcomes.demand[first:end], outcomes.probability[first:end]
            following, group = np.unique(outcomes.following[first:end], return_inverse=True)
            tails = np.zeros((len(following), self.top + 1))
            np.add.at(tails, (group, np.minimum(demand, self.top)), mass)
            tails = np.ascontiguousarray(np.cumsum(tails[:, ::-1], axis=1)[:, ::-1])
            sales = np.concatenate([[0.0], np.cumsum(tails.sum(axis=0)[1:])])
            cost = holding * (np.arange(self.top + 1) - sales) + shortage * (demand @ mass - sales)
            groups.append((following, self.system.discount * tails, cost))
        return groups

    def _bellman(
        self,
        period: int,
        groups: list[tuple[Ints, Floats, Floats]],
        following: Floats,
        values: Floats,
        share: float | None,
    ) -> tuple[float, float, bool]:
        """Fill `values` with T `following`, or with a `share` of the way to it, less a constant."""
        rates, name = self.rates[period], f"orders-{period}"
        if name not in self._orders:
            self._orders[name] = np.zeros(values.shape, dtype=np.min_scalar_type(self.largest))
        beyond = self.top + self.largest + 1
        most, cap = (self.steps(rates[row], beyond) for row in (kernel.MAX_ORDER, kernel.MAX_STOCK))
        terms = (self.price(period), float(rates[kernel.FIXED]), share or 0.0)
        sweep = sweep_short if self.lead_time == 1 else sweep_long
        supplied = self.chance.supplied(period).tolist()

        blocks = self.shape[0]

        def sweep_part(part: slice) -> list[tuple[float, float, bool]]:
            """A run of blocks, which are numbered through all the signal states."""
            found = []
            for z in range(part.start // blocks, math.ceil(part.stop / blocks)):
                first, end = max(part.start - z * blocks, 0), min(part.stop - z * blocks, blocks)
                limits = (self.lead_time, self.largest, most * supplied[z], cap, first, end)
                arrays = values[z], self._orders[name][z]
                found.append(
                    sweep(following, z, *groups[z], self._deliveries, terms, limits, *arrays)
                )
            return found

        parts = in_threads(sweep_part, spans(len(values) * blocks, values.size))
        least, greatest, at_edge = zip(*chain.from_iterable(parts), strict=True)
        return min(least), max(greatest), any(at_edge)

    def _look_up(self, values: Floats, state: State) -> Floats:
        """Values by linear interpolation, over the simplex of lattice points around each state."""
        covers = np.cumsum(state.stock, axis=0) / self.step
        shares = covers - np.floor(covers + 1e-9)
        cuts = np.vstack([np.ones(state.envs), -np.sort(-shares, axis=0), np.zeros(state.envs)])
        found = self.transit_under_way(state)
        for upper, lower in pairwise(cuts):
            if (upper - lower > 1e-9).any():
                corner = np.minimum(covers - shares + (shares >= upper), self.top)
                stock = np.diff(np.rint(corner), axis=0, prepend=0).astype(np.int64)
                stock[1:] = np.clip(stock[1:], 0, self.largest)
                found = found + (upper - lower) * values[self.index(state, stock)]
        return found


def _bounds_hold(system: System) -> bool:
    independent = isinstance(system.demands[0], Independent)
    return independent and system.features <= _BOUNDS_HOLD and system.nodes[0].holding_cost != 0


class PipelinePolicy(LatticePolicy):
    """Orders by a table over the stock and the orders under way."""

    _program: PipelineProgram

    def orders(self, state: State) -> Floats:
        table = self._table(state.period)
        steps = table[self._program.index(state, self._program.nearest(state))]
        return np.asarray(steps[None] * self._program.step)


class PipelineMethod(LatticeMethod):
    """Dynamic programming over the whole pipeline."""

    name = "dynamic programming on stock and pipeline"
    program = PipelineProgram

    def misfit(self, system: System) -> str | None:
        if system.is_single_stage and not (system.lost_sales and system.nodes[0].lead_time > 0):
            return "needs lost sales and a lead time"
        return chance_misfit(system)

    def policy(self, system: System, tables: dict[str, Array]) -> Policy:
        return PipelinePolicy(system, self.program, tables)
