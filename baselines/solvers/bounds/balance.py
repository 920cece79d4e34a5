"""The construction of Clark & Scarf: each retailer's own DP, and a penalty for the warehouse.

Retailer i solves its own problem under an unlimited warehouse, with shipments that cannot be
negative. Of its cost H_it(y), the rising part is certain, as y is at least the position that the
retailer already has. The falling part is what a short warehouse induces, and is shared out as if
the retailers were in balance. The relaxation forgets the rising part, so its policy overstocks a
retailer whose demand is about to fall, where this one looks ahead.
"""

import numpy as np

from ....envs.arrays import Floats
from ...numerics.limits import TooLarge
from ...numerics.piecewise_linear import Convex
from .decomposition import GreedyPlan, Pool, greedy_plan, order_up_to
from .model import MAX_CELLS, Model


def balance_plan(model: Model) -> GreedyPlan:
    """The plan under the balance assumption, which is optimal for one retailer."""
    slopes, pool, own_cost = _split(model, model.price)
    if not pool.is_bounded():
        # In balance, stock would move between retailers ahead of their price rises without limit.
        price = model.price.copy()
        for t in range(1, model.periods):
            price[t] = np.minimum(price[t], (price[t - 1] + model.holding[t - 1]) / model.discount)
        slopes, pool, own_cost = _split(model, price)
        slopes += (model.price - price)[:, :, None]
    cost, levels = order_up_to(pool)
    return greedy_plan(pool, model.sunk + own_cost + cost, levels, slopes)


def _split(model: Model, price: Floats) -> tuple[Floats, Pool, float]:
    """The slopes of H, the pool of its falling parts, and the retailers' own values."""
    first_limit = MAX_CELLS // price.size
    most = 4 * MAX_CELLS // price.size  # room to double twice
    start = min(int(model.positions.max() / model.step) + 2, first_limit)
    size = max(model.stock_slopes.shape[2], start)
    while (found := _recurse(model, price, size)) is None:
        size *= 2
        if size > most:
            raise TooLarge(f"the retailers' levels of {model} lie beyond {size // 2:,} steps")
    return found


def _recurse(model: Model, price: Floats, size: int) -> tuple[Floats, Pool, float] | None:
    """As `_split`, or None if some retailer's level lies beyond `size` slopes."""
    slopes = np.pad(
        model.stock_slopes, ((0, 0), (0, 0), (0, size - model.stock_slopes.shape[2])), "edge"
    )
    slopes += (price - model.storage[:, None])[:, :, None]
    shared, at_zero = np.empty_like(slopes), model.stock_at_zero.copy()
    values = [Convex(0.0, np.zeros(size), model.step)] * model.retailers
    far_value = np.zeros(model.retailers)  # the values' slopes at infinity
    for t in reversed(range(model.periods)):
        far = slopes[t, :, -1] + model.discount * far_value
        for i, value in enumerate(values):
            later = value.after(model.lattice.own(i, t), model.discount)
            slopes[t, i] += later.slopes
            at_zero[t, i] += later.at_zero
        if (slopes[t, :, -1] < np.minimum(far, 0.0) - model.tolerance / model.periods / 4).any():
            return None
        shared[t] = np.minimum(slopes[t], 0.0)
        # A retailer whose backlog is cheaper than another's gain from endless stock would supply
        # it without limit; the difference is moved to the part that it bears alone.
        excess = np.maximum(shared[t, :, 0] - shared[t, :, -1].min(), 0.0)
        shared[t] -= excess[:, None]
        own = slopes[t] - shared[t] - price[t][:, None]
        values = [Convex(0.0, row, model.step) for row in own]
        far_value = np.maximum(far, 0.0) + excess - price[t]
    own_cost = sum(value.at(start) for value, start in zip(values, model.positions, strict=True))
    return np.maximum.accumulate(slopes, axis=2), Pool(model, shared, at_zero), own_cost
