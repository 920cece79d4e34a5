"""The problem with its demand path known, as an LP whose duals serve as multipliers.

This is problem 13-16 of Kunnumkal & Topaloglu (2011). The path moves the positions, while stock
is still charged its expected cost. A position is a sum of bounded pieces, one for each slope of
that cost, so there is just one row per retailer and period, and two more per period.
"""

import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from ....envs import progress, streams
from ....envs.arrays import Floats
from ....envs.dynamics import State
from ....envs.dynamics.layout import layout_of
from ....envs.dynamics.simulator import draw_shocks
from ...numerics.highs import Programme, SolveFailed
from ...numerics.lattice import LatticeDistribution
from ...numerics.limits import TooLarge, Unsolvable
from .model import Model

TIME_LIMIT = 600.0
MAX_RETAILER_PERIODS = 100_000
_BINS = special.ndtr(np.linspace(-4.5, 4.5, 64))  # the probabilities at which pieces end
_LEAST_WEIGHT = 1e-6  # below this discount, a period's duals are lost in the solver's tolerance


class Optimum(NamedTuple):
    """The LP's value for one path, and the duals of y_it >= x_it in each period's own money."""

    value: float
    multipliers: Floats


class PathProgram:
    """The LP of one model. Each solve starts from the basis of the one before.

    Args:
        model: The costs, over a horizon.
        time_limit: Seconds for each solve.
    """

    def __init__(self, model: Model, time_limit: float = TIME_LIMIT) -> None:
        if model.price.size > MAX_RETAILER_PERIODS:
            limit = f"retailers times periods must be at most {MAX_RETAILER_PERIODS:,}"
            raise TooLarge(f"the linear program of {model} is too large: {limit}")
        self.model, self.time_limit = model, time_limit
        self._weights: Floats = model.discount ** np.arange(model.periods, dtype=float)
        # The solver's tolerances are absolute, so it is given quantities and costs of about 1.
        self._unit = float(model.means.max()) or 1.0
        self._money = float(model.bends.max()) / 10 or 1.0
        matrix, costs, lower, upper = self._columns()
        try:
            self._lp = Programme(presolve="off", solver="simplex")
            self._lp.load(matrix, costs / self._money, lower / self._unit, upper / self._unit)
        except SolveFailed as failure:
            raise Unsolvable(f"the linear program of {model} failed to load: {failure}") from None

    def solve(self, demand: Floats, label: str) -> Optimum:
        """The optimum for a path, (periods, retailers), which errors call by `label`."""
        lower, upper = self._row_limits(demand)
        try:
            self._lp.set_row_limits(lower / self._unit, upper / self._unit)
            self._lp.run(time.monotonic() + self.time_limit)
        except SolveFailed as failure:
            outcome = str(failure).lower() + ("; raise time_limit" if failure.timed_out else "")
            problem = f"the linear program of {self.model} failed for {label}: {outcome}"
            raise Unsolvable(problem) from None
        duals = self._lp.duals[: demand.size].reshape(demand.shape) * self._money
        weights = self._weights[:, None]
        duals = np.divide(duals, weights, out=np.zeros_like(duals), where=weights >= _LEAST_WEIGHT)
        value = self._constant + self._lp.value * self._money * self._unit
        return Optimum(float(value), np.maximum(duals, 0.0))

    def solve_for_mean(self) -> Optimum:
        """The optimum for the mean path, whose value is a lower bound."""
        return self.solve(self.model.means, "mean demand")

    def solve_for_samples(self, samples: int, seed: int) -> tuple[Floats, Floats]:
        """The values of sampled paths, whose expectation is a lower bound, and their mean duals."""
        layout, values = layout_of(self.model.system), np.empty(samples)
        summed, signals = np.zeros_like(self.model.price), State.initial(layout).signals
        keys = streams.draw_keys(streams.derive_seed(seed, "multipliers"), samples)
        with progress.task("choosing multipliers") as update:
            for k in range(samples):
                shocks = draw_shocks(layout, keys[k : k + 1], 0, self.model.periods, signals)
                values[k], duals = self.solve(shocks[:-1, :, 0], f"sample {k + 1}")
                summed += duals
                update((k + 1) / samples)
        return values, summed / samples

    def _row_limits(self, demand: Floats) -> tuple[Floats, Floats]:
        """The limits that a path sets on the rows of `_columns`."""
        model = self.model
        before = np.vstack([model.positions, (self._base - demand)[:-1]])
        arriving = np.zeros(model.periods)
        arriving[: model.delay] = np.diff(model.supplies, prepend=0.0)[: model.periods]
        arriving[1:] -= demand[:-1].sum(axis=1)
        lower = np.concatenate([(before - self._base).ravel(), self._base.sum(axis=1), arriving])
        upper = np.concatenate([np.full(len(lower) - model.periods, np.inf), arriving])
        return lower, upper

    def _columns(self) -> tuple[Any, Floats, Floats, Floats]:
        """The matrix, costs and limits. The columns are the pieces, then X_t, then the orders.

        The rows are y_it - y_i,t-1 >= -d, then X_t - sum_i y_it >= 0, then the balance of X_t.
        """
        model, weights = self.model, self._weights
        periods, retailers = model.price.shape
        next_price = model.costs.ahead(model.price)
        linear = model.price - next_price - model.storage[:, None]
        self._base: Floats = np.zeros_like(linear)  # each position with all its pieces at 0
        grouped = {cover: _grouped(cover, model.step) for row in model.covers for cover in row}
        pieces = []  # the costs and limits of each run of columns
        for t, i in np.ndindex(linear.shape):
            points, below = grouped[model.covers[t][i]]
            self._base[t, i] = points[0]
            slopes = model.bends[t, i] * below - model.shortage[t, i]
            lower, upper = np.zeros(len(below)), np.concatenate([[0], np.diff(points), [np.inf]])
            lower[0] = -np.inf
            pieces.append((weights[t] * (linear[t, i] + slopes), lower, upper))
        # Purchases are charged on mean demand: the same expectation, with less noise.
        at_base = model.stock_at_zero + (linear - model.shortage) * self._base
        self._constant = model.sunk - model.price[0] @ model.positions
        self._constant += weights @ (at_base + next_price * model.means).sum(axis=1)

        # `positions` sums each retailer-period's pieces. Its Kronecker products take the change
        # from the period before, retailer by retailer, and the sum over each period's retailers.
        owners = np.repeat(np.arange(linear.size), [len(costs) for costs, _, _ in pieces])
        positions = sparse.eye_array(linear.size, format="csc")[:, owners]
        same = sparse.eye_array(periods, format="csc")
        change = same - sparse.eye_array(periods, k=-1)
        shipments = sparse.kron(change, sparse.eye_array(retailers)) @ positions
        shipped = sparse.kron(same, np.ones((1, retailers))) @ positions
        orders = same[:, min(model.delay, periods) :]
        blocks = [[shipments, None, None], [-shipped, same, None], [None, change, -orders]]
        placed, endless = orders.shape[1], np.full(periods, np.inf)
        pieces.append((weights * model.storage, -endless, endless))
        pieces.append(((weights * model.order_price)[:placed], np.zeros(placed), endless[:placed]))
        matrix = sparse.block_array(blocks, format="csc")
        matrix.eliminate_zeros()
        costs, lower, upper = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return matrix, costs, lower, upper


def _grouped(demand: LatticeDistribution, step: float) -> tuple[Floats, Floats]:
    """At most 65 values, and the probability below, between and above them.

    Each is the mean of a run of `demand`'s values, which can only lower a convex cost.
    """
    bins = np.searchsorted(_BINS, demand.pmf.cumsum())
    sums = np.bincount(bins, demand.pmf * np.arange(demand.first, demand.end))
    weights = np.bincount(bins, demand.pmf)
    sums, weights = sums[weights > 0], weights[weights > 0]
    return step * sums / weights, np.concatenate([[0.0], weights[:-1].cumsum(), [1.0]])
