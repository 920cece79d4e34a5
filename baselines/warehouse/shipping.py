"""Marginal allocation: the warehouse's stock goes to the cheapest cells that are still empty."""

import numpy as np

from ...envs.arrays import Floats, Ints
from ...envs.compiling import compiled


@compiled
def ship(
    slopes: Floats, prices: Floats, step: float, whole: bool, positions: Floats, stock: Floats
) -> Floats:
    """The shipments that minimise convex costs, problem 23-25 of Kunnumkal & Topaloglu (2011).

    Args:
        slopes: Each retailer's marginal costs, (retailers, cells), as in `Convex`.
        prices: The distinct slopes at which shipping pays, in rising order.
        step: The width of a cell.
        whole: Whether shipments are whole numbers.
        positions: The retailers' inventory positions, (retailers, envs).
        stock: What the warehouse has on hand, (envs,).
    """
    retailers, cells = slopes.shape
    sent = np.zeros(positions.shape)
    if len(prices) == 0:
        return sent
    wanted = np.empty(retailers, dtype=np.int64)
    for i in range(retailers):
        wanted[i] = _count(slopes, i, prices[-1], 0, cells)
    # Numbers of cells filled: at a price that the stock can meet, at one that it cannot, on trial.
    met, unmet, trial = wanted.copy(), wanted.copy(), wanted.copy()
    for b in range(len(stock)):
        asked = 0.0
        for i in range(retailers):
            sent[i, b] = _need(wanted[i], cells, step, positions[i, b])
            asked += sent[i, b]
            met[i], unmet[i] = 0, wanted[i]
        if asked <= stock[b]:
            continue
        low, high = -1, len(prices) - 1
        while high - low > 1:
            middle, asked = (low + high) // 2, 0.0
            for i in range(retailers):
                trial[i] = _count(slopes, i, prices[middle], met[i], unmet[i])
                asked += _need(trial[i], cells, step, positions[i, b])
            if asked <= stock[b]:
                low, met, trial = middle, trial, met
            else:
                high, unmet, trial = middle, trial, unmet
        _share(met, unmet, cells, step, whole, positions, max(stock[b], 0.0), sent, b)
    return sent


@compiled
def _count(slopes: Floats, retailer: int, price: float, low: int, high: int) -> int:
    """The number of a retailer's slopes up to `price`, known to lie from `low` to `high`."""
    while low < high:
        middle = (low + high) // 2
        if slopes[retailer, middle] <= price:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def _need(filled: int, cells: int, step: float, position: float) -> float:
    """The shipment that fills so many cells, of which the first and the last have no end."""
    if filled == cells:
        return np.inf
    return max((filled - 1) * step - position, 0.0) if filled else 0.0


@compiled
def _share(
    met: Ints,
    unmet: Ints,
    cells: int,
    step: float,
    whole: bool,
    positions: Floats,
    stock: float,
    sent: Floats,
    env: int,
) -> None:
    """Fill the cells in `met`, and share what is left among those that tie for the next price."""
    for i in range(len(met)):
        sent[i, env] = _need(met[i], cells, step, positions[i, env])
        stock -= sent[i, env]
    room = 0.0
    for i in range(len(met)):
        room += min(_need(unmet[i], cells, step, positions[i, env]) - sent[i, env], stock)
    passed = given = 0.0
    for i in range(len(met)):
        passed += min(_need(unmet[i], cells, step, positions[i, env]) - sent[i, env], stock)
        due = stock * passed / room if room > 0 else 0.0
        due = min(np.floor(due + 0.5), stock) if whole else due
        sent[i, env] += due - given
        given = due
