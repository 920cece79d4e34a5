"""Path costs with the luck of demand taken out, where that luck has a known mean of zero."""

from collections import deque

import numpy as np

from .. import progress
from ..arrays import Floats
from ..demand import Independent
from ..dynamics import kernel
from ..dynamics.layout import layout_of
from ..streams import derive_seed, draw_keys
from ..systems import System
from .paths import Paths
from .policy import Policy
from .sampling import episode_length

_MOST_UNITS = 10_000  # of demand over a lead time; beyond, its law may be slow or approximate


def smoothed_costs(system: System, policy: Policy, seed: int, paths: int) -> Floats | None:
    """The cost of each grading path, with the same mean and mostly less variance, or None.

    Once a leaf has ordered, its position y and the demand D over the lead time and one period
    more decide a later period's holding and shortage cost, g(y - D). Each path's cost loses
    g(y - D) - E g(y - D). Under lost sales, y is the stock on hand and D one period's demand.
    As y is fixed before D is drawn, the mean is unchanged whatever the dynamics really charge.
    That needs an episode that ends, and independent demand in whole units that no feature changes.
    """
    length, leaves = episode_length(system), system.leaves
    if length is None or not system.whole_units or layout_of(system).added_features:
        return None
    if not all(isinstance(demand, Independent) for demand in system.demands):
        return None
    spans = [1 if system.lost_sales else system.nodes[node].lead_time + 1 for node in leaves]
    largest = max(
        demand.law(t).quantile(1 - 1e-12)
        for demand in set(system.demands)
        for t in range(system.horizon or 1)
    )
    if max(spans) * largest > _MOST_UNITS:
        return None
    run = Paths(system, policy, draw_keys(derive_seed(seed, "grading"), paths))
    layout, costs = run.simulator.layout, np.zeros(paths)
    # For each leaf and recent period: y, and y less all the demand since.
    left: list[deque[Floats]] = [deque(maxlen=span) for span in spans]
    with progress.task("simulating the gap") as update:
        for t in range(length):
            state = run.simulator.state
            cover = state.net_stock if system.lost_sales else state.position
            flows, rates = run.step(), layout.rates_in(t)
            cost = flows[kernel.TOTAL].copy()
            for leaf, (node, span) in enumerate(zip(leaves, spans, strict=True)):
                arrives = span > system.nodes[node].lead_time
                left[leaf].append(np.tile(cover[node] + arrives * flows[layout.sent][node], (2, 1)))
                for pair in left[leaf]:
                    pair[1] -= flows[layout.demand][leaf]
                if t + 1 >= span:
                    level, closing = left[leaf][0]
                    law = system.demands[leaf].total(span, t + 1 - span)
                    holding, shortage = rates[[kernel.HOLDING, kernel.SHORTAGE], node]
                    cost -= holding * (closing - level + law.mean)
                    cost -= (holding + shortage) * (np.maximum(-closing, 0) - law.loss(level))
            costs += system.discount**t * cost
            update((t + 1) / length)
    return costs
