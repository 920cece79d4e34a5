"""The true optimum for one or two periods: a convex problem in the first shipments."""

import math
from typing import Any

import numpy as np

from ...envs import System, progress
from ...envs.arrays import Floats
from ..optimal.solution import TOLERANCE, Answer, TooLarge, Unsolvable, within_tolerance
from .fractiles import Fractiles
from .problem import AllocationPolicy, Period, initial_stocks, round_shipments
from .rebalance import least_cost
from .two_period_cost import TwoPeriodCost, TwoPeriods

_NODES, _CELLS = 24, 32  # the coarsest grid
_MAX_WORK = 4e8  # lattice points over a search: about a minute
_ROUNDING = 1e-9
_MAX_NODES, _MAX_CELLS = 2**12, 2**16


class OptimalAllocation(AllocationPolicy):
    """The optimal policy for one or two periods, whose first shipments `solve` has found."""

    def __init__(self, system: Any, first: Floats) -> None:
        super().__init__(system)
        self.first = first
        last = Period.of(self.system, self.horizon - 1)
        self._last = Fractiles(last.laws, last.gains, last.spans)

    @property
    def parameters(self) -> dict[str, Any]:
        reserve = max(initial_stocks(self.system)[1] - float(self.first.sum()), 0.0)
        return {"first_shipments": self.first.tolist(), "reserve": reserve}

    def shipments(self, period: int, positions: Floats, stock: Floats) -> Floats:
        if period >= self.horizon - 1:
            return self._last.allocate(positions, stock)
        start = np.append(*initial_stocks(self.system))
        sent = np.repeat(self.first[:, None], len(stock), axis=1)
        # The tolerance lets through a state that has been a float32 observation.
        moved = np.abs(np.vstack([positions, stock]).T - start) > 1e-5 * np.abs(start).max()
        for env in np.flatnonzero(moved.any(axis=1)):
            problem = TwoPeriods.of(self.system, positions[:, env], stock[env])
            search = _Search(TwoPeriodCost(problem, _NODES, _CELLS), _start(problem))
            sent[:, env] = search.shipments[problem.group_of]
        return sent


def solve_one_period(system: System) -> Answer:
    """One allocation, with its dual as the lower bracket."""
    period, (positions, stock) = Period.of(system, 0), initial_stocks(system)
    fractiles = Fractiles(period.laws, period.gains, period.spans)
    sent = fractiles.allocate(positions[:, None], np.array([stock]))
    sent = (round_shipments(sent, np.array([stock])) if system.whole_units else sent)[:, 0]
    cost = period.cost((positions + sent)[:, None], stock - sent.sum())[0] + period.unit_cost @ sent
    lower = least_cost(period, positions, positions + stock, np.array([stock + positions.sum()]))
    return _answer(cost, min(lower[0], cost), cost, sent, len(fractiles.prices), 1)


def solve_two_periods(system: System) -> Answer:
    """Minimise on ever finer grids, until a finer one no longer changes the cost.

    The brackets hold twice the change from halving each of the two grids' steps, which is an
    estimate of the error, and below that the gap to the planes that support the cost.
    """
    problem = TwoPeriods.of(system, *initial_stocks(system))
    cost = TwoPeriodCost(problem, _NODES, _CELLS)
    evaluations = 20 + 2 * len(problem.counts)
    if 8 * cost.work * evaluations > _MAX_WORK:
        raise TooLarge(
            f"the two-period optimum is too slow for {len(problem.counts)} different retailers"
        )
    shipments = _start(problem)
    with progress.task("the two-period optimum") as update:
        while True:
            search = _Search(cost, shipments)
            shipments, value = search.shipments, search.value
            changes = _changes(cost, shipments, value)
            wanted = (TOLERANCE * value + 1e-7) / 6
            finer = _refined(cost, np.abs(changes) / wanted, _MAX_WORK / evaluations)
            if finer is None:
                break
            update(min(math.sqrt(wanted / np.abs(changes).max()), 1.0))
            cost = finer
        gap = search.certify(wanted, int(min(_MAX_WORK / cost.work, 10 * evaluations)))
    shipments, value = search.shipments, search.value
    changes = _changes(cost, shipments, value)
    value, error = value + changes.sum(), 2 * np.abs(changes).sum() + _ROUNDING * abs(value)
    sent = shipments[problem.group_of]
    return _answer(value, value - error - gap, value + error, sent, cost.work, len(search.values))


def _answer(cost: float, lower: float, upper: float, sent: Floats, size: int, steps: int) -> Answer:
    cost, lower, upper = (max(float(figure), 0.0) for figure in (cost, lower, upper))
    exact = within_tolerance(cost, lower, upper)
    note = None if exact else f"the grids and the search leave an error of {upper - lower:.2g}"
    return Answer(cost, lower, upper, exact, size, steps, note, tables={"first": sent})


