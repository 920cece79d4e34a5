"""The distribution of a policy's state, pushed forward one period at a time.

A period is a cycle of stages, each from one table of states to the next: the decision, each leaf's
demand, and the signals' moves. Equal states merge after every stage, so the joint outcomes of
several leaves are never listed. Mass below a threshold is dropped, and counted.
"""

from collections.abc import Iterator

import numpy as np

from ...envs import Policy, State
from ...envs.arrays import Floats, Ints
from ...envs.demand import regimes_of
from ...envs.dynamics import Layout, kernel, play
from ...envs.simulation import Tally
from .outcomes import Branches, shipments, successors
from .stages import Edges, Lines
from .table import Budget, Table

_CHUNK = 2**14
_DECISION_WORK = 200  # a decision costs about as much as this many moves of mass


class Chain:
    """The states that `policy` reaches. `states.mass` is their distribution in `period`."""

    def __init__(self, layout: Layout, policy: Policy, threshold: float, budget: Budget) -> None:
        self.layout, self.policy, self.threshold, self.budget = layout, policy, threshold, budget
        system, self.period = layout.system, 0
        self._size = layout.stock_size + len(layout.signal_labels)
        # Under lost sales, the stock that faces each leaf's demand rides along until it has.
        self._width = self._size + len(layout.leaves) * system.lost_sales
        self.states = Table(self._width, budget)
        # These couple the leaves, so the kernel must see all their demands at once.
        self._joint = bool(system.transshipment_cost or system.echelon_costs)
        self.orders = np.zeros((len(system.nodes), 0))
        self._stages: list[Edges | Lines] = [Edges(self._ship, budget)]
        if not self._joint:
            self._stages += [Lines(layout, leaf, self._size) for leaf in range(len(layout.leaves))]
            self._stages += [Edges(self._move_signals, budget)] * bool(layout.signal_labels)
        self._tables = [self.states, *(Table(self._width, budget) for _ in self._stages[1:])]
        self._tables.append(Table(self._width, budget) if system.horizon else self.states)
        start = self.states.add(self._vectors(State.initial(layout)))
        self.states.mass[start] = 1.0

    def decide(self) -> Floats:
        """Ask the policy about every state above the threshold, and return those states' mass."""
        mass = self.states.mass[: self.states.count]
        mass = mass * (mass > self.threshold)
        if (missing := len(self.states.rows) - self.orders.shape[1]) > 0:
            self.budget.spend(memory=8 * missing * len(self.orders))
            self.orders = np.pad(self.orders, ((0, 0), (0, missing)), constant_values=np.nan)
        new = np.flatnonzero((mass > 0) & np.isnan(self.orders[0, : len(mass)]))
        self.budget.spend(work=_DECISION_WORK * len(new))
        for first in range(0, len(new), _CHUNK):
            part = new[first : first + _CHUNK]
            self.orders[:, part] = self.policy.checked_orders(self.state(part))
        return mass

    def advance(self) -> None:
        """Move the distribution on by a period."""
        self.decide()
        for stage, source, target in zip(
            self._stages, self._tables, self._tables[1:], strict=False
        ):
            mass = source.mass[: source.count].copy()
            source.mass[: source.count] = 0.0
            self.budget.spend(work=stage.push(self.period, mass, source, target, self.threshold))
        if self.layout.system.horizon:  # nothing learned about this period holds in the next
            self.period += 1
            self.orders[:] = np.nan
            self._tables[0], self._tables[-1] = self._tables[-1], self._tables[0]
            self.states = self._tables[0]
            for table in self._tables[1:]:
                table.clear()
            for stage in self._stages:
                stage.clear()

    def state(self, numbers: Ints) -> State:
        """The states with these numbers."""
        rows = np.ascontiguousarray(self.states.rows[numbers, : self._size].T, dtype=np.float64)
        stock, signals = np.split(rows, [self.layout.stock_size])
        return State(self.layout, stock, signals, self.period)

    def measure(self, mass: Floats, tally: Tally) -> None:
        """Add the expected flows under `mass`, on states that are decided, to `tally`."""
        for part in self._chunks(np.flatnonzero(mass)):
            state, orders = self.state(part), self.orders.take(part, axis=1)
            if self._joint:
                source, share, flows = successors(state, orders)[0]
                tally.add_expected(mass[part][source] * share, flows)
                continue
            source, share, sent = shipments(state, orders)
            after, flows = play(state.select(source), sent)
            moments = _with_demand(after, self.period, flows)
            tally.add_expected(mass[part][source] * share, flows, *moments)

    def _chunks(self, numbers: Ints) -> list[Ints]:
        size = _CHUNK // (64 if self._joint or self.layout.system.random_yield else 1)
        return [numbers[first : first + size] for first in range(0, len(numbers), size)]

    def _vectors(self, state: State, facing: Floats | None = None) -> Floats:
        vectors = np.zeros((self._width, state.envs))
        vectors[: self._size] = np.vstack([state.stock, state.signals])
        if facing is not None and self.layout.system.lost_sales:
            vectors[self._size :] = facing
        return vectors

    def _ship(self, numbers: Ints, table: Table) -> Iterator[tuple[Ints, Branches]]:
        for part in self._chunks(numbers):
            state, orders = self.state(part), self.orders.take(part, axis=1)
            if self._joint:
                (source, share, _), after = successors(state, orders)
                yield part, Branches(source, share, self._vectors(after))
            else:
                source, share, sent = shipments(state, orders)
                after, flows = play(state.select(source), sent)
                facing = flows[self.layout.closing][self.layout.leaves]
                yield part, Branches(source, share, self._vectors(after, facing))

    def _move_signals(self, numbers: Ints, table: Table) -> Iterator[tuple[Ints, Branches]]:
        layout, system = self.layout, self.layout.system
        moves = [
            (rows.start, regimes_of(demand)[1])
            for demand, rows in zip(system.demands, layout.signal_slices, strict=True)
            if demand.signal_labels
        ]
        if system.disruption:
            moves.append((len(layout.signal_labels) - 1, system.disruption.matrix))
        for part in self._chunks(numbers):
            source, share, vectors = np.arange(len(part)), np.ones(len(part)), table.rows[part].T
            for signal, matrix in moves:
                chances = matrix[vectors[layout.stock_size + signal]]
                index, following = np.nonzero(chances)
                source, share = source[index], share[index] * chances[index, following]
                vectors = vectors.take(index, axis=1)
                vectors[layout.stock_size + signal] = following
            yield part, Branches(source, share, vectors)


