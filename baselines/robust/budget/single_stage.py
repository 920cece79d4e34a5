"""The robust problem's first order at a single stage, found without a solve for each state.

All that matters of the state is the inventory position. Below, a *supply* is that position plus
all orders up to some period; it meets the modified demand up to a lead time later.
"""

from dataclasses import replace

import numpy as np

from ....envs.arrays import Floats
from .window import Window


def order_up_to_level(window: Window, deviation: Floats) -> float:
    """The LP's base-stock level in the window's first period; -inf where ordering never pays.

    Without fixed costs the plan's cost is convex in the first supply, so from any state the LP
    orders what comes nearest to one level.
    """
    lead_time = window.system.nodes[0].lead_time
    if lead_time >= window.periods:
        return -np.inf
    targets, carry, holding, shortage = (
        array[0, lead_time:]
        for array in (window.targets(deviation), window.carry, window.holding, window.shortage)
    )
    # Theorem 3.2: each period on its own is best served by its target, and all can be.
    if (
        np.all((-holding <= carry) & (carry < shortage))
        and np.all(np.diff(targets) >= 0)
        and not window.system.features & {"max_order", "max_stock"}
    ):
        return float(targets[0])

    from .program import RobustProgram

    # From below the level, an unlimited first order goes up to it. It is below every target only
    # if buying late is cheaper, and then by no more than later orders can make up.
    limits = window.max_order.copy()
    limits[0, 0] = np.inf
    program = RobustProgram(replace(window, max_order=limits), deviation)
    for depth in (0.0, limits[np.isfinite(limits)].sum()):
        position = min(targets.min(), 0.0) - (np.abs(targets).max() or 1.0) - depth
        if (order := program.solve([np.array([position])])[0, 0]) > 0:
            return float(position + order)
    return -np.inf


def first_lots(window: Window, deviation: Floats, positions: Floats) -> Floats:
    """The MILP's first order from each of `positions`, where orders have no limit.

    Between two orders the cost is piecewise linear in the supply, so some best plan orders only
    up to targets and ceilings. A backward recursion over those, as in lot sizing, is exact.
    """
    lead_time, weights = window.system.nodes[0].lead_time, window.weights
    if lead_time >= window.periods:
        return np.zeros(len(positions))
    targets = window.targets(deviation)[0]
    ceilings = np.minimum.accumulate(window.ceilings(deviation)[0, ::-1])[::-1]
    levels = np.unique(np.concatenate([targets[lead_time:], ceilings[np.isfinite(ceilings)]]))
    supplies = np.concatenate([levels, positions])
    first_above = np.searchsorted(levels, supplies, side="right")
    prices = window.unit[0] * weights - window.resale[0] * window.system.discount**window.periods
    value = np.zeros(len(supplies))
    for k in reversed(range(window.periods - lead_time)):
        due = k + lead_time
        excess = weights[due] * (supplies - targets[due])
        waiting = value + np.maximum(
            window.holding[0, due] * excess, -window.shortage[0, due] * excess
        )
        reached = np.where(
            levels <= ceilings[k], prices[k] * levels + waiting[: len(levels)], np.inf
        )
        best_from = np.append(np.minimum.accumulate(reached[::-1])[::-1], np.inf)
        ordering = best_from[first_above] - prices[k] * supplies + window.fixed[0, k] * weights[k]
        value = np.minimum(waiting, ordering)
    # The best level above a position is the first that nothing further up improves on.
    choices = np.flatnonzero(reached <= best_from[1:])
    chosen = choices[np.searchsorted(choices, first_above).clip(max=len(choices) - 1)]
    orders = np.where(ordering < waiting * (1 - 1e-12), levels[chosen] - supplies, 0.0)
    return orders[len(levels) :]