def _changes(cost: TwoPeriodCost, shipments: Floats, value: float) -> Floats:
    grids = (2 * cost.nodes, cost.cells), (cost.nodes, 2 * cost.cells)
    return np.array([TwoPeriodCost(cost.problem, *grid)(shipments)[0] - value for grid in grids])


def _refined(cost: TwoPeriodCost, ratios: Floats, most_work: float) -> TwoPeriodCost | None:
    """The grids that should bring errors down by `ratios`, or None if none finer is of use."""
    sizes, limits = [cost.nodes, cost.cells], (_MAX_NODES, _MAX_CELLS)
    work, ratios = cost.work, ratios.copy()
    for _ in range(4):
        open_ratios = np.where(np.less(sizes, limits), ratios, 0.0)
        worst = int(open_ratios.argmax())
        if open_ratios[worst] <= 1 or 2 * work > most_work:
            break
        sizes[worst], work, ratios[worst] = 2 * sizes[worst], 2 * work, ratios[worst] / 4
    return None if work == cost.work else TwoPeriodCost(cost.problem, *sizes)


def _start(problem: TwoPeriods) -> Floats:
    """Shipments that cover the first period well, as far as the stock goes."""
    levels = np.array([law.quantile(0.95) for law in problem.first.laws])
    return np.asarray(np.maximum(levels - problem.positions, 0.0))


class _Search:
    """A quasi-Newton search for the best shipments, which keeps its tangent planes."""

    def __init__(self, cost: TwoPeriodCost, start: Floats) -> None:
        from scipy.optimize import minimize

        self.cost, problem = cost, cost.problem
        self.points: list[Floats] = []
        self.values: list[float] = []
        self.slopes: list[Floats] = []
        pairs = zip(problem.first.laws, problem.second.laws, strict=True)
        sds = np.array([first.sd + second.sd for first, second in pairs])
        self.units = np.where(sds > 0, sds, sds.max() or problem.stock or 1.0)
        sizes = problem.counts * self.units

        # Where stock is ample the cost falls off like a tail, and its logarithm is better scaled.
        def logarithm(scaled: Floats) -> tuple[float, Floats]:
            value, slopes = self._evaluate(scaled * self.units)
            value = max(value, 0.0) + 1e-7
            return math.log(value), slopes * self.units / value

        within_stock = {
            "type": "ineq",
            "fun": lambda scaled: (problem.stock - sizes @ scaled) / sizes.sum(),
            "jac": lambda scaled: -sizes / sizes.sum(),
        }
        # Its status does not matter: `certify` measures how far from the optimum it stopped.
        minimize(
            logarithm,
            self._feasible(start) / self.units,
            jac=True,
            method="SLSQP",
            bounds=[(0.0, None)] * len(sizes),
            constraints=within_stock,
            options={"ftol": 1e-9, "maxiter": 40 + 2 * len(sizes)},
        )

    @property
    def value(self) -> float:
        """The least cost met."""
        return min(self.values)

    @property
    def shipments(self) -> Floats:
        """Where it was met."""
        return self.points[int(np.argmin(self.values))]

    def certify(self, wanted: float, most_planes: int) -> float:
        """Add planes until the lowest point above them is within `wanted`; return the gap."""
        for _ in range(most_planes):
            gap, lowest = self._lowest(wanted)
            if gap <= wanted:
                return gap
            self._evaluate(self.shipments + 0.2 * (lowest - self.shipments))
        return self._lowest(wanted)[0]

    def _lowest(self, unit: float) -> tuple[float, Floats]:
        """How far below the best cost the planes let the optimum lie, and where."""
        from scipy.optimize import linprog

        problem, best, slopes = self.cost.problem, self.shipments, np.array(self.slopes)
        at_best = self.values + (slopes * (best - self.points)).sum(axis=1) - self.value
        unit = max(unit, 1e-6 * np.abs(slopes * self.units).max())
        rows = np.column_stack([slopes * self.units / unit, np.ones(len(slopes))])
        sizes = problem.counts * self.units
        result = linprog(
            np.append(np.zeros(len(best)), -1.0),
            np.vstack([rows, np.append(sizes / sizes.sum(), 0.0)]),
            np.append(-at_best / unit, max(problem.stock - problem.counts @ best, 0) / sizes.sum()),
            bounds=[*((-low, None) for low in best / self.units), (None, self.value / unit)],
        )
        if not result.success:
            raise Unsolvable(f"the two-period optimum could not be bracketed: {result.message}")
        return max(unit * result.x[-1], 0.0), best + self.units * result.x[:-1]

    def _feasible(self, shipments: Floats) -> Floats:
        shipments, problem = np.maximum(shipments, 0.0), self.cost.problem
        total = problem.counts @ shipments
        return shipments * (problem.stock / total) if total > problem.stock else shipments

    def _evaluate(self, shipments: Floats) -> tuple[float, Floats]:
        shipments = self._feasible(shipments)
        value, slopes = self.cost(shipments)
        self.points.append(shipments)
        self.values.append(value)
        self.slopes.append(slopes)
        return value, slopes
