"""The two ways in which mass moves from one table of states to the next."""

from collections.abc import Callable, Iterator

import numpy as np

from ...envs.arrays import Array, Floats, Ints
from ...envs.compiling import compiled
from ...envs.demand import regimes_of
from ...envs.dynamics import Layout
from .outcomes import Branches
from .table import Budget, Table, TooManyStates, find

_NEW_STATE_WORK = 40  # finding a state costs about as much as this many moves of mass

Expand = Callable[[Ints, Table], Iterator[tuple[Ints, Branches]]]


class Edges:
    """A stage with a stored list of outcomes per state, which `expand` gives when first needed."""

    def __init__(self, expand: Expand, budget: Budget) -> None:
        self._expand, self._budget, self._count = expand, budget, 0
        # A state's outcomes lie in a row, and the last is marked by a complemented target.
        self._targets: Array = np.zeros(0, dtype=np.int32)
        self._shares: Floats = np.zeros(0)

    def clear(self) -> None:
        """Forget the outcomes."""
        self._count = 0

    def push(
        self, period: int, mass: Floats, source: Table, target: Table, threshold: float
    ) -> float:
        """Add what `mass` on `source` leads to into `target`, and return the work done."""
        new = np.flatnonzero((mass > threshold) & (source.onward[: len(mass)] < 0))
        for numbers, (index, share, vectors) in self._expand(new, source):
            self._budget.spend(work=_NEW_STATE_WORK * len(index))
            order = np.argsort(index, kind="stable")
            counts = np.bincount(index, minlength=len(numbers))
            ends, targets = np.cumsum(counts), target.add(vectors)[order]
            targets[ends - 1] = ~targets[ends - 1]
            source.onward[numbers] = self._count + ends - counts
            self._append(targets, share[order])
        return _follow(mass, source.onward, self._targets, self._shares, threshold, target.mass)

    def _append(self, targets: Ints, shares: Floats) -> None:
        first, self._count = self._count, self._count + len(targets)
        if self._count > len(self._targets):
            more = 2 * self._count - len(self._targets)
            self._budget.spend(memory=12 * more)
            self._targets, self._shares = (
                np.pad(a, (0, more)) for a in (self._targets, self._shares)
            )
        self._targets[first : self._count], self._shares[first : self._count] = targets, shares


@compiled
def _follow(
    mass: Floats, onward: Array, targets: Array, shares: Floats, threshold: float, out: Floats
) -> float:
    work = len(mass)
    for i in range(len(mass)):
        if mass[i] > threshold:
            k = onward[i]
            while targets[k] >= 0:
                out[targets[k]] += mass[i] * shares[k]
                k, work = k + 1, work + 1
            out[~targets[k]] += mass[i] * shares[k]
    return float(work)


class Lines:
    """One leaf's demand. Its outcomes lie on a line of falling stock, which all states share."""

    def __init__(self, layout: Layout, leaf: int, state_size: int) -> None:
        self._demand = layout.system.demands[leaf]
        signal = layout.stock_size + layout.signal_slices[leaf].start
        self._columns = (
            int(layout.stock_rows[layout.leaves[leaf]]),
            state_size + leaf if layout.system.lost_sales else -1,
            signal if self._demand.signal_labels else -1,
        )
        self.clear()

    def clear(self) -> None:
        """Forget the period's laws."""
        self._laws: tuple[int, Ints, Floats, Floats] | None = None

    def push(
        self, period: int, mass: Floats, source: Table, target: Table, threshold: float
    ) -> float:
        """Add what `mass` on `source` leads to into `target`, and return the work done."""
        self._laws = self._laws or self._tabulate(period)
        done, work, before = 0, len(mass), target.count
        while done < len(mass):
            target.reserve(2 * self._laws[2].shape[1] + 2)
            done, target.count, moves = _spread(
                mass,
                done,
                (source.rows, source.onward),
                (target.rows, target.slots, target.below),
                target.count,
                self._columns,
                self._laws,
                threshold,
                target.mass,
            )
            work += moves
        return float(work + _NEW_STATE_WORK * (target.count - before))

    def _tabulate(self, period: int) -> tuple[int, Ints, Floats, Floats]:
        """The step; per regime, the least demand, and P(d = k) and P(d >= k) k steps above it."""
        laws = [regime.law(period).on_lattice(1.0, 0.0) for regime in regimes_of(self._demand)[0]]
        step = (
            int(np.gcd.reduce([int(law.step) if law.mean and law.step else 0 for law in laws])) or 1
        )
        width = int(max(np.ptp(law.values) for law in laws)) // step + 1
        if width > 10**6:
            raise TooManyStates("its demand spreads over too many values")
        chances = np.zeros((len(laws), width + 1))
        for row, law in zip(chances, laws, strict=True):
            row[(law.values - law.values[0]).astype(np.int64) // step] = law.probabilities
        tails = np.ascontiguousarray(np.cumsum(chances[:, ::-1], axis=1)[:, ::-1])
        return step, np.array([int(law.values[0]) for law in laws]), chances, tails


@compiled
def _spread(
    mass: Floats,
    first: int,
    source: tuple[Array, Array],
    target: tuple[Array, Array, Array],
    count: int,
    columns: tuple[int, int, int],
    laws: tuple[int, Ints, Floats, Floats],
    threshold: float,
    out: Floats,
) -> tuple[int, int, int]:
    """Spread the states from `first` on, until done or short of room.

    Returns the next state to do, the target's new count, and the moves made.
    """
    (vectors, onward), (rows, slots, below) = source, target
    (stock, facing, signal), (step, least, chances, tails) = columns, laws
    vector, moves = np.empty(rows.shape[1], dtype=np.int32), 0
    for i in range(first, len(mass)):
        if mass[i] <= threshold:
            continue
        if count + chances.shape[1] + 2 > len(rows):
            return i, count, moves
        z = vectors[i, signal] if signal >= 0 else 0
        most = vectors[i, facing] if facing >= 0 else 2**62  # that can be sold
        if onward[i] < 0:
            for k in range(len(vector)):
                vector[k] = vectors[i, k]
            vector[stock] -= min(least[z], most)
            if facing >= 0:
                vector[facing] = 0
            onward[i] = find(vector, rows, slots, count)
            count += onward[i] == count
        here, sold, k = np.int64(onward[i]), least[z], 0
        while sold < most:
            out[here] += mass[i] * chances[z, k]
            k += 1
            if mass[i] * tails[z, k] <= threshold:
                break
            fall = min(step, most - sold)
            sold += fall
            if below[here] >= 0 and fall == step:
                here = np.int64(below[here])
                continue
            for c in range(len(vector)):
                vector[c] = rows[here, c]
            vector[stock] -= fall
            lower = find(vector, rows, slots, count)
            count += lower == count
            if fall == step:
                below[here] = lower
            here = lower
        else:  # sold out
            out[here] += mass[i] * tails[z, k]
        moves += k + 1
    return len(mass), count, moves
