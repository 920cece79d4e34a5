"""The `"level"` action form: an echelon order-up-to level around a textbook safety-stock rule.

An action of 0 is the rule. It orders each echelon up to the mean demand of the periods that it
must cover plus z standard deviations, z being the newsvendor's (averaged over the two bounds of
Shang & Song 2003). With a fixed cost it is an (s,S) rule around that level. Actions of -1 and 1
are levels that the optimal policy stays between. They are as close together as the system's
structure allows, since exploration visits both ends often.

In a network the level moves with the action's cube. There the nodes' exploration adds up to
shortage, so an agent shifts its mean upwards, and that must cost little once it stops exploring.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Ints
from ..compiling import compiled
from ..dynamics import State, kernel

# Rows of one period's table. The last two are flags.
LOWEST, RULE, HIGHEST, REORDER_POINT, MAY_WAIT, MAY_PUSH = range(6)


class Levels(NamedTuple):
    """The range of the level form.

    Attributes:
        table: (periods, rows, nodes), with one period if there is no horizon.
        per_signal: How far the levels move with each signal, (nodes, signals).
    """

    table: Floats
    per_signal: Floats

    def order_range(self, state: State) -> Floats:
        """What actions of -1, 0 and 1 order, (3, nodes, envs). Below 0 means nothing."""
        layout, table = state.layout, self.table[min(state.period, len(self.table) - 1)]
        return _order_range(layout.nodes, table, self.per_signal, state.stock, state.signals)

    def orders(self, actions: Floats, state: State) -> None:
        """Turn `actions`, (nodes, envs) within -1 to 1, into orders, in place."""
        _interpolate(self.order_range(state), actions)

    def actions(self, orders: Floats, state: State) -> Array:
        """The inverse of `orders`."""
        lowest, rule, highest = self.order_range(state)
        beyond = np.where((orders <= 0) & (rule <= 0), 0.0, orders - rule)
        span = np.where(beyond > 0, highest - rule, rule - lowest)
        share: Array = np.clip(beyond / np.maximum(span, 1e-300), -1, 1)
        return np.cbrt(share) if len(share) > 1 else share

    def up_to(self, limits: Floats) -> "Levels":
        """The same levels with `limits`, one for each node, as the highest."""
        table = self.table.copy()
        table[:, :MAY_WAIT] = np.minimum(table[:, :MAY_WAIT], limits)
        table[:, HIGHEST], table[:, MAY_PUSH] = limits, 0
        return Levels(table, self.per_signal)


@compiled
def _order_range(
    tree: Ints, table: Floats, per_signal: Floats, stock: Floats, signals: Floats
) -> Floats:
    nodes, envs = len(tree), stock.shape[1]
    # Each echelon's position, less what the signals add to its levels.
    position = np.zeros((nodes, envs))
    for i in range(nodes):
        above = i
        while above >= 0:
            for row in range(tree[i, kernel.STOCK_ROW], tree[i, kernel.END_ROW]):
                for b in range(envs):
                    position[above, b] += stock[row, b]
            above = tree[above, kernel.UPSTREAM]
        for row in range(len(signals)):
            for b in range(envs):
                position[i, b] -= per_signal[i, row] * signals[row, b]
    orders = np.empty((3, nodes, envs))
    asked = np.zeros((nodes, envs))  # of each supplier, by the rule
    for i in range(nodes):
        lowest, rule, highest = table[LOWEST, i], table[RULE, i], table[HIGHEST, i]
        reorder_point = table[REORDER_POINT, i]
        for b in range(envs):
            level = rule if position[i, b] <= reorder_point else reorder_point
            orders[0, i, b] = min(lowest, level) - position[i, b]
            orders[1, i, b] = level - position[i, b]
            orders[2, i, b] = highest - position[i, b]
        if table[MAY_WAIT, i]:
            for b in range(envs):
                orders[0, i, b] = min(orders[1, i, b] - 1e-9, 0.0)
        if tree[i, kernel.UPSTREAM] >= 0:
            for b in range(envs):
                asked[tree[i, kernel.UPSTREAM], b] += max(orders[1, i, b], 0.0)
    for i in range(nodes):
        supplier = tree[i, kernel.UPSTREAM]
        if supplier < 0:
            continue
        shared = tree[supplier, kernel.CUSTOMERS] > 1
        for b in range(envs):
            on_hand = stock[tree[supplier, kernel.STOCK_ROW], b]
            # The best way to share short stock may put all of the shortfall on one customer.
            if shared and asked[supplier, b] > on_hand and orders[0, i, b] > 0:
                least = max(orders[1, i, b] - asked[supplier, b] + on_hand, 0.0)
                orders[0, i, b] = min(orders[0, i, b], least)
            if table[MAY_PUSH, i]:
                orders[2, i, b] = max(orders[2, i, b], on_hand)
    return orders


@compiled
def _interpolate(orders: Floats, actions: Floats) -> None:
    for i in range(len(actions)):
        for b in range(actions.shape[1]):
            action, rule = actions[i, b], orders[1, i, b]
            span = orders[2, i, b] - rule if action > 0 else rule - orders[0, i, b]
            actions[i, b] = rule + (action**3 if len(actions) > 1 else action) * span
