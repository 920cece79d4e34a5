"""Moving mass from one table of states to the next by one leaf's demand.

A state's outcomes lie on a line of falling stock, which it shares with many other states. Lines
are linked first, which adds states to the next table; mass then moves along them without a search.
"""

from typing import NamedTuple

import numpy as np

from ...envs.arrays import Array, Floats, Ints
from ...envs.compiling import compiled
from ...envs.demand.markov import regimes_of
from ...envs.dynamics.layout import Layout
from ...envs.dynamics.outcomes import TooManyStates
from ...envs.threads import in_threads, spans
from ..numerics.table import NEW_STATE_WORK, Budget, Table, find, grown

_MOST_VALUES = 10**6
_MOVE_WORK = 0.5  # a move along a line mostly stays within the processor's cache
_USUAL_MOVES = 8  # of one state
_MOST_PARTS, _BLOCK = 2, 2**12  # the second part moves mass into a spare array


class _Laws(NamedTuple):
    """One period's demand in each regime. It is the regime's `least` plus k times `step`."""

    step: int
    least: Ints
    chances: Floats  # of k, (regimes, k)
    tails: Floats  # of k or more


class DemandTransitions:
    """The stage in which one leaf's demand occurs."""

    def __init__(self, layout: Layout, leaf: int, state_size: int, budget: Budget) -> None:
        self._demand, self._budget = layout.system.demands[leaf], budget
        # Columns of a state's vector: the leaf's stock, what of it can be sold, and its regime.
        self._stock = int(layout.stock_rows[layout.leaves[leaf]])
        self._facing = state_size + leaf if layout.system.lost_sales else -1
        regime = layout.stock_size + layout.signal_slices[leaf].start
        self._regime = regime if self._demand.signal_labels else -1
        self._laws: _Laws | None = None
        # Per state: how many of its outcomes are linked, and where selling out leads, or -1.
        self._reach: Array = np.zeros(0, dtype=np.int32)
        self._sold_out: Array = np.zeros(0, dtype=np.int32)
        self._spare: Floats = np.zeros(0)

    def clear(self) -> None:
        """Forget the period's laws and links."""
        self._laws, self._reach[:], self._sold_out[:] = None, 0, -1

    def push(
        self, period: int, mass: Floats, source: Table, target: Table, threshold: float
    ) -> float:
        """Add what `mass` on `source` leads to into `target`, and return the work done."""
        laws = self._laws = self._laws or self._tabulate(period)
        if len(self._reach) < len(mass):
            size = len(source.rows)
            self._budget.spend(memory=8 * (size - len(self._reach)))
            self._reach, self._sold_out = grown(self._reach, size), grown(self._sold_out, size, -1)
        lines = source.onward, self._reach, self._sold_out
        columns, done, known = (self._stock, self._facing, self._regime), 0, target.count
        while done < len(mass):
            target.reserve(2 * laws.chances.shape[1] + 2)
            table = target.rows, target.slots, target.below
            done, target.count = _link(
                mass, threshold, done, source.rows, columns, laws, lines, table, target.count
            )

        parts = len(spans(len(mass), _USUAL_MOVES * len(mass), _MOST_PARTS))
        if parts > 1 and len(self._spare) < len(target.mass):
            self._budget.spend(memory=8 * (len(target.mass) - len(self._spare)))
            self._spare = np.zeros(len(target.mass))

        def spread(part: int) -> int:
            # Later states are slower to move, so the parts take blocks of them by turns.
            firsts = np.arange(part * _BLOCK, len(mass), parts * _BLOCK)
            blocks = np.column_stack([firsts, np.minimum(firsts + _BLOCK, len(mass))])
            states, out = (mass, source.rows, *lines), self._spare if part else target.mass
            return _spread(states, blocks, threshold, self._regime, laws, target.below, out)

        moves = in_threads(spread, range(parts))
        if parts > 1:
            _pour(self._spare[: target.count], target.mass)
        return float(len(mass) + _MOVE_WORK * sum(moves) + NEW_STATE_WORK * (target.count - known))

    def _tabulate(self, period: int) -> _Laws:
        laws = [regime.law(period).on_lattice(1.0, 0.0) for regime in regimes_of(self._demand)[0]]
        steps = [int(law.step) if law.mean and law.step else 0 for law in laws]
        step = int(np.gcd.reduce(steps)) or 1
        width = int(max(np.ptp(law.values) for law in laws)) // step + 1
        if width > _MOST_VALUES:
            raise TooManyStates("its demand spreads over too many values")
        chances = np.zeros((len(laws), width + 1))
        for row, law in zip(chances, laws, strict=True):
            row[(law.values - law.values[0]).astype(np.int64) // step] = law.probabilities
        tails = np.ascontiguousarray(np.cumsum(chances[:, ::-1], axis=1)[:, ::-1])
        return _Laws(step, np.array([int(law.values[0]) for law in laws]), chances, tails)


@compiled
def _link(
    mass: Floats,
    threshold: float,
    first: int,
    vectors: Array,
    columns: tuple[int, int, int],
    laws: _Laws,
    lines: tuple[Array, Array, Array],
    table: tuple[Array, Array, Array],
    count: int,
) -> tuple[int, int]:
    """Link the outcomes above `threshold` of the states from `first` on, while there is room.

    Returns the next state to do, and the table's new count.
    """
    (stock, facing, regime), (step, least, _, tails) = columns, laws
    (onward, reach, sold_out), (rows, slots, below) = lines, table
    vector = np.empty(rows.shape[1], dtype=np.int32)
    for i in range(first, len(mass)):
        z = vectors[i, regime] if regime >= 0 else 0
        if sold_out[i] >= 0 or mass[i] <= threshold:
            continue
        if reach[i] and mass[i] * tails[z, reach[i]] <= threshold:
            continue
        if count + tails.shape[1] + 2 > len(rows):
            return i, count
        unsold = (vectors[i, facing] if facing >= 0 else 2**62) - least[z]
        if onward[i] < 0:
            for c in range(len(vector)):
                vector[c] = vectors[i, c]
            vector[stock] -= least[z] + min(unsold, 0)
            if facing >= 0:
                vector[facing] = 0
            onward[i] = find(vector, rows, slots, count)
            count += onward[i] == count
        here, k = np.uint32(onward[i]), 0
        while unsold > 0:
            k += 1
            if mass[i] * tails[z, k] <= threshold:
                break
            fall = min(step, unsold)
            unsold -= fall
            lower = below[here] if fall == step else -1
            if lower < 0:
                for c in range(len(vector)):
                    vector[c] = rows[here, c]
                vector[stock] -= fall
                lower = find(vector, rows, slots, count)
                count += lower == count
                if fall == step:
                    below[here] = lower
            here = np.uint32(lower)
        else:
            sold_out[i] = here
        reach[i] = k
    return len(mass), count


@compiled
def _spread(
    states: tuple[Floats, Array, Array, Array, Array],
    blocks: Ints,
    threshold: float,
    regime: int,
    laws: _Laws,
    below: Array,
    out: Floats,
) -> int:
    """Add the mass in `blocks`, (first, end), to its lines in `out`, and count the moves."""
    (mass, vectors, onward, reach, sold_out), (_, _, chances, tails), moves = states, laws, 0
    for first, end in blocks:
        for i in range(first, end):
            own = mass[i]
            if own <= threshold:
                continue
            # Unsigned indices spare numba's check for negative ones.
            z, here = np.uint32(vectors[i, regime] if regime >= 0 else 0), np.uint32(onward[i])
            for k in range(np.uint32(reach[i])):
                out[here] += own * chances[z, k]
                here = np.uint32(below[here])
            if sold_out[i] >= 0:
                out[np.uint32(sold_out[i])] += own * tails[z, np.uint32(reach[i])]
            moves += reach[i] + 1
    return moves


@compiled
def _pour(spare: Floats, mass: Floats) -> None:
    for i in range(len(spare)):
        mass[i], spare[i] = mass[i] + spare[i], 0.0
