"""The optimum of a serial system with backlog: when it applies, its grid, and its policy."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...envs import Law, Policy, State, System, TableLaw
from ...envs.arrays import Array, Floats
from ...envs.dynamics import kernel, layout_of
from ..formulas.numerics import exact_step
from ..optimal.limits import check_size
from ..optimal.solution import Answer, Method, within_tolerance
from .decomposition import Decomposition, Outcome
from .grid import Grid

_HANDLED = frozenset(
    {"horizon", "discount", "per-period data", "unit_cost", "fixed_cost", "transit_holding_cost"}
    | {"terminal_holding_cost", "terminal_shortage_cost"}
)
_TAIL = 1e-13
_FIRST_STEPS_PER_SD = 16
_OPTIONAL_OPERATIONS = 1e10  # the most spent on one solve that only sharpens an answer
_OPTIONAL_MEMORY = 5e8
_WIDENINGS = 12


class _Settled(NamedTuple):
    cost: float
    error: float
    grid: Grid
    outcome: Outcome
    step_matters: bool = False
    edge_matters: bool = False


class ClarkScarfMethod(Method):
    """Clark & Scarf's decomposition into one problem per stage."""

    name = "Clark-Scarf decomposition"

    def misfit(self, system: System) -> str | None:
        if not system.is_serial or system.is_single_stage:
            return "needs a chain of two or more stages"
        if others := system.features - _HANDLED:
            return f"does not handle {', '.join(sorted(others))}"
        layout = layout_of(system)
        if np.delete(layout.rates[:, kernel.FIXED], system.root, axis=1).any():
            return "allows a fixed cost only at the stage that orders from outside"
        if system.criterion != "average":
            return None
        if system.demands[0].law().mean == 0:
            return "needs demand, or no initial stock" if layout.initial_stock.any() else None
        if not layout.rates[0, kernel.SHORTAGE].any():
            return "needs a shortage cost, or backlog is best left to grow"
        if "fixed_cost" in system.features and not layout.rates[0, kernel.HOLDING].all():
            return "needs holding costs with a fixed cost, or every larger order is better"
        return None

    def run(self, system: System) -> Answer:
        cost, error, grid, outcome, step_matters, edge_matters = _settle(system, ())
        notes = ["the grid's edge still matters, so the brackets may not hold"] * edge_matters
        if step_matters:
            notes.append(f"on a grid of step {grid.step:.3g}; brackets estimated by refining it")
        cost = max(cost, 0.0)
        lower, upper = max(cost - error, 0.0), cost + error
        return Answer(
            cost,
            lower,
            upper,
            exact=not edge_matters and within_tolerance(cost, lower, upper),
            states=grid.count * len(system.nodes),
            iterations=system.horizon or 1,
            note="; ".join(notes) or None,
            settled=not edge_matters,
            tables=outcome.tables,
        )

    def policy(self, system: System, tables: dict[str, Array]) -> Policy:
        return SerialOptimum(system, tables)

    def values(self, system: System, states: Sequence[State]) -> list[Floats]:
        return _settle(system, states).outcome.values[1:]


class SerialOptimum(Policy):
    """Echelon base stock; under a fixed cost, the top stage orders by a table over its position.

    A level of inf takes all that the supplier has, and one of -inf orders nothing.
    """

    def __init__(self, system: System, tables: dict[str, Array]) -> None:
        super().__init__(system)
        self._tables, self._root = tables, system.root
        self._suppliers = list(system.suppliers)

    def orders(self, state: State) -> Floats:
        period, position = state.period if self.system.horizon else 0, state.echelon_position
        levels = self._tables["levels"][period][:, None].repeat(state.envs, axis=1)
        if "targets" in self._tables:
            (lowest, step), targets = self._tables["grid"], self._tables["targets"][period]
            nearest = np.clip(np.rint((position[self._root] - lowest) / step), 0, len(targets) - 1)
            levels[self._root] = targets[nearest.astype(np.int64)]
        available = state.net_stock[self._suppliers]
        available[self._root] = np.inf
        return np.asarray(np.maximum(np.minimum(levels - position, available), 0.0))

    @property
    def parameters(self) -> dict[str, Any]:
        found = {"echelon_level": self._tables["levels"]}
        if "targets" in self._tables:
            (lowest, step), targets = self._tables["grid"], self._tables["targets"]
            positions = lowest + step * np.arange(targets.shape[1])
            found["reorder_point"] = np.where(targets > -np.inf, positions, -np.inf).max(axis=1)
        return {k: (v if self.system.horizon else v[0]).tolist() for k, v in found.items()}


def _settle(system: System, queries: Sequence[State]) -> _Settled:
    """Solve until neither the grid's edge nor its step matters."""
    states = [State.initial(layout_of(system)), *queries]
    laws, stocks = _laws(system), np.concatenate([state.stock for state in states], axis=None)
    lowest, highest = _first_extent(system, states)
    step = exact_step(laws, stocks)
    if step is not None and (
        system.whole_units or _affordable(system, Grid(step, lowest, highest))
    ):
        return _widen(system, states, Grid(step, lowest, highest))

    spreads = [law.sd for law in laws if law.sd > 0] or [max(law.mean for law in laws) or highest]
    step = float(np.median(spreads)) / _FIRST_STEPS_PER_SD
    for _ in range(4):
        step *= 1 if _affordable(system, Grid(step / 4, lowest, highest)) else 2
    found = _widen(system, states, Grid(step, lowest, highest))
    costs, (lowest, highest) = [found.cost], found.grid.points[[2, -3]]
    lumpiness = _lumpiness(system)
    while True:
        step /= 2
        cost, outcome = _solve(system, states, grid := Grid(step, lowest, highest))
        costs.append(cost)
        # The error falls about fourfold a time, but one change can be small by luck.
        changes = np.abs(np.diff(costs))
        error = float(max(changes[-1], changes[-2:][0] / 2, step * lumpiness)) + found.error
        sharp = within_tolerance(cost, cost, cost + 10 * error)
        if len(costs) > 2 and (sharp or not _affordable(system, Grid(step / 2, lowest, highest))):
            return _Settled(cost, error, grid, outcome, True, found.edge_matters)


