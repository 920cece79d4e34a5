"""Marginal allocation: a supplier that is short withholds the units that are worth least."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...envs import State, System
from ...envs.arrays import Floats, Ints
from ...envs.compiling import compiled
from ...envs.dynamics.what_if import admitted
from ..numerics.trees import customers_of
from .echelon_newsvendor import Newsvendor

# The ends of a node's slices of position, in standard deviations from its mean demand: eighths
# from -3 to 4, and ever wider beyond.
_FAR = 3 * 1.25 ** np.arange(1, 22)
_SCORES = np.concatenate([-_FAR[::-1], np.arange(-24, 33) / 8, 1 + _FAR[:10]])


class _Slices(NamedTuple):
    """Slices of one supplier's customers' positions, from the least worth up."""

    nodes: Ints
    floors: Floats


class Allocator:
    """Cuts requests down to each supplier's stock, in time linear in the number of nodes."""

    def __init__(self, system: System, views: list[list[Newsvendor | None]]) -> None:
        self._whole, self._root, self._views = system.whole_units, system.root, views
        self._limited = bool(system.features & {"max_order", "max_stock"})
        self._customers = {i: group for i, group in customers_of(system).items() if len(group) > 1}
        self._slices: dict[tuple[int, int], _Slices] = {}

    def orders(self, state: State, levels: Floats) -> Floats:
        """What brings each echelon position as near to its level as the suppliers' stock allows."""
        positions, root = state.echelon_position, self._root
        orders: Floats = np.maximum(levels[:, None] - positions, 0.0)
        if self._limited:
            outside, orders = orders[root], admitted(state, orders)
            orders[root] = outside
        elif self._whole:
            orders = np.rint(orders)
        period = state.period % len(self._views)
        for supplier, customers in self._customers.items():
            if (period, supplier) not in self._slices:
                views = tuple(self._views[period][i] for i in customers)
                self._slices[period, supplier] = _merge(tuple(customers), views, self._whole)
            on_hand = state.stock[state.layout.stock_rows[supplier]]
            slices = self._slices[period, supplier]
            _withhold(orders, positions, levels, on_hand, customers, *slices)
        return orders


@lru_cache(maxsize=64)
def _merge(nodes: tuple[int, ...], views: tuple[Newsvendor | None, ...], whole: bool) -> _Slices:
    columns, money = [], max((view.shortage + view.own for view in views if view), default=0)
    for node, view in zip(nodes, views, strict=True):
        if view is None:  # nothing reaches its customers in time
            columns.append([[node], [-np.inf], [-np.inf], [0.0]])
            continue
        spread = view.spread or 1.0
        floors = view.law.mean + spread * _SCORES
        floors = np.unique(np.rint(floors)) if whole else floors
        middles = np.append(floors[0] - spread, floors + np.diff(floors, append=floors[-1]) / 2)
        worth = np.round(view.worth(middles) / (money or 1.0), 9)
        scores = (middles - view.law.mean) / spread
        columns.append([np.full(len(worth), node), np.append(-np.inf, floors), worth, scores])
    owners, floors, worth, scores = (np.concatenate(rows) for rows in zip(*columns, strict=True))
    # Where units are worth the same, as in backlog, the best-stocked node gives way.
    order = np.lexsort((-scores, worth))
    return _Slices(owners[order].astype(np.int64), floors[order])


@compiled
def _withhold(
    orders: Floats,
    positions: Floats,
    levels: Floats,
    on_hand: Floats,
    customers: Ints,
    nodes: Ints,
    floors: Floats,
) -> None:
    """Cut `orders` slice by slice, from the least worth up, until they fit what is on hand."""
    in_reach, count = np.empty(len(nodes), dtype=np.int64), 0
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
