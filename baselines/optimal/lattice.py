"""Solving a single stage on a lattice: widening it and refining it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...envs import Independent, Law, Policy, State, System, TableLaw
from ...envs.arrays import Array, Floats
from ...envs.demand import regimes_of
from ...envs.dynamics import kernel, layout_of
from .chance import Chance
from .iteration import Brackets
from .limits import check_size, memory_limit
from .solution import Answer, Method, TooLarge, Unsolvable, within_tolerance
from .steps import finite_capacities, first_step, natural_step

_OPTIONAL_OPERATIONS = 2.5e10  # the most spent on one solve that only sharpens an answer
_OPTIONAL_MEMORY = 5e8
_EDGE_PRECISION = 1e-7
_WIDENINGS = 10
_SLOW_SWEEPS = 20_000


class Extent(NamedTuple):
    """The stock that a lattice covers, in units."""

    lowest: float
    highest: float  # of the position
    largest_order: float


class Size(NamedTuple):
    """What a solve would take."""

    states: int
    memory: int
    operations: int


@dataclass
class Result:
    """One solve.

    Attributes:
        at_edge: Whether a wider lattice might give another answer.
        pressing: Whether it might even if this one changed nothing: a lot may pay only when large.
    """

    brackets: Brackets
    at_edge: bool
    tables: dict[str, Array]
    values: list[Floats] = field(default_factory=list)
    pressing: bool = False


class Program(ABC):
    """A single stage's dynamic program on one lattice. The constructor allocates nothing."""

    advice: ClassVar[str]

    def __init__(self, system: System, step: float, extent: Extent) -> None:
        self.system, self.step, self.extent = system, step, extent
        self.layout, self.chance = (
            layout_of(system),
            Chance(system, step, extent.highest - extent.lowest),
        )
        self.lead_time = system.nodes[0].lead_time
        self.periods = system.horizon or 1
        self.rates = self.layout.rates[:, :, 0]
        self.round_up = False  # how a capacity between two lattice points is read

    @staticmethod
    @abstractmethod
    def first_extent(system: System) -> Extent:
        """An extent that is likely to hold the optimal policy."""

    @abstractmethod
    def size(self) -> Size:
        """What `run` would take."""

    @abstractmethod
    def run(self, queries: Sequence[State] = ()) -> Result:
        """Solve, and find the values of the states in `queries`."""

    @abstractmethod
    def wider(self) -> Extent:
        """The extent to try if this one's edge may matter."""

    @abstractmethod
    def _recurse(self, queries: Sequence[State]) -> list[Floats]:
        """With a horizon: the queries' values, by backward recursion."""

    @abstractmethod
    def _iterate(self, start: State, queries: Sequence[State]) -> tuple[Brackets, list[Floats]]:
        """Without one: the cost from `start` and the queries' values, by value iteration."""

    def _solve(self, queries: Sequence[State]) -> tuple[Brackets, list[Floats]]:
        start = State.initial(self.layout)
        if self.system.horizon is None:
            return self._iterate(start, queries)
        at_start, *found = self._recurse([start, *queries])
        return Brackets(float(at_start[0]), float(at_start[0]), self.periods), found

    def steps(self, capacity: float, most: int) -> int:
        """A capacity in steps, but no more than `most`."""
        if capacity >= most * self.step:
            return most
        steps = capacity / self.step
        return math.ceil(steps - 1e-9) if self.round_up else math.floor(steps + 1e-9)

    def transit(self, period: int, periods: int) -> float:
        """The discounted cost of one unit that is under way for `periods` periods from `period`."""
        rates = self.rates[:, kernel.TRANSIT]
        rates = rates[period : period + periods] if self.system.horizon else rates.repeat(periods)
        return float(rates @ self.system.discount ** np.arange(len(rates)))

    def price(self, period: int) -> float:
        """The cost of one step that is ordered in `period`, its whole transit included."""
        unit_cost = float(self.rates[period, kernel.ORDERING])
        return (unit_cost + self.transit(period, self.lead_time)) * self.step

    def stock_rates(self, period: int) -> tuple[float, float]:
        """The holding and the shortage cost of one step in `period`, terminal costs included."""
        rates = self.rates[period if self.system.horizon else 0]
        holding = rates[kernel.HOLDING] + rates[kernel.TERMINAL]
        return holding * self.step, (
            rates[kernel.SHORTAGE] + rates[kernel.TERMINAL_SHORTAGE]
        ) * self.step

    def transit_under_way(self, state: State) -> Floats:
        """What the orders already under way will still cost in transit."""
        costs = [self.transit(state.period, k) for k in range(1, self.lead_time)]
        return np.asarray(costs @ state.pipeline())


