"""Base-stock policies: each period, order up to a level."""

from typing import Any

import numpy as np

from ...envs import InputError, Policy, State, System
from ...envs.arrays import Floats
from ...envs.demand import total
from ...envs.dynamics import kernel, layout_of
from ...envs.environments import scales_of
from ...envs.simulation import tuning_cost
from ...envs.validation import MAX_QUANTITY, is_list, number, numbers
from ..tuning import alike_nodes, minimise

# With only these features, the newsvendor level is the best one.
_NEWSVENDOR_IS_BEST = frozenset({"unit_cost", "transit_holding_cost"})


class BaseStock(Policy):
    """Each node orders what brings its own inventory position up to its level (S).

    Args:
        system: A system or an env.
        level: One level, or one for each node. Left out, the levels are the newsvendor's where
            that is best, and otherwise those moved by an amount that is tuned by simulation.
    """

    def __init__(self, system: Any, *, level: float | list[float] | None = None) -> None:
        super().__init__(system)
        self._given = level is not None
        self.levels = (
            np.zeros((1, 0)) if level is None else per_node(self.system, level, "level")[None]
        )

    def orders(self, state: State) -> Floats:
        levels = self.levels[state.period if len(self.levels) > 1 else 0]
        return np.asarray(levels[:, None] - state.position)

    def tune(self, seed: int) -> None:
        if self._given:
            return
        system = self.system
        self.levels = start = newsvendor_levels(system)
        if system.is_single_stage and system.features <= _NEWSVENDOR_IS_BEST:
            return
        groups = alike_nodes(system)

        def cost(shifts: Floats) -> float:
            self.levels = start + shifts[groups]
            return tuning_cost(system, self, seed)

        steps = np.bincount(groups, scales_of(system).spread) / np.bincount(groups) / 2
        self.levels = start + minimise(cost, 0 * steps, steps, whole=system.whole_units)[groups]

    @property
    def parameters(self) -> dict[str, Any]:
        return {"level": np.squeeze(self.levels).tolist()}


def newsvendor_levels(system: System) -> Floats:
    """Per period and node, the p / (p + h) fractile of the demand over L + 1 periods.

    A node that supplies others takes the median. There is one row if nothing varies by period.
    """
    layout, periods = layout_of(system), system.horizon or 1
    varies = not system.is_stationary
    levels = np.zeros((periods if varies else 1, len(system.nodes)))
    for i, node in enumerate(system.nodes):
        demands = [system.nodes[j].demand for j in layout.leaves if layout.echelons[i, j]]
        for t in range(len(levels)):
            count = min(node.lead_time + 1, periods - t) if varies else node.lead_time + 1
            law = total([demand.total(count, t) for demand in demands if demand])
            rates = layout.rates_in(min(t + count, periods) - 1 if varies else 0)[:, i]
            holding, shortage = rates[kernel.HOLDING], rates[kernel.SHORTAGE]
            fractile = shortage / (shortage + holding or 1.0) if node.demand else 0.5
            levels[t, i] = law.quantile(np.clip(fractile, 1e-9, 1 - 1e-9))
    return levels


def per_node(system: System, value: Any, field: str, low: float = -MAX_QUANTITY) -> Floats:
    """A setting that is one number for all nodes, or a list with one for each."""
    nodes = len(system.nodes)
    if not is_list(value):
        return np.full(nodes, number(value, low, field=field))
    if len(value) != nodes:
        raise InputError(
            f"has {len(value)} values; give one number, or {nodes}: one per node", field
        )
    return np.array(numbers(value, low, field=field))
