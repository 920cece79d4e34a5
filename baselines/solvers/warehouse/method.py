"""The method: solves on a grid, and widens and refines it until that no longer matters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....envs import InputError, Policy, State, System
from ....envs.arrays import Array
from ....envs.dynamics.layout import layout_of
from ...numerics.lattice_step import common_step
from ...numerics.limits import TooLarge, check_size
from ...numerics.value_iteration import PRECISION
from ..solution import TOLERANCE, Answer, Cover, Method, check_settled, within_tolerance
from ..supply import too_little_supply
from .grid import HIGH, LOW, first_grid
from .node_data import NodeData, sites_of
from .policy import WarehousePolicy
from .program import Program, Result

MAX_RETAILERS = 3

_ADVICE = "Count demand in larger units, or use fewer retailers or shorter lead times"
# Per period, the probability of leaving the first grid: if that grid is cheap, and otherwise.
_FINE_TAIL, _TAIL = 1e-10, 1e-5
# The share of the cost that the grid may leave in doubt: if more work is cheap, and otherwise.
_FINE_DOUBT, _DOUBT = 1e-8, TOLERANCE / 3
_CHEAP = 10**9  # operations that may be spent on a solve that only sharpens an answer
_AFFORDABLE = 4 * 10**10  # those for one that an exact answer needs, unless the first took more
_WIDENINGS = 16


@dataclass(frozen=True)
class _Outcome:
    """A result, with the error that its grid may cause and what keeps it from being settled."""

    result: Result
    error: float
    faults: list[str]
    remark: str | None = None


class WarehouseMethod(Method):
    """Dynamic programming over the stock of a warehouse and all its retailers."""

    name = "dynamic programming on the warehouse and its retailers"
    handles = frozenset(
        {"lost_sales", "horizon", "discount", "per-period data", "max_order", "max_stock"}
        | {"unit_cost", "fixed_cost", "transit_holding_cost"}
        | {"terminal_holding_cost", "terminal_shortage_cost"}
    )

    def misfit(self, system: System) -> str | None:
        if not system.is_warehouse or len(system.leaves) > MAX_RETAILERS:
            return f"needs one warehouse and at most {MAX_RETAILERS} retailers"
        if not system.whole_units:
            return "needs demand in whole units"
        if system.criterion != "average":
            return None
        # In these two cases stock piles up or is stranded, and no one average holds in all states.
        retailers = sites_of(system)[1:]
        if any(site.is_idle and site.holding[0] == 0 for site in retailers):
            return "needs, under average cost, a holding cost at a retailer that has no demand"
        if not any(
            site.max_order[0] and (site.backlogs or site.max_stock[0]) and not site.is_idle
            for site in retailers
        ):
            return "needs, under average cost, a retailer that has demand and can be supplied"
        return None

    def run(self, system: System) -> Answer:
        outcome = _solve(system, [State.initial(layout_of(system))])
        result, settled = outcome.result, not outcome.faults
        cost = max(result.brackets.middle, 0.0)
        lower = max(result.brackets.lower - outcome.error, 0.0)
        upper = max(result.brackets.upper + outcome.error, cost)
        return Answer(
            cost,
            lower,
            upper,
            exact=settled and within_tolerance(cost, lower, upper),
            states=Program(system, result.grid).size().states,
            iterations=result.brackets.sweeps,
            note="; ".join(filter(None, [*outcome.faults, outcome.remark])) or None,
            settled=settled,
            tables=result.grid.to_tables() | result.choices,
        )

    def policy(self, system: System, tables: dict[str, Array]) -> Policy:
        return WarehousePolicy(system, tables)

    def cover(self, system: System, states: Sequence[State]) -> Cover:
        """Under average cost, the initial state has the value 0."""
        layout = layout_of(system)
        for state in states:
            if not (np.isfinite(state.stock) & (state.stock == np.rint(state.stock))).all():
                raise InputError("must be in whole units, as the demand is", "states")
            if (state.stock[~layout.may_be_negative] < 0).any():
                raise InputError("may be negative only where demand is backlogged", "states")
        wanted = [
            state.envs > 0 and state.period < (system.horizon or math.inf) for state in states
        ]
        starts = [state for state, live in zip(states, wanted, strict=True) if live]
        outcome = _solve(system, [State.initial(layout), *starts])
        check_settled(outcome.faults)
        result = outcome.result
        found = iter(result.values[1:])
        values = [
            next(found) if live else np.zeros(state.envs)
            for state, live in zip(states, wanted, strict=True)
        ]
        return Cover(result.brackets.middle, values, result.grid.to_tables() | result.choices)


def _solve(system: System, starts: Sequence[State]) -> _Outcome:
    """Solve in the largest steps that lose nothing.

    With one retailer, that is any step of which all quantities are multiples: rounding cumulative
    orders with one random offset keeps a policy feasible, and keeps its expected cost. With more,
    it can pay to split a step between them, so the step is divided until nothing is gained.
    """
    sites = sites_of(system)
    _check_supply(sites)
    step = _whole_step(sites, starts)
    if step == 1 or len(sites) == 2:
        return _widen(_first_program(sites, step, starts), starts)
    if _fits(in_units := _first_program(sites, 1, starts), _CHEAP):
        return _widen(in_units, starts)
    outcome = _widen(_first_program(sites, step, starts), starts)
    gain = 0.0
    while step > 1 and not outcome.faults:
        parts = next((parts for parts in (2, 3, 5) if step % parts == 0), 2)
        program = _first_program(sites, step / parts, starts)
        if not _fits(program, _AFFORDABLE):
            fault = f"orders are multiples of {step:,}, and finer ones may cost less"
            return _Outcome(outcome.result, outcome.error + gain, [fault])
        finer = _widen(program, starts)
        gain = _change(outcome.result, finer.result)
        if gain <= outcome.error + finer.error + _allowed(finer.result, 10 * _FINE_DOUBT):
            remark = f"orders are multiples of {step:,}; dividing that by {parts} gains nothing"
            return _Outcome(outcome.result, outcome.error + gain, finer.faults, remark)
        if step % parts:
            if _fits(in_units, _AFFORDABLE):
                return _widen(in_units, starts)
            fault = f"orders are multiples of {step:,}, and finer ones cost less"
            return _Outcome(outcome.result, outcome.error + 2 * gain, [fault])
        step, outcome = step // parts, finer
    return outcome


def _widen(program: Program, starts: Sequence[State]) -> _Outcome:
    system, size = program.system, program.size()
    check_size(*size, _ADVICE)
    budget = max(_AFFORDABLE, 8 * size.operations)
    result = _run(program, starts)
    error = float(result.doubts.sum())
    # A far larger order can pay for its fixed cost though a slightly larger one does not.
    unchecked = "fixed_cost" in system.features
    for _ in range(_WIDENINGS):
        if not _converged(result):
            break
        needed = error > _allowed(result, _DOUBT)
        goal = _allowed(result, _DOUBT if needed else _FINE_DOUBT)
        shares = np.where(result.doubts > _allowed(result, 0.01), 0.6, 0.25)
        shares *= (result.doubts > goal / shares.size) & (error > goal)
        # Backlog that one retailer's edge no longer forgives would move to the next one's.
        if shares[:, LOW].max() > 0.25 or np.isfinite(program.sites[0].throughput):
            shares[:, LOW] = shares[:, LOW].max()
        if unchecked and not needed:
            shares[:, HIGH], unchecked = 0.6, False
        wider = Program(system, result.grid.widened(shares))
        if not shares.any() or not _fits(
            wider, budget if needed else _CHEAP, result.brackets.sweeps
        ):
            break
        narrow, result = result, _run(wider, starts)
        # Where a wider edge has changed little, the doubt about it was too cautious. That does
        # not follow for backlog with a cost, which may be cheaper to drop than to fill at any edge.
        tried = shares > 0
        tried[:, LOW] &= [not site.shortage.any() for site in program.sites]
        cleared = min(result.doubts[tried].sum(), 5 * _change(narrow, result))
        error = float(cleared + result.doubts[~tried].sum())

    faults = []
    if not _converged(result):
        faults.append(f"not converged after {result.brackets.sweeps:,} sweeps")
    elif error > _allowed(result, _DOUBT):
        site = program.sites[int(result.doubts.sum(axis=1).argmax())]
        name = system.nodes[site.node].name
        faults.append(f"the grid's edge still matters at {name}, so the brackets are estimates")
    return _Outcome(result, error, faults)


def _first_program(sites: Sequence[NodeData], step: float, starts: Sequence[State]) -> Program:
    system = sites[0].system
    fine = Program(system, first_grid(sites, step, _FINE_TAIL, starts))
    return fine if _fits(fine, _CHEAP) else Program(system, first_grid(sites, step, _TAIL, starts))


def _run(program: Program, starts: Sequence[State]) -> Result:
    return program.run(starts, PRECISION if _fits(program, _CHEAP) else TOLERANCE / 100)


def _fits(program: Program, operations: int, sweeps: int = 0) -> bool:
    size = program.size(sweeps)
    try:
        check_size(*size, _ADVICE)
    except TooLarge:
        return False
    return size.operations <= operations


def _converged(result: Result) -> bool:
    lower, upper, _ = result.brackets
    return result.steady and within_tolerance(result.brackets.middle, lower, upper)


def _allowed(result: Result, share: float) -> float:
    """That share of the cost, or of the values asked about if they are larger."""
    sizes = [abs(result.brackets.middle), *(np.abs(values).mean() for values in result.values)]
    return float(share * max(sizes) + 1e-8)


def _change(one: Result, other: Result) -> float:
    changes = [np.abs(a - b).max() for a, b in zip(one.values, other.values, strict=True)]
    return float(max(abs(one.brackets.middle - other.brackets.middle), *changes))


def _whole_step(sites: Sequence[NodeData], starts: Sequence[State]) -> int:
    groups = [law.values for site in sites[1:] for law in set(site.laws)]
    groups += [limits for site in sites for limits in (site.max_order, site.max_stock)]
    quantities = np.concatenate([*groups, *(state.stock for state in starts)], axis=None)
    return int(common_step([quantities[np.isfinite(quantities)]]) or 1)


def _check_supply(sites: Sequence[NodeData]) -> None:
    """Refuse capacities under which the average cost is infinite."""
    warehouse, *retailers = sites
    system = warehouse.system
    if system.criterion != "average" or system.lost_sales:
        return
    costly = [site for site in retailers if site.shortage[0] > 0]
    for site, served in [(warehouse, costly), *((site, [site]) for site in costly)]:
        supply = site.throughput
        key = "max_order" if supply == site.max_order[0] else "max_stock"
        mean = sum(retailer.laws[0].mean for retailer in served)
        is_random = any(retailer.laws[0].variance > 0 for retailer in served)
        if supply < mean + (1e-9 if is_random else -1e-9):
            raise too_little_supply(supply, mean, f"{system.nodes[site.node].name}.{key}")
