"""A single stage with a fixed cost, whose optimum under backlog and average cost is (s, S)."""

import numpy as np

from ....envs import Policy, System
from ....envs.arrays import Array
from ....envs.validation import in_period
from ...classical.s_s import SS
from ...formulas import zheng_federgruen
from ...policies.single_stage import Stage
from ..solution import Answer, Method


class ZhengFedergruenMethod(Method):
    """The search of Zheng & Federgruen (1991) over (s, S) policies."""

    name = "Zheng-Federgruen search over (s, S)"
    handles = frozenset({"unit_cost", "fixed_cost", "transit_holding_cost"})

    def misfit(self, system: System) -> str | None:
        if not system.is_single_stage:
            return "needs a single stage"
        if not system.whole_units:
            return "needs whole-unit demand"
        stage = Stage(system)
        if min(stage.mean, stage.fixed, stage.holding, stage.shortage) == 0:
            return "needs demand, and fixed, holding and shortage costs, above 0"
        return None

    def run(self, system: System) -> Answer:
        stage, node = Stage(system), system.nodes[0]
        point, level, cost = zheng_federgruen(stage.law, lead_time=node.lead_time, **stage.costs)
        # In the long run every unit of demand is bought, and is under way for L periods.
        transit = node.lead_time * in_period(node.transit_holding_cost, 0)
        cost += stage.law.mean * (in_period(node.unit_cost, 0) + transit)
        tables = {"levels": np.array([point, level])}
        return Answer(cost, cost, cost, True, states=round(level - point), tables=tables)

    def policy(self, system: System, tables: dict[str, Array]) -> Policy:
        point, level = tables["levels"].tolist()
        return SS(system, reorder_point=point, order_up_to=level)
