"""Allocation of a fixed stock, after Jackson & Muckstadt (2015)."""

from ...envs.systems.jackson_muckstadt import jackson_muckstadt
from .metrics import Estimate, PoolingMetrics, pooling_metrics
from .rebalance import rebalance_bound
from .robust import RobustAllocation, RobustPlan
from .simple import ShipAll, ShipMean
from .two_period_plan import ClosedForm, closed_form

__all__ = [
    "ClosedForm",
    "Estimate",
    "PoolingMetrics",
    "RobustAllocation",
    "RobustPlan",
    "ShipAll",
    "ShipMean",
    "closed_form",
    "jackson_muckstadt",
    "pooling_metrics",
    "rebalance_bound",
]
