"""Solving a single stage: widening and refining its lattice until neither matters."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from ....envs import Independent, Law, State, System, TableLaw
from ....envs.arrays import Array
from ....envs.demand.markov import regimes_of
from ....envs.environments.scales import scales_of
from ....envs.systems.system import CORE_FEATURES
from ...numerics.lattice_step import finite_capacities, first_step, natural_step
from ...numerics.limits import TooLarge, check_size, memory_limit
from ..solution import Answer, Cover, Method, check_settled, same_values, within_tolerance
from ..supply import check_stage_supply
from .lattice import Extent, Program, Result

_OPTIONAL_OPERATIONS = 2.5e10  # the most spent on one solve that only sharpens an answer
_OPTIONAL_MEMORY = 5e8
_EDGE_PRECISION = 1e-7
_WIDENINGS = 10
_SLOW_SWEEPS = 20_000


class LatticeMethod(Method):
    """Runs a `Program` until neither the lattice's edge nor its step matters."""

    program: ClassVar[type[Program]]
    handles = CORE_FEATURES - {"transshipment_cost"}

    def run(self, system: System) -> Answer:
        program, result, error, notes = self._settle(system, ())
        notes += _unconverged(result)
        lower, upper, sweeps = result.brackets
        cost = result.brackets.middle + error.shift
        lower, upper = lower + error.shift - error.size, upper + error.shift + error.size
        settled = not notes
        exact = settled and within_tolerance(cost, lower, upper)
        if error.step_matters:
            notes.append(f"on a grid of step {program.step:.3g}; brackets estimated by refining it")
        tables = _tables(program, result)
        states, note = program.size().states, "; ".join(notes) or None
        return Answer(
            max(cost, 0.0), max(lower, 0.0), upper, exact, states, sweeps, note, settled, tables
        )

    def cover(self, system: System, states: Sequence[State]) -> Cover:
        program, result, _, notes = self._settle(system, states)
        check_settled(notes + _unconverged(result))
        return Cover(result.brackets.middle, result.values, _tables(program, result))

    def _settle(
        self, system: System, queries: Sequence[State]
    ) -> tuple[Program, Result, "_Error", list[str]]:
        """Widen a small lattice. Only if that does not settle, start from the worst case."""
        check_stage_supply(system)
        largest = float(scales_of(system).order_limit[0])
        if (usual := _usual_order(system)) < largest:
            with suppress(TooLarge):
                if not (found := self._settle_from(system, usual, queries))[-1]:
                    return found
        return self._settle_from(system, largest, queries)

    def _settle_from(
        self, system: System, order: float, queries: Sequence[State]
    ) -> tuple[Program, Result, "_Error", list[str]]:
        extent = _covering(self.program.first_extent(system, order), queries)
        natural = natural_step(system, queries)
        program = self.program(system, natural or first_step(system), extent)
        if not system.whole_units and natural and not _affordable(program):
            program, natural = self.program(system, first_step(system), extent), None
        if natural is None:
            program = self._coarsened(program)
        check_size(*program.size(), program.advice)
        program, result, edge_error, notes = self._widen(program, queries)
        if natural:
            return program, result, _Error(0.0, edge_error, False), notes

        finer = self.program(system, program.step / 2, program.extent)
        check_size(*finer.size(), finer.advice)
        while True:
            coarse, program, result = result, finer, finer.run(queries)
            cost = result.brackets.middle
            change = cost - coarse.brackets.middle
            # The error falls with the square of the step, so a third of the last change remains.
            # Two lattices can share their best points, and so agree while both miss the optimum.
            size = max(abs(change), _cost_of_missing(program))
            error = _Error(change / 3, size + edge_error, True)
            finer = self.program(system, program.step / 2, program.extent)
            if within_tolerance(cost, cost, cost + 1.1 * error.size) or not _affordable(finer):
                break
        capacities = finite_capacities(system) / program.step
        if not np.allclose(capacities, np.rint(capacities), rtol=0, atol=1e-9):
            # The optimum lies between those with the capacities rounded down and up.
            program.round_up = True
            gain = abs(cost - program.run().brackets.middle)
            error = _Error(error.shift - gain / 2, error.size + gain / 2, True)
        return program, result, error, notes

    def _coarsened(self, program: Program) -> Program:
        """`program` with a step at which it, and one refinement, are affordable."""
        system, extent = program.system, program.extent
        for factor in (1, 2, 4, 8):
            step = program.step * factor
            if _affordable(self.program(system, step / 2, extent)):
                break
        check_size(*self.program(system, step / 2, extent).size(), program.advice)
        return self.program(system, step, extent)

    def _widen(
        self, program: Program, queries: Sequence[State]
    ) -> tuple[Program, Result, float, list[str]]:
        result, change = program.run(queries), math.inf
        for _ in range(_WIDENINGS):
            if not result.at_edge:
                return program, result, 0.0, []
            if not program.system.horizon and result.brackets.sweeps > _SLOW_SWEEPS:
                break  # a wider lattice would converge more slowly still
            wider = self.program(program.system, program.step, program.wider())
            try:
                check_size(*wider.size(), wider.advice)
            except TooLarge:
                break
            wide = wider.run(queries)
            change = abs(wide.brackets.middle - result.brackets.middle)
            same = change <= _EDGE_PRECISION * abs(wide.brackets.middle) + 1e-8
            same &= same_values(program.system, wide.brackets.middle, result.values, wide.values)
            if same and not wide.pressing:
                return (wider, wide, change, []) if queries else (program, result, change, [])
            program, result = wider, wide
            if not _affordable(self.program(program.system, program.step, program.wider())):
                break
        if not result.at_edge:
            return program, result, 0.0, []
        note = "the grid's edge still matters, so the brackets hold only for stock within "
        note += f"[{program.extent.lowest:g}, {program.extent.highest:g}]"
        return program, result, change if change < math.inf else 0.0, [note]


