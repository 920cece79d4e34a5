"""Choosing the grid of Clark & Scarf's decomposition: wide enough, then fine enough."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....envs import Law, State, System, TableLaw
from ....envs.dynamics import kernel
from ....envs.dynamics.layout import layout_of
from ...numerics.piecewise_linear import MARGIN, Grid
from ...numerics.limits import check_size
from ...numerics.lattice_step import exact_step
from ..solution import same_values, within_tolerance
from .decomposition import Decomposition, Outcome

_TAIL = 1e-13
_FIRST_STEPS_PER_SD = 16
_OPTIONAL_OPERATIONS = 1e10  # the most spent on one solve that only sharpens an answer
_OPTIONAL_MEMORY = 5e8
_WIDENINGS = 12


class Settled(NamedTuple):
    """The last solve, with an estimate of its cost's error and what that error comes from."""

    cost: float
    error: float
    grid: Grid
    outcome: Outcome
    step_matters: bool = False
    edge_matters: bool = False


def settle(system: System, queries: Sequence[State]) -> Settled:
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
    for _ in range(4):  # coarser, if need be, so that the two halvings below can be afforded
        step *= 1 if _affordable(system, Grid(step / 4, lowest, highest)) else 2
    found = _widen(system, states, Grid(step, lowest, highest))
    lowest, highest = found.grid.points[[MARGIN, -1 - MARGIN]]
    costs, lumpiness = [found.cost], _lumpiness(system)
    while True:
        step /= 2
        grid = Grid(step, lowest, highest)
        cost, outcome = _solve(system, states, grid)
        costs.append(cost)
        # The error falls about fourfold a time, but one change can be small by luck.
        changes = np.abs(np.diff(costs))
        error = float(max(changes[-1], changes[-2:][0] / 2, step * lumpiness)) + found.error
        sharp = within_tolerance(cost, cost, cost + 10 * error)
        if len(costs) > 2 and (sharp or not _affordable(system, Grid(step / 2, lowest, highest))):
            return Settled(cost, error, grid, outcome, True, found.edge_matters)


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


def _widen(system: System, states: list[State], grid: Grid) -> Settled:
    """Solve on ever wider grids of one step, until the edge no longer matters."""
    batches = "fixed_cost" in system.features
    cost, outcome = _solve(system, states, grid)
    # A convex problem's inner minimum is the true one. With a fixed cost, try a wider grid.
    if not batches and not outcome.at_edge:
        return Settled(cost, 0.0, grid, outcome)
    for _ in range(_WIDENINGS):
        lowest, highest = grid.points[[0, -1]]
        reach = highest - lowest
        grid = Grid(grid.step, lowest - reach if batches else lowest, highest + reach)
        before, values = cost, outcome.values
        cost, outcome = _solve(system, states, grid)
        change = abs(cost - before)
        beyond_reach = grid.points[0] < _least_position(system, states)
        level = outcome.tables["levels"][:, system.root].max()
        same = change <= 1e-9 * (1 + abs(cost)) and same_values(
            system, cost, values, outcome.values
        )
        if same and (not outcome.at_edge or (beyond_reach and level < grid.points[-1])):
            return Settled(cost, change, grid, outcome)
        if not _affordable(system, grid):
            break
    levels = outcome.tables["levels"][:, system.root]
    np.minimum(levels, grid.points[-1], out=levels)
    return Settled(cost, change, grid, outcome, edge_matters=True)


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
    # Renewal equations take no transform.
    if system.horizon is None and "fixed_cost" in system.features:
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
    """The range of positions to try first: all the lead times' demand, and a lot each way."""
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
