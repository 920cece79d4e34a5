"""The law of the stock that is left when an order arrives, and the orders that follow from it.

Stock and demand count in steps of a lattice, and a law is a pmf from 0 steps up.
Each of the batched functions takes `stock` as `State.node_stock` gives it, and returns steps.
"""

import numpy as np

from ...envs.arrays import Floats, Ints
from ...envs.compiling import compiled, compiled_sums

_NEGLIGIBLE = 1e-12
_LUMP = 0.1  # for a density, the share of outcomes that myopic-2's second order cannot tell apart


@compiled
def _receive(stock: Floats, amount: float) -> Floats:
    """The law of stock + amount. A fraction of a step is split between its neighbours."""
    steps = int(amount + 1e-9)
    share = amount - steps if amount - steps > 1e-9 else 0.0
    after = np.zeros(len(stock) + steps + (1 if share else 0))
    for x in range(len(stock)):
        after[x + steps] += (1 - share) * stock[x]
        if share:
            after[x + steps + 1] += share * stock[x]
    return after


@compiled_sums
def _sell(stock: Floats, demand: Floats) -> Floats:
    """The law of (stock - demand)+."""
    left, lowest, mass = np.zeros(len(stock)), 0, 0.0
    while lowest < len(stock) and stock[lowest] < _NEGLIGIBLE:
        lowest += 1
    for d in range(min(len(demand), len(stock))):
        if demand[d] > 0:
            start = max(lowest, d + 1)
            source, target, probability = stock[start:], left[start - d :], demand[d]
            for x in range(len(source)):
                target[x] += probability * source[x]
    for x in range(len(stock)):
        mass += stock[x] - left[x]
    left[0] = mass
    return left


@compiled_sums
def _mean_of(stock: Floats, table: Floats, order: int) -> float:
    """E table[stock + order], where the table goes on along its last slope."""
    last = len(table) - 1
    within, mean = max(min(len(stock), last + 1 - order), 0), 0.0
    shifted = table[order:]
    for x in range(within):
        mean += stock[x] * shifted[x]
    for x in range(within, len(stock)):
        mean += stock[x] * (table[last] + (x + order - last) * (table[last] - table[last - 1]))
    return mean


@compiled
def _leftover(stock: Floats, arrivals: Floats, demands: Floats) -> Floats:
    """What is left of `stock` after each row of `demands`; arrivals[k] comes in before row k."""
    for k in range(len(demands)):
        stock = _sell(_receive(stock, arrivals[k]), demands[k])
    return stock


@compiled
def _covering(stock: Floats, cdf: Floats, fractile: float) -> int:
    """The least order with which stock covers demand with probability `fractile`."""
    low, high = 0, len(cdf) - 1
    while low < high:
        middle = (low + high) // 2
        if _mean_of(stock, cdf, middle) >= fractile - _NEGLIGIBLE:
            high = middle
        else:
            low = middle + 1
    return low


@compiled
def myopic_orders(
    stock: Floats, regimes: Ints, demands: Floats, matrix: Floats, fractile: float, smooth: bool
) -> Floats:
    """The least order that covers period L's demand with probability `fractile`, for L >= 1.

    `demands` is (regimes, L + 1 periods, steps), and `matrix` leads from regime to regime.
    With `smooth` the lattice stands in for a density, and orders lie between its points.
    """
    count, lead_time, size = len(matrix), len(stock), demands.shape[2]
    cdfs = np.zeros((count, size))
    for r in range(count):
        cdfs[r] = demands[r, lead_time].cumsum()
    orders = np.empty(stock.shape[1])
    for b in range(len(orders)):
        joint = np.zeros((count, 1))  # of the regime and the stock
        joint[regimes[b], 0] = 1.0
        for k in range(lead_time):
            before = joint
            for r in range(count):
                left = _sell(_receive(before[r], stock[k, b]), demands[r, k])
                if r == 0:
                    joint = np.zeros((count, len(left)))
                for following in range(count):
                    for x in range(len(left)):
                        joint[following, x] += matrix[r, following] * left[x]
        low, high, too_low, enough = -1, size - 1, -1.0, 1.0
        while high - low > 1:
            middle, covered = (low + high) // 2, 0.0
            for r in range(count):
                covered += _mean_of(joint[r], cdfs[r], middle)
            if covered >= fractile - _NEGLIGIBLE:
                high, enough = middle, covered
            else:
                low, too_low = middle, covered
        orders[b] = high
        if smooth and high > 0:  # a lattice point holds the mass within half a step of it
            orders[b] += (fractile - too_low) / (enough - too_low) - 0.5
    return orders


