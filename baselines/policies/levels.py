"""Tables of levels, (periods, nodes), to and from settings. One row stands for every period.

A level of minus infinity, which is None in settings and results, means "do not order".
"""

from typing import Any

import numpy as np

from ...envs import InputError, State, System
from ...envs.arrays import Floats
from ...envs.validation import MAX_QUANTITY, each, is_list

ORDERING_COSTS = frozenset({"fixed_cost", "unit_cost", "transit_holding_cost"})


def per_node(system: System, value: Any, field: str, low: float = -MAX_QUANTITY) -> Floats:
    """A setting that is one number for all nodes, or a list with one for each."""
    return each(value, len(system.nodes), "node", field, low)


def read_levels(system: System, value: Any, field: str) -> Floats:
    """A setting for `per_node`, or a list of such settings with one for each period."""
    by_period = is_list(value) and (
        any(is_list(row) for row in value) or (system.is_single_stage and len(value) != 1)
    )
    if not by_period:
        return _row(system, value, field)[None]
    if len(value) != system.horizon:
        fix = f"give one, or {system.horizon}: one per period" if system.horizon else "give one"
        raise InputError(f"has values for {len(value)} periods; {fix}", field)
    return np.array([_row(system, row, f"{field}[{t}]") for t, row in enumerate(value)])


def _row(system: System, value: Any, field: str) -> Floats:
    if value is None:
        return np.full(len(system.nodes), -np.inf)
    if not is_list(value):
        return per_node(system, value, field)
    levels = per_node(system, [0 if item is None else item for item in value], field)
    return np.where([item is None for item in value], -np.inf, levels)


def plain_levels(levels: Floats) -> Any:
    """The shortest setting from which `read_levels` gives `levels` again."""
    table = levels.astype(object)
    table[levels == -np.inf] = None
    if (levels == levels[0]).all():
        return table[0, 0] if levels.shape[1] == 1 else table[0].tolist()
    return (table[:, 0] if levels.shape[1] == 1 else table).tolist()


def levels_in(levels: Floats, state: State) -> Floats:
    """The levels of the state's period, (nodes, 1)."""
    return levels[state.period if len(levels) > 1 else 0, :, None]


def without_late_orders(system: System, levels: Floats) -> Floats:
    """`levels`, with no order from outside that costs something and would arrive too late."""
    lead_time, horizon = system.nodes[system.root].lead_time, system.horizon
    if not (horizon and lead_time and system.features & ORDERING_COSTS):
        return levels
    levels = np.broadcast_to(levels, (horizon, len(system.nodes))).copy()
    levels[-lead_time:, system.root] = -np.inf
    return levels
