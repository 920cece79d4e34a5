"""A single stage's dynamic program on one lattice, and the policy that it leaves."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ....envs import Policy, State, System
from ....envs.arrays import Array, Floats
from ....envs.dynamics import kernel
from ....envs.dynamics.layout import layout_of
from ...numerics.limits import Size
from ...numerics.value_iteration import Brackets
from .exogenous import ExogenousProcess


class Extent(NamedTuple):
    """The stock that a lattice covers, in units."""

    lowest: float
    highest: float  # of the position
    largest_order: float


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
        self.layout = layout_of(system)
        self.chance = ExogenousProcess(system, step, extent.highest - extent.lowest)
        self.lead_time = system.nodes[0].lead_time
        self.periods = system.horizon or 1
        self.rates = self.layout.rates[:, :, 0]
        self.round_up = False  # how a capacity between two lattice points is read

    @staticmethod
    @abstractmethod
    def first_extent(system: System, order: float) -> Extent:
        """An extent that is likely to hold an optimal policy whose orders are at most `order`."""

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

    def price(self, period: int) -> float:
        """The cost of one step that is ordered in `period`, its whole transit included."""
        unit_cost = float(self.rates[period, kernel.ORDERING])
        return (unit_cost + self.layout.transit_cost(0, period, self.lead_time)) * self.step

    def stock_rates(self, period: int) -> tuple[float, float]:
        """The holding and the shortage cost of one step in `period`, terminal costs included."""
        rates = self.rates[period if self.system.horizon else 0]
        holding = rates[kernel.HOLDING] + rates[kernel.TERMINAL]
        shortage = rates[kernel.SHORTAGE] + rates[kernel.TERMINAL_SHORTAGE]
        return holding * self.step, shortage * self.step

    def transit_under_way(self, state: State) -> Floats:
        """What the orders already under way will still cost in transit."""
        costs = [self.layout.transit_cost(0, state.period, k) for k in range(1, self.lead_time)]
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
