"""Refusing capacities under which the average cost is infinite."""

import numpy as np

from ...envs import System
from ...envs.demand.markov import regimes_of
from ..numerics.limits import Unsolvable


def too_little_supply(supply: float, mean: float, field: str) -> Unsolvable:
    """The error for a capacity that mean demand outruns."""
    return Unsolvable(
        f"allows {supply:g} a period against a mean demand of {mean:g}, so backlog grows "
        "without limit under every policy; raise it, or set a horizon",
        field,
    )


def check_stage_supply(system: System) -> None:
    """Refuse a single stage whose `max_order`, after disruptions and yield, is too small."""
    node = system.nodes[0]
    backlog_costs = not system.lost_sales and node.shortage_cost != 0
    if system.criterion != "average" or not backlog_costs or not isinstance(node.max_order, float):
        return
    regimes, matrix = regimes_of(system.demands[0])
    lazy = (matrix + np.eye(len(matrix))) / 2  # has the same long run, and no cycle
    shares = np.linalg.matrix_power(lazy, 2**20)[getattr(system.demands[0], "initial_regime", 0)]
    laws = [regime.law() for regime in regimes]
    supply, mean = node.max_order, float(shares @ [law.mean for law in laws])
    margin = 1e-7 if any(law.variance for law in laws) else -1e-7
    if random_yield := system.random_yield:
        offset = random_yield.shift + (supply if random_yield.kind == "additive" else 0.0)
        sent = float(random_yield.law.law().loss(-offset))
        supply = sent if random_yield.kind == "additive" else supply * sent
        margin = -0.5 * system.whole_units / (mean or 1.0)  # rounding may add half a unit
    if disruption := system.disruption:
        supply *= disruption.recovery / (disruption.recovery + disruption.failure)
    if supply < mean * (1 + margin):
        raise too_little_supply(supply, mean, "max_order")
