"""The robust problem (14, 32) as a linear or mixed-integer programme, solved by HiGHS.

Theorems 3.2 and 4.2 remove the uncertainty: a period's worst cost is a constant, plus h or p for
each unit by which supply so far is over or under the modified demand so far. The columns are each
node's orders summed over time, so that the state enters the rows' bounds alone.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....envs.arrays import Floats
from ....envs.dynamics.layout import layout_of
from ...numerics.highs import Programme, SolveFailed
from ...numerics.trees import bottom_up
from ...solvers import Unsolvable
from .window import Window

_SECONDS = 120.0
_TIE_BREAK = 1e-4  # of the least holding or shortage cost
_OPTIONS: dict[str, Any] = {"mip_rel_gap": 1e-7, "mip_abs_gap": 1e-6}
# These cost more than the whole search on problems so small.
_HINTS = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}
_SAFER: dict[str, Any] = _OPTIONS | {"presolve": "off"}


class RobustProgram:
    """The robust problem over one window, from any state.

    Args:
        window: The data.
        deviation: The worst deviation of each leaf's summed demand (A), (leaves, periods).
    """

    def __init__(self, window: Window, deviation: Floats) -> None:
        self.window, self.layout = window, layout_of(window.system)
        self._targets, self._ceilings = window.targets(deviation), window.ceilings(deviation)
        self._deviation = window.exposure @ deviation
        nodes, periods = window.unit.shape
        suppliers = np.array(window.system.suppliers)
        self._customers = (suppliers == np.arange(nodes)[:, None]).astype(float)
        self._supplies = self._customers.any(axis=1)
        self._is_capped = np.isfinite(self._ceilings)
        self._has_setup = window.fixed > 0
        self._first_setup = 3 * nodes * periods  # the column, after summed orders, over and under
        self._below = (self.layout.echelons - np.eye(nodes)) * window.system.echelon_costs
        # HiGHS' tolerances are absolute, so it counts in units of a period's demand.
        self._scale = float((window.mean + np.diff(deviation, prepend=0.0)).max()) or 1.0
        self._received = self._lagged(self.layout.lead_times)
        self._shipped = sparse.kron(self._customers, sparse.eye_array(periods), format="csr")
        self._charged = self._received - self._shipped * (not window.system.echelon_costs)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    def solve(self, stock: Sequence[Floats]) -> Floats:
        """The best orders, (nodes, periods), from each node's net stock and orders under way."""
        highs, basis = self._solver
        columns = self._run(highs, stock, basis)
        size, shape = self._has_setup.size, self._has_setup.shape
        orders = np.diff(columns[:size].reshape(shape), axis=1, prepend=0.0)
        # A remnant within the solver's tolerance would be charged a whole fixed cost.
        orders[self._has_setup] *= columns[self._first_setup :][: self._has_setup.sum()] > 0.5
        return np.where(orders > 1e-9, orders * self._scale, 0.0)

    def objective(self, stock: Sequence[Floats], orders: Floats) -> float:
        """What `orders` cost, plus each node's worst holding or shortage cost in each period."""
        window = self.window
        supply = (self._charged @ orders.cumsum(axis=1).ravel()).reshape(orders.shape)
        owned, positions = self._holdings(stock)
        supply += owned + (self._below @ positions)[:, None]
        nominal = supply - window.exposure @ window.mean.cumsum(axis=1)
        costs = np.maximum(
            window.holding * (self._deviation + nominal),
            window.shortage * (self._deviation - nominal),
        )
        costs += window.unit * orders + window.fixed * (orders > 0)
        costs += window.transit * (positions[:, None] - owned)
        return float(costs.sum(axis=0) @ window.weights)

    def _holdings(self, stock: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Each node's stock with the arrivals up to each period, and its position."""
        periods = np.arange(self.window.periods)
        owned = np.array([amounts.cumsum().take(periods, mode="clip") for amounts in stock])
        owned[self._supplies] = np.maximum(owned[self._supplies], 0.0)
        return owned, np.array([amounts.sum() for amounts in stock])

    def _lagged(self, lags: Any) -> Any:
        """The matrix that delays each node's row of a (nodes, periods) array by its lag."""
        periods = self.window.periods
        shifts = [sparse.eye_array(periods, k=-min(int(lag), periods)) for lag in lags]
        return sparse.csr_array(sparse.block_diag(shifts))

    def _state_bounds(self, stock: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The bounds of the rows that depend on the state, which come first."""
        owned, positions = self._holdings(stock)
        needs = (self._targets - owned - (self._below @ positions)[:, None]).ravel()
        room = np.maximum(self._ceilings - positions[:, None], 0.0)[self._is_capped]
        upper = np.concatenate([needs, owned[self._supplies].ravel(), room]) / self._scale
        lower = np.full(len(upper), -np.inf)
        lower[: len(needs)] = upper[: len(needs)]
        return lower, upper

    def _largest_orders(self, stock: Sequence[Floats]) -> Floats:
        """A bound on some optimal plan's orders (M), for each column with a fixed cost."""
        system, positions = self.window.system, self._holdings(stock)[1]
        upward = bottom_up(system)
        most = self._targets.max(axis=1) - positions - self._below @ positions
        for i in upward:
            passed_on = self._customers[i] @ most - positions[i] if self._supplies[i] else 0.0
            most[i] = max(most[i], passed_on, 0.0)
        # A supplier may push on more than is needed, to save holding cost or room.
        if not system.echelon_costs or self._is_capped.any():
            for i in reversed(upward[:-1]):
                supplier = system.suppliers[i]
                most[i] = most[supplier] + max(positions[supplier], 0.0)
        largest = np.minimum(most[:, None], self.window.max_order)[self._has_setup]
        return np.asarray(np.maximum(largest / self._scale, 1e-3))

    def _model(self) -> Programme:
        window, layout = self.window, self.layout
        (nodes, periods), size = window.unit.shape, window.unit.size
        one, previous = sparse.eye_array(size, format="csr"), self._lagged([1] * nodes)
        orders, setups = one - previous, int(self._has_setup.sum())
        # Goods without lead time are too late to be shipped on in the same period.
        unshipped = self._shipped - self._lagged(np.maximum(layout.lead_times, 1))
        positions = one - previous @ self._shipped
        limits = window.max_order / self._scale
        root = window.system.root
        limits[root, max(periods - layout.lead_times[root], 0) :] = 0.0  # would never arrive
        rivals, shares = self._rivals()
        # Columns: summed orders, over, under, setups, and each supplier's largest shortfall.
        # Rows: balance, stock to ship, room, setups, shortfalls, and the limits on orders.
        matrix = sparse.block_array(
            [
                [self._charged, -one, one, None, None],
                [unshipped[np.repeat(self._supplies, periods)], None, None, None, None],
                [positions[self._is_capped.ravel()], None, None, None, None],
                [orders[self._has_setup.ravel()], None, None, -sparse.eye_array(setups), None],
                [None, None, one[rivals], None, -shares],
                [orders, None, None, None, None],
            ],
            format="csc",
        )
        prices = window.unit * window.weights
        prices -= window.resale[:, None] * window.system.discount**periods
        rates = [
            orders.T @ prices.ravel(),
            (window.holding * window.weights).ravel(),
            (window.shortage * window.weights).ravel(),
        ]
        # Costs are counted in the least rate, so that a dear shortage cannot hide the others.
        charges = np.concatenate([window.holding, window.shortage])
        least = max(charges[charges > 0].min(), 1e-9 * charges.max()) if charges.any() else 1.0
        fixed = (window.fixed * window.weights)[self._has_setup] / self._scale
        costs = np.concatenate([*rates, fixed, np.full(nodes, _TIE_BREAK * least)]) / least

        is_setup = np.repeat([False, True, False], [self._first_setup, setups, nodes])
        programme = Programme(_HINTS, **_OPTIONS)
        programme.load(matrix, costs, np.zeros(len(costs)), np.where(is_setup, 1, np.inf), is_setup)
        others = matrix.shape[0] - size
        lower = np.concatenate([np.full(others, -np.inf), np.zeros(size)])
        programme.set_row_limits(lower, np.concatenate([np.zeros(others), limits.ravel()]))
        return programme

    def _rivals(self) -> tuple[list[int], Any]:
        """The first shortfall that each node with siblings can affect, and its fair share.

        With linear costs a supplier does not care which of two like customers goes short, and
        a vertex would starve one. A tiny cost on the largest shortfall spreads it by mean demand.
        """
        window, layout = self.window, self.layout
        demand = layout.echelons[:, layout.leaves] @ window.mean.mean(axis=1)
        has_siblings = self._customers.sum(axis=1) @ self._customers > 1
        nodes = np.flatnonzero(has_siblings & (layout.lead_times < window.periods) & (demand > 0))
        shares = self._customers.T[nodes] * demand[nodes, None] / demand[nodes].min(initial=np.inf)
        rows = nodes * window.periods + layout.lead_times[nodes]
        return rows.tolist(), sparse.csr_array(shares)

    @cached_property
    def _solver(self) -> tuple[Programme, Any]:
        """HiGHS with the model, and for an LP the optimal basis of a typical state.

        Every solve starts from that basis, and not from the last, so that where several plans are
        optimal the choice depends on the state alone.
        """
        highs = self._model()
        if self._has_setup.any():
            return highs, None
        layout = self.layout
        flow = layout.echelons[:, layout.leaves] @ self.window.mean[:, 0]
        flow *= self._supplies | (layout.lead_times > 0)
        typical = list(map(np.full, np.maximum(layout.lead_times, 1), flow))
        self._run(highs, typical, None)
        return highs, highs.basis

    def _run(self, highs: Programme, stock: Sequence[Floats], basis: Any) -> Floats:
        lower, upper = self._state_bounds(stock)
        try:
            highs.set_row_limits(lower, upper)
            if self._has_setup.any():
                for k, largest in enumerate(self._largest_orders(stock)):
                    highs.set_coefficient(len(lower) + k, self._first_setup + k, -largest)
            highs.start_from(basis)
            with suppress(SolveFailed):
                return highs.solve(time.monotonic() + _SECONDS)
            return highs.copy(**_SAFER).solve(time.monotonic() + _SECONDS)
        except SolveFailed as failure:
            raise Unsolvable(
                f"HiGHS ended with {str(failure)!r} on the robust plan for {self.window.periods} "
                "periods, also with safer settings; re-plan with a shorter lookahead"
            ) from None
