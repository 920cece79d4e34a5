"""The (r, Q) policy under periodic review."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...envs import InputError, State
from ...envs.arrays import Floats
from ...envs.validation import choice, number, whole
from ..formulas import r_q, zheng_federgruen
from ..formulas.arguments import signed
from ..formulas.reorder_lots import METHODS
from ..policies.levels import levels_in, without_late_orders
from ..policies.single_stage import SingleStagePolicy, Stage, mean_yield
from ..policies.tuning import stock_parameter, tune_parameters, without_purchases
from .fractiles import standard_levels


class LotPolicy(SingleStagePolicy):
    """At a position of r or less, orders the fewest lots of Q that should lift it above r.

    With a quantity of 0 it orders up to r. It places no order that costs something and would
    arrive after the horizon.
    """

    def __init__(self, system: Any, reorder_point: float | None, quantity: float | None) -> None:
        super().__init__(system)
        self._finds_point, self._finds_quantity = reorder_point is None, quantity is None
        self.point = 0.0 if reorder_point is None else signed(reorder_point, "reorder_point")
        self.quantity = 0.0 if quantity is None else number(quantity, field="quantity")
        if quantity is None:
            Stage(self.system).check_lots_are_finite("quantity")
        elif self.system.whole_units:
            whole(quantity, 1, field="quantity")
        self._yield = mean_yield(self.system)
        # Added to r: 0, or minus infinity in periods without orders.
        self._stops = without_late_orders(self.system, np.zeros((1, 1)))

    def orders(self, state: State) -> Floats:
        gap = self.fit().point + levels_in(self._stops, state) - state.position
        needed = self._yield.order_for(gap)
        if self.quantity:
            needed = (np.floor(needed / self.quantity + 1e-9) + 1) * self.quantity
        return np.where(gap >= -1e-9, needed, 0.0)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"reorder_point": self.fit().point, "quantity": self.quantity}

    def _start(self, point: float, quantity: float) -> None:
        """Take these values, except where the user gave one."""
        if self.system.whole_units:
            point, quantity = np.floor(point + 1e-9), max(round(quantity), 1)
        self.point = float(point) if self._finds_point else self.point
        self.quantity = float(quantity) if self._finds_quantity else self.quantity

    def _search(self, seed: int, starts: Sequence[tuple[float, float]] = ()) -> None:
        """Tune r, and with further `starts` Q too, unless the user gave them."""
        system = self.system
        tuned = np.array([self._finds_point, self._finds_quantity and bool(starts)])
        pairs = []
        for start in (*starts, (self.point, self.quantity)):
            self._start(*start)
            pairs.append(np.array([self.point, self.quantity]))
        pair = pairs.pop()
        if system.lost_sales:  # below 0 it never orders, which may be best
            pairs.append(np.array([-1.0, self.quantity]))
        lowest = 0.0 if system.lost_sales else -np.inf, float(system.whole_units)
        parameters = [stock_parameter(system, pair[i], lowest[i]) for i in np.flatnonzero(tuned)]

        def apply(values: Floats) -> None:
            pair[tuned] = values
            self.point, self.quantity = pair.tolist()

        if parameters and Stage(system).law.mean:
            tune_parameters(self, apply, parameters, seed, starts=[each[tuned] for each in pairs])
        elif system.lost_sales and self._finds_point:
            self.point = -1.0


class RQ(LotPolicy):
    """At an inventory position of r or less, orders lots of Q until it is above r.

    The policy ignores the signals of correlated demand, and keeps r and Q in every period.

    Args:
        system: A system or an env.
        reorder_point, quantity: r and Q. What is left out follows from `rule`.
        rule: `"best"`, the default, tunes by simulation from the best of the continuous-review
            calculations. Any `method` of `formulas.r_q`, such as `"exact"`, takes that
            calculation as it is, for the demand of L + 1 periods.
    """

    def __init__(
        self,
        system: Any,
        *,
        reorder_point: float | None = None,
        quantity: float | None = None,
        rule: str = "best",
    ) -> None:
        super().__init__(system, reorder_point, quantity)
        self._rule = choice("rule", rule, ("best", *METHODS), "rule")
        if reorder_point is None and not (Stage(self.system).shortage or self.system.lost_sales):
            problem = "has no best value: with no shortage cost, lower is always better; give it"
            raise InputError(problem, "reorder_point")
        if self._rule != "best" and (reorder_point is not None or quantity is not None):
            raise InputError("finds both r and Q; remove it, or them", "rule")
        if self._rule != "best" and "fixed_cost" not in self.system.features:
            raise InputError(f"{self._rule!r} needs a fixed cost; remove it, or set one", "rule")

    def tune(self, seed: int) -> None:
        if not (self._finds_point or self._finds_quantity):
            return
        system = without_purchases(self.system) if self._rule == "best" else self.system
        stage = Stage(system)
        # The smallest lots make it a base-stock policy, often the best when orders are frequent.
        level = standard_levels(system, 1)[0].mean()
        starts = [(level - 1 if system.whole_units else level, 0.0)]
        if stage.fixed and stage.law.mean:
            covered = stage.law.over(stage.lead_time + 1)
            methods = METHODS if self._rule == "best" else [self._rule]
            keys: dict[str, Any] = stage.costs
            lots = [r_q(covered, demand_rate=stage.law.mean, method=m, **keys) for m in methods]
            starts += [(lot.reorder_point, lot.quantity) for lot in lots]
            if self._rule == "best" and not stage.law.variance:  # only whole periods' lots suit it
                point, level, _ = zheng_federgruen(stage.law, lead_time=stage.lead_time, **keys)
                starts.append((point, level - point))
        self._start(*starts[0 if self._rule == "best" else -1])
        if self._rule == "best":  # few large lots and many small ones are separate local minima
            self._search(seed, starts)
