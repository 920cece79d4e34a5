"""Minimising the convex cost of the first shipments, and proving how near the minimum is."""

import math
from collections.abc import Callable

import numpy as np

from ....envs.arrays import Floats
from ...numerics.limits import Unsolvable
from .two_period_cost import TwoPeriods

Objective = Callable[[Floats], tuple[float, Floats]]
"""From shipments to their cost and its gradient."""


class Search:
    """A quasi-Newton search for each group's best shipment, which keeps its tangent planes."""

    def __init__(self, problem: TwoPeriods, cost: Objective, start: Floats | None = None) -> None:
        from scipy.optimize import minimize

        self.problem, self.cost = problem, cost
        if start is None:  # cover the first period well, as far as the stock goes
            start = np.array([law.quantile(0.95) for law in problem.first.laws]) - problem.positions
        self.points: list[Floats] = []
        self.values: list[float] = []
        self.slopes: list[Floats] = []
        pairs = zip(problem.first.laws, problem.second.laws, strict=True)
        sds = np.array([first.sd + second.sd for first, second in pairs])
        sds = np.where(sds > 0, sds, sds.max() or problem.stock or 1.0)
        # In these units the curvature is of order 1, as the search assumes at its start.
        self.units = np.sqrt(sds * (problem.counts @ sds) / problem.counts)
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
            # Planes near the best point close the gap sooner than those at the lowest one.
            self._evaluate(self.shipments + 0.2 * (lowest - self.shipments))
        return self._lowest(wanted)[0]

    def _lowest(self, unit: float) -> tuple[float, Floats]:
        """How far below the best cost the planes let the optimum lie, and where."""
        from scipy.optimize import linprog

        problem, best, slopes = self.problem, self.shipments, np.array(self.slopes)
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
        shipments, problem = np.maximum(shipments, 0.0), self.problem
        total = problem.counts @ shipments
        return shipments * (problem.stock / total) if total > problem.stock else shipments

    def _evaluate(self, shipments: Floats) -> tuple[float, Floats]:
        shipments = self._feasible(shipments)
        value, slopes = self.cost(shipments)
        self.points.append(shipments)
        self.values.append(value)
        self.slopes.append(slopes)
        return value, slopes
