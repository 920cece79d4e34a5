"""Demand processes, and the probability laws that describe them."""

from .independent import Independent
from .laws import Law, TableLaw
from .process import DEMAND_KINDS, Demand, make_demand

__all__ = ["DEMAND_KINDS", "Demand", "Independent", "Law", "TableLaw", "make_demand"]
