"""A single stage without demand, whose long-run cost depends on where it starts."""

import numpy as np

from ....envs import Independent, Policy, System
from ....envs.arrays import Array
from ....envs.dynamics.layout import layout_of
from ..solution import Answer, Method
from .zheng_federgruen import ReorderPointOptimum


class NoDemandMethod(Method):
    """Stock stays for ever, so value iteration's brackets would never meet."""

    name = "closed form"
    handles = frozenset(
        {"lost_sales", "echelon_costs", "max_order", "max_stock", "disruption"}
        | {"unit_cost", "fixed_cost", "transit_holding_cost"}
    )

    def misfit(self, system: System) -> str | None:
        demand = system.demands[0]
        idle = isinstance(demand, Independent) and demand.law().mean == 0
        return None if system.is_single_stage and idle else "needs a single stage without demand"

    def run(self, system: System) -> Answer:
        node, position = system.nodes[0], float(layout_of(system).initial_stock.sum())
        owed = max(-position, 0.0) * (node.max_order == 0)
        cost = float(np.dot([node.holding_cost, node.shortage_cost], [max(position, 0.0), owed]))
        return Answer(cost, cost, cost, True)

    def policy(self, system: System, tables: dict[str, Array]) -> Policy:
        return ReorderPointOptimum(system, 0.0, 0.0)
