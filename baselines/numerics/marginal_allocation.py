"""Marginal allocation: scarce stock goes, unit by unit, to the retailer at which it saves most.

With convex costs that is the best split. `MarginalAllocation` finds it by putting a price on the
stock: each retailer asks for every unit that saves at least that much, and a bisection finds the
least price at which the requests fit. `withhold` starts from given requests and takes back one
cell after another, which is several times faster where cells are coarse and few must go.
"""

import numpy as np

from ...envs.arrays import Array, Floats, Ints
from ...envs.compiling import compiled

_SMALL_TABLE = 2**16  # entries

_Tables = tuple[Floats, Floats, Floats, Array, int]  # slopes, edges, cutoffs, counts, shift


class MarginalAllocation:
    """Splits a stock between retailers whose positions are cut into cells.

    Args:
        slopes: The marginal cost in each cell, (retailers or 1, cells), never falling in a row.
        edges: The positions between which the cells lie, (retailers, cells + 1), from -inf up.
        tolerance: A unit is sent only if it saves more than this.
    """

    def __init__(self, slopes: Floats, edges: Floats, tolerance: float = 0.0) -> None:
        # The slopes up to which retailers may ask, from one at which nobody does.
        cutoffs = np.append(-np.inf, np.unique(slopes[slopes < -tolerance]))
        # The cells that each then fills are counted for one in 2^shift cutoffs, to save memory.
        shift = (len(cutoffs) * len(slopes) // max(2 * slopes.size, _SMALL_TABLE)).bit_length()
        listed = np.append(cutoffs[:: 2**shift], cutoffs[-1])
        counts = [np.searchsorted(row, listed, side="right") for row in slopes]
        counted = np.resize(np.array(counts, np.int32), (len(edges), len(listed)))
        self._tables: _Tables = (slopes, edges, cutoffs, counted, shift)

    def allocate(
        self, positions: Floats, stock: Floats, *, whole: bool = False, even_out: bool = False
    ) -> Floats:
        """The best shipments, (retailers, envs). If `whole`, a short stock is split in units.

        Retailers whose cells tie share the last of the stock in proportion to the room in them,
        or, to `even_out` their positions, rise through them to the same relative height.
        """
        positions = np.broadcast_to(positions, (len(self._tables[1]), len(stock))).copy()
        return _allocate(self._tables, positions, np.maximum(stock, 0.0), whole, even_out)


@compiled
def _level(tables: _Tables, retailer: int, cutoff: int) -> float:
    """The position that a retailer asks for at the cutoff with this index."""
    slopes, edges, cutoffs, counts, shift = tables
    listed = cutoff >> shift
    filled, most = counts[retailer, listed], counts[retailer, listed + 1]
    while shift and filled < most:  # bisect between the two counts that are listed
        middle = (filled + most) >> 1
        below = slopes[retailer, middle] <= cutoffs[cutoff]
        filled, most = (middle + 1, most) if below else (filled, middle)
    return edges[retailer, filled]  # type: ignore[no-any-return]


@compiled
def _allocate(
    tables: _Tables, positions: Floats, stock: Floats, whole: bool, even_out: bool
) -> Floats:
    retailers, last = len(positions), len(tables[2]) - 1
    sent, asked = np.empty(positions.shape), np.zeros(len(stock))
    for i in range(retailers):
        level = _level(tables, i, last)
        for b in range(len(stock)):
            sent[i, b] = max(level - positions[i, b], 0.0)
            asked[b] += sent[i, b]
    # For all envs that are short at once, find the last cutoff that the stock meets, bit by bit.
    short: Array = np.flatnonzero(asked > stock).astype(np.uint64)
    met = np.zeros(len(short), dtype=np.int64)
    for bit in 2 ** np.arange(int(np.log2(last + 1)), -1, -1):
        asked[:] = 0.0
        for i in range(retailers):
            for j, b in enumerate(short):
                asked[j] += max(_level(tables, i, min(met[j] + bit, last)) - positions[i, b], 0.0)
        for j, b in enumerate(short):
            met[j] += bit * (asked[j] <= stock[b])
    wanted, widths = np.empty(retailers), np.empty(retailers)
    for j, b in enumerate(short):
        left, least = stock[b], np.inf
        for i in range(retailers):
            sent[i, b] = max(_level(tables, i, met[j]) - positions[i, b], 0.0)
            left, least = left - sent[i, b], min(least, positions[i, b])
        for i in range(retailers):  # the cells from `start` to `end` tie for what is left
            start, end = _level(tables, i, met[j]), _level(tables, i, met[j] + 1)
            wanted[i] = max(end - positions[i, b], 0.0)
            if even_out and end < np.inf:  # the lowest position stands in for backlog's far end
                widths[i] = max(end - (least if start == -np.inf else start), 0.0)
            else:
                widths[i] = min(wanted[i] - sent[i, b], left)
                wanted[i] = sent[i, b] + widths[i]
        _fit(wanted, widths, stock[b], whole)
        for i in range(retailers):
            sent[i, b] = wanted[i]
    return sent


@compiled
def _fit(wanted: Floats, widths: Floats, stock: float, whole: bool) -> None:
    """Lower `wanted` in proportion to `widths`, but not below 0, until it sums to the stock."""
    for _ in range(len(wanted) + 1):  # Newton's method: a step is exact unless one passes 0
        excess, pace = -stock, 0.0
        for i in range(len(wanted)):
            excess += wanted[i]
            pace += widths[i] * (wanted[i] > 0)
        if excess <= 1e-12 * stock or pace == 0:
            break
        for i in range(len(wanted)):
            wanted[i] = max(wanted[i] - widths[i] * (excess / pace), 0.0)
    if whole:  # rounding the running total keeps the sum
        due = given = 0.0
        for i in range(len(wanted)):
            due += wanted[i]
            wanted[i] = min(np.floor(due + 0.5 + 1e-9), stock) - given
            given += wanted[i]


@compiled
def withhold(
    orders: Floats,
    positions: Floats,
    levels: Floats,
    on_hand: Floats,
    customers: Ints,
    nodes: Ints,
    floors: Floats,
) -> None:
    """Cut the `orders` of `customers`, which aim at `levels`, until they fit what is on hand.

    Cell k, in rising order of marginal value, is the position of `nodes[k]` above `floors[k]`.
    """
    in_reach, count = np.empty(len(nodes), dtype=np.int64), 0  # the cells below the levels
    for k in range(len(nodes)):
        in_reach[count] = k
        count += floors[k] < levels[nodes[k]]
    for b in range(len(on_hand)):
        excess = -on_hand[b]
        for i in customers:
            excess += orders[i, b]
        for j in range(count):
            if excess <= 0:
                break
            k = in_reach[j]
            i = nodes[k]
            cut = min(orders[i, b] - max(floors[k] - positions[i, b], 0.0), excess)
            if cut > 0:
                orders[i, b] -= cut
                excess -= cut