@compiled
def two_period_orders(
    stock: Floats, demands: Floats, costs: Floats, cdfs: Floats, fractiles: Floats, smooth: bool
) -> Floats:
    """The first of two orders that minimise the cost of periods L and L + 1.

    `demands` is (L + 1 periods, steps). For each of the two periods, `costs` is the expected
    cost by opening stock, `cdfs` is demand's distribution, and `fractiles` the myopic one.
    """
    lead_time, orders = len(demands) - 1, np.empty(stock.shape[1])
    for b in range(len(orders)):
        laws, pmf = _branches(stock[:, b].copy(), demands[:lead_time], _LUMP * smooth)
        mixed = np.zeros(laws.shape[1])
        for x in range(len(pmf)):
            for y in range(len(mixed)):
                mixed[y] += pmf[x] * laws[x, y]

        # The cost is convex, and a look ahead only lowers the myopic order: search down from it.
        order = _covering(mixed, cdfs[0], fractiles[0])
        here, above, below = np.inf, np.inf, np.inf
        order += 1 + smooth
        while order > 0:
            below = _mean_of(mixed, costs[0], order - 1)
            for x in range(len(pmf)):
                left = _sell(_receive(laws[x], order - 1.0), demands[lead_time])
                below += pmf[x] * _least(left, costs[1], cdfs[1], fractiles[1], lead_time)
            if below > here + _NEGLIGIBLE * here:
                break
            order, above, here = order - 1, here, below
        orders[b] = order
        if smooth and order > 0 and above < np.inf:
            orders[b] += (below - above) / (2 * (below - 2 * here + above))
    return orders


@compiled
def _branches(stock: Floats, demands: Floats, lump: float) -> tuple[Floats, Floats]:
    """The laws of the stock that an order finds, by what this period leaves, and their pmf.

    The next order will know which of them holds. Branches are merged up to a probability of `lump`.
    """
    now = _receive(np.ones(1), stock[0])
    if len(demands) == 0:
        return now.reshape((1, len(now))), np.ones(1)
    now = _sell(now, demands[0])
    laws = np.zeros((len(now), int(stock.sum()) + len(stock) + 2))
    pmf, branch, count = np.zeros(len(now)), np.zeros(len(now)), 0
    for x in range(len(now)):
        branch[x] = now[x]
        pmf[count] += now[x]
        if pmf[count] > (max(lump, _NEGLIGIBLE) if x < len(now) - 1 else _NEGLIGIBLE):
            law = _leftover(branch[: x + 1], stock[1:], demands[1:])
            for y in range(len(law)):
                laws[count, y] = law[y] / pmf[count]
            branch[: x + 1] = 0.0
            count += 1
    return laws[:count], pmf[:count]


@compiled
def _least(left: Floats, cost: Floats, cdf: Floats, fractile: float, lead_time: int) -> float:
    """The next period's cost under its myopic order, which with no lead time sees `left`."""
    if lead_time:
        return _mean_of(left, cost, _covering(left, cdf, fractile))
    certain, mean = np.ones(1), 0.0
    level = _covering(certain, cdf, fractile)
    for x in range(len(left)):
        mean += left[x] * _mean_of(certain, cost, max(x, level))
    return mean


@compiled
def balancing_orders(
    stock: Floats, demands: Floats, holding: Floats, shortage: Floats, marginal: bool, minmax: bool
) -> Floats:
    """The order at which what it adds to `holding` equals the `shortage` that remains.

    Both are tables by opening stock in period L, and `demands` is (L periods, steps). Unless
    `marginal`, the order also bears the holding cost of the stock that it finds. With `minmax`, it
    is the whole number of steps at which the larger of the two costs is least.
    """
    orders = np.zeros(stock.shape[1])
    for b in range(len(orders)):
        left = _leftover(np.ones(1), stock[:, b].copy(), demands)
        if len(demands) == 0:
            left = _receive(left, stock[0, b])
        found = _mean_of(left, holding, 0)
        sunk = found if marginal else 0.0
        low, high, too_low = 0, len(shortage), found - sunk - _mean_of(left, shortage, 0)
        if too_low > -_NEGLIGIBLE:
            continue
        enough = _mean_of(left, holding, high) - sunk
        while high - low > 1:
            middle = (low + high) // 2
            excess = _mean_of(left, holding, middle) - sunk - _mean_of(left, shortage, middle)
            if excess >= 0:
                high, enough = middle, excess
            else:
                low, too_low = middle, excess
        if minmax:
            held = _mean_of(left, holding, high) - sunk
            orders[b] = high if held <= _mean_of(left, shortage, low) else low
        else:
            orders[b] = low + too_low / (too_low - max(enough, 0.0))
    return orders
