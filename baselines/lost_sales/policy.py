"""What the heuristics for lost sales share."""

from ...envs import Policy, System
from ..numerics.newsvendor_costs import COST_FEATURES


class LostSalesPolicy(Policy):
    """A policy for a single stage with lost sales and independent demand, on newsvendor costs."""

    handles, ignores_others = COST_FEATURES | {"lost_sales"}, True

    @classmethod
    def misfit(cls, system: System) -> str | None:
        if not (system.is_single_stage and system.lost_sales):
            return "needs a single stage with lost sales"
        return "needs independent demand" if "correlated demand" in system.features else None
