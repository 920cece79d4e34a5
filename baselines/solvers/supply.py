"""What the outside supplier sends, and capacities under which the average cost is infinite."""

import numpy as np

from ...envs import System, TableLaw
from ...envs.arrays import Floats
from ...envs.demand.markov import regimes_of
from ..numerics.limits import Unsolvable


def check_supply(system: System) -> None:
    """Refuse a node whose limits, after disruptions and yield, let too little through.

    Supply that only equals mean demand is too little unless both are certain, as backlog then
    wanders off like a random walk. It needs independent or `markov` demand, and no transshipment.
    """
    if system.criterion != "average" or system.lost_sales:
        return
    costly = [leaf for leaf in system.leaves if system.nodes[leaf].shortage_cost != 0]
    for i, node in enumerate(system.nodes):
        limits: dict[str, tuple[float, bool]] = {}
        if isinstance(most := node.max_order, float):
            limits["max_order"] = _mean_sent(system, most) if i == system.root else (most, False)
        if isinstance(node.max_stock, float) and node.demand is None and not system.random_yield:
            # A unit counts against a supplier's `max_stock` from its order until it is shipped on.
            limits["max_stock"] = node.max_stock / (max(node.lead_time, 1) + 1), False
        for key, (supply, is_random) in limits.items():
            served = [_mean_demand(system, leaf) for leaf in costly if i in system.path(leaf)]
            mean = sum(mean for mean, _ in served)
            is_random |= any(varies for _, varies in served)
            if supply < mean * (1 + (1e-7 if is_random else -1e-7)):
                after = ", after disruptions and yield," * (key == "max_order" and supply != most)
                raise Unsolvable(
                    f"allows {supply:g} a period{after} against a mean demand of {mean:g}, so "
                    "backlog grows without limit under every policy; raise it, or set a horizon",
                    key if system.is_single_stage else f"{node.name}.{key}",
                )


def _mean_demand(system: System, leaf: int) -> tuple[float, bool]:
    """A leaf's demand per period in the long run, and whether it is random."""
    demand = system.demands[system.leaves.index(leaf)]
    regimes, matrix = regimes_of(demand)
    lazy = (matrix + np.eye(len(matrix))) / 2  # has the same long run, and no cycle
    shares = np.linalg.matrix_power(lazy, 2**20)[getattr(demand, "initial_regime", 0)]
    laws = [regime.law() for regime in regimes]
    return float(shares @ [law.mean for law in laws]), any(law.variance for law in laws)


def _mean_sent(system: System, order: float) -> tuple[float, bool]:
    """What the outside supplier sends per period for `order`, and whether that is random."""
    sent, is_random = order, False
    if random_yield := system.random_yield:
        law = random_yield.law.law()
        top = (order + 1) * (float(law.quantile(1 - 1e-12)) + abs(random_yield.shift) + 1)
        # A mean is the area under the tail. Beyond a million units, rounding is of no account.
        step, count = (1.0, int(top) + 1) if system.whole_units and top < 1e6 else (top, 1)
        tail = delivery_tail(system, order, step, count)
        sent = step * float(tail.sum())
        is_random = (tail * (1 - tail)).max() > 1e-12 if count > 1 else law.variance > 0
    if (disruption := system.disruption) and disruption.failure:
        sent *= disruption.recovery / (disruption.recovery + disruption.failure)
        is_random |= min(disruption.failure, disruption.recovery) < 1
    return sent, is_random


def delivery_tail(system: System, order: float, step: float, count: int) -> Floats:
    """Under random yield, the probability that `order` brings more than k steps, for k < `count`.

    Whole units are rounded as the kernel rounds them. Other amounts are split between the two
    nearest steps, which keeps their mean.
    """
    random_yield = system.random_yield
    assert random_yield is not None
    if order == 0:
        return np.zeros(count)
    law, additive = random_yield.law.law(), random_yield.kind == "additive"
    slope = 1.0 if additive else order  # it brings base + slope * (a draw), but never less than 0
    base, sent = slope * random_yield.shift + order * additive, np.arange(count + 1) * step
    if not (system.whole_units and step == 1):
        return np.asarray(-np.diff(slope * law.loss((sent - base) / slope)) / step)
    if not isinstance(law, TableLaw):
        return np.asarray(1 - law.cdf((sent[:-1] + 0.5 - base) / slope))
    draws = law.values + random_yield.shift
    amounts = np.clip(np.rint(order + draws if additive else order * draws), 0, count).astype(int)
    return np.asarray(1 - np.bincount(amounts, law.probabilities, count + 1).cumsum()[:-1])
