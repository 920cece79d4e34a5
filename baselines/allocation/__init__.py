"""Allocation of a fixed stock, after Jackson & Muckstadt (2015)."""

from ...envs.systems.jackson_muckstadt import jackson_muckstadt
from ..solvers.fixed_stock.rebalance import rebalance_bound
from .metrics import pooling_metrics
from .two_period_formula import closed_form

__all__ = ["closed_form", "jackson_muckstadt", "pooling_metrics", "rebalance_bound"]