def _lumpiness(system: System) -> float:
    """What it can cost, per unit, to miss a value of demand that has a probability of its own.

    Refining need not show this error: several grids can share the point that is nearest to it.
    """
    rates, laws = layout_of(system).rates, _laws(system)
    atoms = [
        law.probabilities.max() if isinstance(law, TableLaw) and law.mean else 0 for law in laws
    ]
    rows = [kernel.HOLDING, kernel.SHORTAGE, kernel.TERMINAL, kernel.TERMINAL_SHORTAGE]
    costs = rates[:, rows].sum(axis=(1, 2)) * atoms / 2
    if system.criterion == "discounted":
        return float(costs[0] / (1 - system.discount))
    return float(costs @ system.discount ** np.arange(len(costs)))


def _widen(system: System, states: list[State], grid: Grid) -> _Settled:
    cost, outcome = _solve(system, states, grid)
    # A convex problem's inner minimum is the true one. With a fixed cost, try a wider grid.
    if "fixed_cost" not in system.features and not outcome.at_edge:
        return _Settled(cost, 0.0, grid, outcome)
    for _ in range(_WIDENINGS):
        lowest, highest = grid.points[[0, -1]]
        reach = highest - lowest
        grid = Grid(grid.step, lowest - reach * ("fixed_cost" in system.features), highest + reach)
        before, (cost, outcome) = cost, _solve(system, states, grid)
        change = abs(cost - before)
        beyond_reach = grid.points[0] < _least_position(system, states)
        level = outcome.tables["levels"][:, system.root].max()
        if change <= 1e-9 * (1 + abs(cost)) and (
            not outcome.at_edge or (beyond_reach and level < grid.points[-1])
        ):
            return _Settled(cost, change, grid, outcome)
        if not _affordable(system, grid):
            break
    levels = outcome.tables["levels"][:, system.root]
    np.minimum(levels, grid.points[-1], out=levels)
    return _Settled(cost, change, grid, outcome, edge_matters=True)


def _solve(system: System, states: list[State], grid: Grid) -> tuple[float, Outcome]:
    advice = "Count demand in larger units, or shorten the horizon"
    check_size(grid.count * len(system.nodes), *_size(system, grid), advice)
    outcome = Decomposition(system, grid).run(states)
    return outcome.gain if system.criterion == "average" else float(outcome.values[0][0]), outcome


def _size(system: System, grid: Grid) -> tuple[int, int]:
    """The bytes and the arithmetic steps of one solve."""
    periods, lead_times = system.horizon or 1, layout_of(system).lead_times
    passes = int(4 * periods * len(lead_times) + 2 * lead_times.sum())
    operations = 150 * passes * grid.count
    if (
        system.horizon is None and "fixed_cost" in system.features
    ):  # renewal equations take no transform
        support = int(system.demands[0].law().quantile(1 - _TAIL) / grid.step) + 1
        operations += 8 * grid.count * min(support, grid.count)
    return 8 * grid.count * (4 * periods + 30), operations


def _affordable(system: System, grid: Grid) -> bool:
    memory, operations = _size(system, grid)
    return memory <= _OPTIONAL_MEMORY and operations <= _OPTIONAL_OPERATIONS


def _laws(system: System) -> list[Law]:
    demand = system.demands[0]
    return [demand.law(t) for t in range((system.horizon or 1) if demand.lists() else 1)]


def _most_demand(system: System, periods: float) -> float:
    """An amount that the demand over any run of so many periods hardly ever exceeds."""
    laws = set(_laws(system))
    mean = max(law.mean for law in laws)
    excess = max(float(law.quantile(1 - 1e-9)) - law.mean for law in laws)
    return periods * mean + math.sqrt(periods) * excess


def _least_position(system: System, states: list[State]) -> float:
    """How low the top stage's position can fall while it still counts."""
    if system.criterion == "average":
        return -math.inf
    periods = system.horizon or math.log(_TAIL) / math.log(system.discount)
    start = min(float(state.echelon_position.min()) for state in states)
    return start - _most_demand(system, periods)


def _first_extent(system: System, states: list[State]) -> tuple[float, float]:
    rates, periods = layout_of(system).rates, system.horizon or math.inf
    cover = min(int(np.maximum(layout_of(system).lead_times, 1).sum()) + 1, periods)
    mean, lot = max(law.mean for law in _laws(system)), 0.0
    if fixed := rates[:, kernel.FIXED].max():
        holding = rates[:, kernel.HOLDING].mean(axis=0).min()
        # Under a discount, capital costs about as much as holding does.
        holding += (1 - system.discount) * rates[:, kernel.SHORTAGE].max()
        lot = min(
            math.sqrt(2 * fixed * mean / max(holding, 1e-12)),
            _most_demand(system, min(periods, 1e4)),
        )
    positions = np.concatenate([state.echelon_position for state in states], axis=None)
    lowest = min(positions.min(), 0.0) - lot if fixed else 0.0
    return float(lowest), float(max(_most_demand(system, cover) + lot, positions.max()))