def _with_demand(state: State, period: int, flows: Floats) -> tuple[Floats, Floats]:
    """Turn the flows of a period without demand into expected ones.

    Returns each leaf's mean squared demand and its chance of a stock-out.
    """
    layout, rates = state.layout, state.layout.rates_in(period)
    squares, stockouts = np.empty((2, len(layout.leaves), state.envs))
    for leaf, (node, demand) in enumerate(zip(layout.leaves, layout.system.demands, strict=True)):
        closing, short = flows[layout.closing][node], flows[layout.short][leaf]
        for z, regime in enumerate(regimes_of(demand)[0]):
            signals = state.signals[layout.signal_slices[leaf]]
            here = signals[0] == z if len(signals) else slice(None)
            law, stock = regime.law(period), closing[here].copy()
            # Many states share few levels of stock, so the law is asked about those only.
            levels, index = _distinct(stock)
            more_held = (law.leftover(levels) - np.maximum(levels, 0))[index]
            more_short = (law.loss(levels) - np.maximum(-levels, 0))[index]
            flows[kernel.HOLDING, here] += rates[kernel.HOLDING, node] * more_held
            flows[kernel.SHORTAGE, here] += rates[kernel.SHORTAGE, node] * more_short
            flows[kernel.TERMINAL, here] += rates[kernel.TERMINAL, node] * more_held
            flows[kernel.TERMINAL, here] += rates[kernel.TERMINAL_SHORTAGE, node] * more_short
            flows[layout.demand][leaf, here] = law.mean
            flows[layout.served][leaf, here] = -more_held
            squares[leaf, here] = law.variance + law.mean**2
            stockouts[leaf, here] = 1 - law.cdf(levels)[index]
            closing[here] = np.maximum(stock, 0) + more_held
            short[here] += more_short
    flows[kernel.TOTAL] = flows[: kernel.TOTAL].sum(axis=0)
    return squares, stockouts


def _distinct(values: Floats) -> tuple[Floats, Ints]:
    if len(values) and np.ptp(values) < len(values):
        return np.arange(values.min(), values.max() + 1), (values - values.min()).astype(np.int64)
    return values, np.arange(len(values))
