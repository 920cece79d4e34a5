"""The parts of `robust-budget` as functions. Each takes an env, a system or an instance's name."""

from typing import Any

from ....envs import InputError
from ....envs.arrays import Floats
from ....envs.environments.sources import system_of
from .policy import Budgets, HalfWidth, Plan, RobustBudget, plan_misfit


def choose_budgets(system: Any, *, half_width: HalfWidth | None = None) -> Floats:
    """The budgets of uncertainty (Gamma) of algorithm 5.2, (nodes with demand, periods)."""
    return RobustBudget(system, half_width=half_width).budgets


def robust_levels(
    system: Any, *, budgets: Budgets | None = None, half_width: HalfWidth | None = None
) -> Floats:
    """Each period's base-stock level (S) at a single stage; -inf where ordering does not pay.

    They are theorem 3.2's modified demand, summed over the lead time and one period more. Where
    capacities or changing prices break the theorem, they are the LP's.
    """
    system = system_of(system)
    if not system.is_single_stage or "fixed_cost" in system.features:
        raise InputError("robust_levels needs a single stage with no fixed cost; use robust_plan")
    return RobustBudget(system, budgets=budgets, half_width=half_width).fit().levels


def robust_plan(
    system: Any, *, budgets: Budgets | None = None, half_width: HalfWidth | None = None
) -> Plan:
    """The solution of the robust LP, or with fixed costs the MILP, from the initial state."""
    if reason := plan_misfit(system_of(system)):
        raise InputError(f'robust_plan {reason}; the policy "robust-budget" can run on this system')
    return RobustBudget(system, budgets=budgets, half_width=half_width, replan="never").fit().plan
