"""The least and the most that each entry of a state can be, whatever is ordered."""

import numpy as np

from ..arrays import Floats
from ..dynamics import kernel
from ..dynamics.layout import Layout


def state_bounds(layout: Layout) -> Floats:
    """The bounds of the stock's rows and then the signals', (2, entries); infinite where none."""
    system, start = layout.system, layout.initial_stock
    most_order = layout.rates[:, kernel.MAX_ORDER].max(axis=0)
    most_position = layout.rates[:, kernel.MAX_STOCK].max(axis=0)
    if system.random_yield:  # it applies after both capacities
        most_order[system.root] = most_position[system.root] = np.inf
    most_position = np.maximum(most_position, np.add.reduceat(start, layout.stock_rows))
    # Over a horizon, there is no more than what there was and what could be bought.
    bought = most_order[system.root] * system.horizon if system.horizon else np.inf
    in_all = np.maximum(start, 0.0).sum() + bought
    high = np.empty(layout.stock_size)
    for i, (row, lead_time) in enumerate(zip(layout.stock_rows, layout.lead_times, strict=True)):
        high[row] = most_position[i]
        # An order may also make up for a backlog, which has no limit.
        room = np.inf if layout.may_be_negative[row] else most_position[i]
        due = slice(row + 1, row + lead_time)
        high[due] = max(min(most_order[i], room), start[due].max(initial=0.0))
    # Wrappers that rescale divide by the range, so it must not be empty.
    high = np.maximum(np.minimum(high, in_all), 1.0)
    signals = [pair for demand in system.demands for pair in demand.signal_bounds()]
    signals += [(0.0, 1.0)] * bool(system.disruption)
    stock = np.array([np.where(layout.may_be_negative, -np.inf, 0.0), high])
    return np.hstack([stock, np.reshape(signals, (-1, 2)).T])
