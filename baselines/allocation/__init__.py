"""Allocation of a fixed stock, after Jackson & Muckstadt (2015)."""

from ...envs.systems.jackson_muckstadt import jackson_muckstadt
from .metrics import pooling_metrics
from .rebalance import rebalance_bound
from .two_period_formula import closed_form

__all__ = ["closed_form", "jackson_muckstadt", "pooling_metrics", "rebalance_bound"]