class LatticePolicy(Policy):
    """Orders by the tables that a `Program` has filled."""

    def __init__(self, system: System, program: type[Program], tables: dict[str, Array]) -> None:
        super().__init__(system)
        step, *extent = tables["lattice"]
        self._program: Any = program(system, step, Extent(*extent))
        self._tables = tables

    def _table(self, period: int) -> Array:
        return self._tables[f"orders-{period if self.system.horizon else 0}"]


class LatticeMethod(Method):
    """Runs a `Program` until neither the lattice's edge nor its step matters."""

    program: ClassVar[type[Program]]

    def run(self, system: System) -> Answer:
        program, result, error, notes = self._settle(system, ())
        lower, upper, sweeps = result.brackets
        cost = result.brackets.middle + error.shift
        if not within_tolerance(result.brackets.middle, lower, upper):
            notes.append(f"not converged after {sweeps:,} sweeps")
        lower, upper = lower + error.shift - error.size, upper + error.shift + error.size
        settled = not notes
        exact = settled and within_tolerance(cost, lower, upper)
        if error.step_matters:
            notes.append(f"on a grid of step {program.step:.3g}; brackets estimated by refining it")
        tables = result.tables | {"lattice": np.array([program.step, *program.extent])}
        states, note = program.size().states, "; ".join(notes) or None
        return Answer(
            max(cost, 0.0), max(lower, 0.0), upper, exact, states, sweeps, note, settled, tables
        )

    def values(self, system: System, states: Sequence[State]) -> list[Floats]:
        return self._settle(system, states)[1].values

    def _settle(
        self, system: System, queries: Sequence[State]
    ) -> tuple[Program, Result, "_Error", list[str]]:
        _check_bounded(system)
        extent = _covering(self.program.first_extent(system), queries)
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
            if same and not wide.pressing:
                # Queried states may lie near the edge, where the wider lattice is the better.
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


def _check_bounded(system: System) -> None:
    node = system.nodes[0]
    backlog_costs = not system.lost_sales and node.shortage_cost != 0
    if system.criterion != "average" or not backlog_costs or not isinstance(node.max_order, float):
        return
    regimes, matrix = regimes_of(system.demands[0])
    lazy = (matrix + np.eye(len(matrix))) / 2  # has the same long run, and no cycle
    shares = np.linalg.matrix_power(lazy, 2**20)[getattr(system.demands[0], "initial_regime", 0)]
    laws = [regime.law() for regime in regimes]
    supply, mean = node.max_order, float(shares @ [law.mean for law in laws])
    margin = 1e-7 if any(law.variance for law in laws) else -1e-7
    if random_yield := system.random_yield:
        offset = random_yield.shift + (supply if random_yield.kind == "additive" else 0.0)
        sent = float(random_yield.law.law().loss(-offset))
        supply = sent if random_yield.kind == "additive" else supply * sent
        margin = -0.5 * system.whole_units / (mean or 1.0)  # rounding may add half a unit
    if disruption := system.disruption:
        supply *= disruption.recovery / (disruption.recovery + disruption.failure)
    if supply < mean * (1 + margin):
        raise Unsolvable(
            f"allows {supply:g} a period against a mean demand of {mean:g}, so backlog grows "
            "without limit under every policy; raise it",
            "max_order",
        )


def _covering(extent: Extent, queries: Sequence[State]) -> Extent:
    for state in queries:
        extent = Extent(
            min(extent.lowest, state.stock[0].min()),
            max(extent.highest, state.position.max()),
            state.pipeline().max(initial=extent.largest_order),
        )
    return extent