class _Error(NamedTuple):
    shift: float
    size: float
    step_matters: bool


def _unconverged(result: Result) -> list[str]:
    lower, upper, sweeps = result.brackets
    converged = within_tolerance(result.brackets.middle, lower, upper)
    return [] if converged else [f"not converged after {sweeps:,} sweeps"]


def _tables(program: Program, result: Result) -> dict[str, Array]:
    return result.tables | {"lattice": np.array([program.step, *program.extent])}


def _usual_order(system: System) -> float:
    """An order that is large enough while the supplier is up and yields what it usually does."""
    steady, random_yield = system.replace(disruption=None), system.random_yield
    if random_yield is None or random_yield.kind == "additive":
        return float(scales_of(steady).order_limit[0])
    # No larger order helps against a yield of nothing, so only the other yields count.
    law, shift = random_yield.law.law(), random_yield.shift
    order = float(scales_of(steady.replace(random_yield=None)).order_limit[0])
    if (mean := float(law.loss(-shift))) <= 0:
        return order
    order *= max(float(1 - law.cdf(-shift)) / mean, 1.0)
    if isinstance(law, TableLaw):  # rounding hides what a small yield adds, up to its first unit
        order = max(order, 1 / (law.values[law.values > -shift].min() + shift))
    return float(math.ceil(order)) if system.whole_units else order


def _affordable(program: Program) -> bool:
    size = program.size()
    fits = size.memory <= min(_OPTIONAL_MEMORY, memory_limit())
    return fits and size.operations <= _OPTIONAL_OPERATIONS


def _cost_of_missing(program: Program) -> float:
    """What it costs to miss each period's newsvendor level by half a step."""
    system, demand = program.system, program.system.demands[0]
    regimes = regimes_of(demand)[0]

    @cache
    def missing(law: Law, holding: float, shortage: float) -> float:
        if isinstance(law, TableLaw):  # the cost has kinks, so the error is of the first order
            points = law.values / program.step
            between = np.abs(points - np.rint(points)).max() > 1e-9
            return max(holding, shortage) * (program.lead_time + 1) * bool(between)
        if holding * shortage == 0:
            return 0.0
        levels = law.quantile(shortage / (holding + shortage)) + program.step * np.array(
            [0, -0.5, 0.5]
        )
        costs = holding * law.leftover(levels) + shortage * law.loss(levels)
        return float(costs.max() - costs[0]) / program.step

    costs = [
        max(
            missing(r.law(t * isinstance(r, Independent)), *program.stock_rates(t)) for r in regimes
        )
        for t in range(program.periods)
    ]
    if system.criterion == "discounted":
        return costs[0] / (1 - system.discount)
    return float(costs @ system.discount ** np.arange(program.periods))


def _covering(extent: Extent, queries: Sequence[State]) -> Extent:
    for state in queries:
        extent = Extent(
            min(extent.lowest, state.stock[0].min()),
            max(extent.highest, state.position.max()),
            state.pipeline().max(initial=extent.largest_order),
        )
    return extent
