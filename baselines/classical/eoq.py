"""Ordering the economic order quantity."""

from typing import Any

from ...envs import InputError
from ...envs.validation import flag
from ..formulas import eoq, eoq_with_disruptions, eoq_with_yield
from ..policies.single_stage import Stage
from ..policies.tuning import without_purchases
from .r_q import LotPolicy


class Eoq(LotPolicy):
    """Orders the economic order quantity, with the textbook's variants for unreliable supply.

    The quantity is the formula's for mean demand and mean costs. The policy ignores the signals of
    correlated demand.

    Args:
        system: A system or an env.
        reorder_point: The position at or below which to order; left out, it is tuned by simulation.
        backorders: Whether to take the larger lot that plans for backlog.
    """

    def __init__(
        self, system: Any, *, reorder_point: float | None = None, backorders: bool = False
    ) -> None:
        super().__init__(system, reorder_point, None)
        self._backorders = flag(backorders, "backorders")
        if backorders and (others := self.system.features & {"lost_sales", "disruption"}):
            raise InputError(f"has no formula with {min(others)}; remove it", "backorders")

    def tune(self, seed: int) -> None:
        stage = Stage(without_purchases(self.system))
        quantity = self._quantity(stage) if stage.mean else 0.0
        # Just too little to last until an order placed in the next period could arrive.
        self._start((stage.lead_time + 1) * stage.mean * (1 - 1e-6) - 1e-6, quantity)
        if stage.shortage or self.system.lost_sales:
            self._search(seed)

    def _quantity(self, stage: Stage) -> float:
        system, rate = self.system, stage.mean
        fixed, holding, shortage = stage.costs.values()
        if self._backorders:
            holding *= shortage / (holding + shortage)
        if disruption := system.disruption:
            # A unit of backlog waits for the supplier 1 / recovery periods on average.
            lost = max(shortage - stage.unit, 0.0)
            size = eoq_with_disruptions(
                rate,
                fixed_cost=fixed,
                holding_cost=holding,
                shortage_cost=lost if system.lost_sales else shortage / disruption.recovery,
                failure_rate=disruption.failure,
                recovery_rate=disruption.recovery,
            ).quantity
            return float(self._yield.order_for(size))
        if supply := system.random_yield:
            additive = supply.kind == "additive"
            # Taking the mean off afterwards lets a generous supplier give the least order.
            size = eoq_with_yield(
                rate,
                fixed_cost=fixed,
                holding_cost=holding,
                kind=supply.kind,
                yield_mean=0.0 if additive else self._yield.factor,
                yield_sd=supply.law.law().sd,
            ).quantity
            return max(size - self._yield.extra, 0.0)
        return eoq(
            rate, fixed_cost=fixed, holding_cost=holding, whole_units=system.whole_units
        ).quantity
