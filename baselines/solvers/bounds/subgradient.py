"""The multipliers with the highest bound, by projected subgradient ascent.

This is problem 12 of Kunnumkal & Topaloglu (2011). The bound's slope in lambda_it is minus the
expected shipment to retailer i in period t, under the relaxed problem's own policy. The paper
takes 1,000 plain steps; momentum needs far fewer.
"""

import math

import numpy as np

from ....envs import System, progress
from ....envs.arrays import Floats
from ...numerics.lattice import LatticeDistribution
from .model import Model
from .relaxation import Relaxed

ITERATIONS = 300
_MOMENTUM = 0.8


def subgradient_multipliers(system: System, iterations: int = ITERATIONS) -> Floats:
    """The best multipliers met on the way up from zero, (periods, retailers)."""
    model = Model(system, rough=True)
    best = current = Relaxed(model, np.zeros_like(model.price))
    # Once every shipment comes too late to matter, the least multipliers are best.
    free = model.bends.any(axis=1, keepdims=True)
    first_step = float(model.bends.max()) / 10
    direction = np.zeros_like(model.price)
    with progress.task("choosing multipliers") as update:
        for k in range(1, iterations + 1):
            ascent = -expected_shipments(current) * free
            ascent[(ascent < 0) & (current.multipliers <= model.tolerance)] = 0.0
            if (length := float(np.linalg.norm(ascent))) <= 1e-9 * model.step:
                break
            direction = _MOMENTUM * direction + ascent / length
            current = Relaxed(model, current.multipliers + first_step / math.sqrt(k) * direction)
            if current.bound > best.bound:
                best = current
            update(k / iterations)
    return best.multipliers


def expected_shipments(relaxed: Relaxed) -> Floats:
    """E (y_it - x_it) in the relaxed problem, (periods, retailers)."""
    model, pool, shared = relaxed.model, relaxed.pool, relaxed.pool.shared
    step, lowest, highest = model.step, pool.lowest[:, None], pool.highest[:, None]
    cells = shared[:, :, 1:].reshape(model.periods, -1)
    above, mean = _echelon_stock(model, relaxed.levels, cells.shape[1])

    # A cell is filled when the echelon stock exceeds its rank.
    filled = np.empty_like(cells)
    np.put_along_axis(filled, cells.argsort(axis=1, kind="stable"), above[:, : cells.shape[1]], 1)
    always, never = cells < lowest, cells >= highest
    filled[always], filled[never] = 1.0, 0.0
    positions = step * filled.reshape(*model.price.shape, -1).sum(axis=2)

    # Stock beyond all cells worth filling, and the lack of those always filled, go to the tails.
    beyond = np.arange(above.shape[1]) >= (~never).sum(axis=1, keepdims=True)
    surplus = step * (above * beyond).sum(axis=1, keepdims=True)
    lack = positions.sum(axis=1, keepdims=True) + surplus - mean[:, None]
    givers = shared[:, :, 0] >= lowest - model.tolerance
    takers = (shared[:, :, -1] <= highest + model.tolerance) & (highest < -model.tolerance)
    for amount, sharing in ((-lack, givers), (surplus, takers)):
        positions += amount * sharing / np.maximum(sharing.sum(axis=1, keepdims=True), 1)
    return np.asarray(positions - np.vstack([model.positions, (positions - model.means)[:-1]]))


def _echelon_stock(model: Model, levels: Floats, size: int) -> tuple[Floats, Floats]:
    """P(X_t > k steps) for at least `size` values of k, and E X_t, for each period."""
    step, lattice = model.step, model.lattice
    # A starting stock beyond all demand to come is never used up, so it need not be listed.
    ample = size + sum(lattice.pooled(t).end for t in range(model.periods))
    size = max(size, math.ceil(max(min(model.supplies[-1] / step, ample), levels.max() / step)))
    points = np.arange(size)
    above, mean = np.empty((model.periods, size)), np.empty(model.periods)
    for t, supply in enumerate(model.supplies[: model.periods]):
        position, expected = (supply / step - points).clip(0.0, 1.0), supply
        demand = lattice.pooled(0, t)
        above[t], mean[t] = _less(position, demand), expected - demand.mean
    for t in range(model.periods - model.delay):
        if levels[t] > -np.inf:
            position[: round(levels[t] / step)] = 1.0
            expected = step * position.sum()
        demand = lattice.pooled(t, model.delay)
        above[t + model.delay] = _less(position, demand)
        mean[t + model.delay] = expected - demand.mean
        demand = lattice.pooled(t)
        position = above[t + 1].copy() if model.delay == 1 else _less(position, demand)
        expected -= demand.mean
    return above, mean


def _less(above: Floats, demand: LatticeDistribution) -> Floats:
    """P(X - demand > k steps), from P(X > k steps)."""
    return demand.expect(np.append(above, 0.0)[::-1])[:0:-1]  # from the top, where it is 0
