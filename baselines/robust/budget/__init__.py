"""Budgets of uncertainty: Bertsimas & Thiele (2006), Operations Research 54(1), 150-168.

Numbers of equations and theorems in this package are that paper's.
"""

from .planning import choose_budgets, robust_levels, robust_plan
from .policy import Plan

__all__ = ["Plan", "choose_budgets", "robust_levels", "robust_plan"]
