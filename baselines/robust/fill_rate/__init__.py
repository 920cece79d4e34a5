"""Fill rates E min(x / d, 1) that hold for a whole family of laws (See 2009, chapters 5 and 6)."""

from .family import DemandFamily
from .products import Plan, best_orders, cheapest_orders

__all__ = ["DemandFamily", "Plan", "best_orders", "cheapest_orders"]
