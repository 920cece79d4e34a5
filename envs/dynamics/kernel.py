"""The dynamics: one period of any tree, for a batch of envs.

The batch is the last, contiguous axis of every array, so that the loops over it vectorise.
`Layout` builds the tables that describe a system; the constants below name their columns.
"""

import numpy as np

from ..arrays import Floats, Ints, Keys
from ..compiling import compiled
from ..streams import RATIONING, bits, uniform

# Columns of `tree`, which has a row per node. -1 stands for "none".
SUPPLIER, LEAD_TIME, STOCK_ROW, LEAF, FIRST_CUSTOMER, NEXT_CUSTOMER = range(6)
# Entries of `rules`. The two rows are rows of `shocks`, or -1.
LOST_SALES, WHOLE_UNITS, RANDOM_ORDER, ECHELON_COSTS, TRANSSHIP = range(5)
UP_ROW, YIELD_ROW, YIELD_MULTIPLIES, LEAVES = range(5, 9)
# Rows of one period's `rates`. The cost parts, which head `flows`, have the first seven indices.
HOLDING, SHORTAGE, ORDERING, FIXED, TRANSIT, TRANSSHIPMENT, TERMINAL = range(7)
TERMINAL_SHORTAGE, MAX_ORDER, MAX_STOCK = range(7, 10)
# In `flows` the total cost follows its parts. Then come two blocks with a row per node (sent,
# closing stock) and three with a row per leaf (demand, served, short).
TOTAL, SENT = 7, 8


@compiled
def transition(
    tree: Ints,
    rules: Ints,
    rates: Floats,
    period: int,
    keys: Keys,
    shocks: Floats,
    requests: Floats,
    stock: Floats,
    flows: Floats,
) -> None:
    """Play one period from the moment of observation to the next such moment.

    Args:
        tree: The nodes' links.
        rules: The system's switches.
        rates: This period's costs and capacities, (rates, nodes).
        period: The period, which with `keys` addresses rationing's random draws.
        keys: Each env's stream.
        shocks: This period's demand per leaf, then the other chance events, (rows, envs).
        requests: What each node asks of its supplier, (nodes, envs).
        stock: Each node's net stock, then its orders under way, oldest first. Updated in place.
        flows: Filled with what happened in the period, (rows, envs).
    """
    nodes, leaves, envs = len(tree), rules[LEAVES], stock.shape[1]
    costs, sent = flows[:SENT], flows[SENT : SENT + nodes]
    closing = flows[SENT + nodes : SENT + 2 * nodes]
    by_leaf = flows[SENT + 2 * nodes :]
    demand, served, short = by_leaf[:leaves], by_leaf[leaves : 2 * leaves], by_leaf[2 * leaves :]
    costs.fill(0.0)

    admit(tree, rules, rates, shocks, requests, stock, sent)
    _ship(tree, rules, period, keys, stock, sent, closing)
    for i in range(nodes):
        leaf = tree[i, LEAF]
        if leaf >= 0:
            for b in range(envs):
                demand[leaf, b] = shocks[leaf, b]
                closing[i, b] -= shocks[leaf, b]
    if rules[TRANSSHIP]:
        _transship(tree, rates, closing, costs)
    for i in range(nodes):
        leaf = tree[i, LEAF]
        if leaf >= 0:
            floor = 0.0 if rules[LOST_SALES] else -np.inf
            for b in range(envs):
                short[leaf, b] = max(-closing[i, b], 0.0)
                served[leaf, b] = max(demand[leaf, b] - short[leaf, b], 0.0)
                closing[i, b] = max(closing[i, b], floor)
    _charge(tree, rules, rates, stock, sent, closing, short, costs)
    _arrive(tree, sent, closing, stock)


@compiled
def admit(
    tree: Ints,
    rules: Ints,
    rates: Floats,
    shocks: Floats,
    requests: Floats,
    stock: Floats,
    sent: Floats,
) -> None:
    """Fill `sent` with the requests as rounding, capacities and the outside supplier leave them."""
    envs = stock.shape[1]
    for i in range(len(tree)):
        most, whole = rates[MAX_ORDER, i], rules[WHOLE_UNITS]
        for b in range(envs):
            order = min(max(requests[i, b], 0.0), most)
            sent[i, b] = np.rint(order) if whole else order
        if rates[MAX_STOCK, i] < np.inf:
            first = tree[i, STOCK_ROW]
            for b in range(envs):
                room = rates[MAX_STOCK, i]
                for row in range(first, first + max(tree[i, LEAD_TIME], 1)):
                    room -= stock[row, b]
                sent[i, b] = min(sent[i, b], max(room, 0.0))
        if tree[i, SUPPLIER] < 0 and rules[UP_ROW] >= 0:
            for b in range(envs):
                sent[i, b] *= shocks[rules[UP_ROW], b]
        if tree[i, SUPPLIER] < 0 and rules[YIELD_ROW] >= 0:
            for b in range(envs):
                order, draw = sent[i, b], shocks[rules[YIELD_ROW], b]
                if order > 0:
                    amount = max(order * draw if rules[YIELD_MULTIPLIES] else order + draw, 0.0)
                    sent[i, b] = np.rint(amount) if rules[WHOLE_UNITS] else amount


@compiled
def ration(
    rules: Ints, available: float, queue: Ints, offset: float, sent: Floats, env: int
) -> None:
    """Cut the requests of the nodes in `queue`, a random order, down to `available` in total.

    Proportional shares become whole by systematic sampling with the uniform draw `offset`: each
    is rounded up with the probability of its fraction, and their sum is kept.
    """
    asked = 0.0
    for i in queue:
        asked += sent[i, env]
    passed = given = 0.0
    for i in queue:
        passed += sent[i, env]
        if rules[RANDOM_ORDER] or passed >= asked:
            due = min(passed, available)
        elif rules[WHOLE_UNITS]:
            due = np.floor((available * passed + np.floor(offset * asked)) / asked)
        else:
            due = available * passed / asked
        sent[i, env] = min(max(due - given, 0.0), sent[i, env])
        given += sent[i, env]


@compiled
def _ship(
    tree: Ints, rules: Ints, period: int, keys: Keys, stock: Floats, sent: Floats, closing: Floats
) -> None:
    """Ration `sent`, and fill `closing` with the stock that then faces demand."""
    envs = stock.shape[1]
    for i in range(len(tree)):
        row = tree[i, STOCK_ROW]
        for b in range(envs):
            closing[i, b] = stock[row, b]
        customers, j = 0, tree[i, FIRST_CUSTOMER]
        while j >= 0:
            for b in range(envs):
                closing[i, b] -= sent[j, b]
            customers, j = customers + 1, tree[j, NEXT_CUSTOMER]
        if customers:
            queue = np.empty(customers, dtype=np.int64)
            for b in range(envs):
                if closing[i, b] < 0:
                    key = bits(keys[b], RATIONING + i, period)
                    _shuffle_customers(tree, i, key, queue)
                    ration(rules, stock[row, b], queue, uniform(key, 1, 0), sent, b)
                    closing[i, b] = 0.0
    # Only now do goods without lead time arrive: too late to be shipped onward.
    for i in range(len(tree)):
        if tree[i, LEAD_TIME] == 0:
            for b in range(envs):
                closing[i, b] += sent[i, b]


@compiled
def _shuffle_customers(tree: Ints, supplier: int, key: np.uint64, queue: Ints) -> None:
    j = tree[supplier, FIRST_CUSTOMER]
    for k in range(len(queue)):
        place = int(uniform(key, 0, k) * (k + 1))
        queue[k] = queue[place]
        queue[place] = j
        j = tree[j, NEXT_CUSTOMER]


@compiled
def _transship(tree: Ints, rates: Floats, closing: Floats, costs: Floats) -> None:
    """Complete pooling: a retailer's surplus covers the other's shortage."""
    first = second = -1
    for i in range(len(tree)):
        if tree[i, LEAF] >= 0:
            first, second = second, i
    for giver, taker in ((first, second), (second, first)):
        for b in range(closing.shape[1]):
            moved = max(min(closing[giver, b], -closing[taker, b]), 0.0)
            closing[giver, b] -= moved
            closing[taker, b] += moved
            costs[TRANSSHIPMENT, b] += rates[TRANSSHIPMENT, giver] * moved


@compiled
def _charge(
    tree: Ints,
    rules: Ints,
    rates: Floats,
    stock: Floats,
    sent: Floats,
    closing: Floats,
    short: Floats,
    costs: Floats,
) -> None:
    envs = stock.shape[1]
    held = _echelon_stock(tree, stock, sent, closing) if rules[ECHELON_COSTS] else closing
    for i in range(len(tree)):
        _add_positive(costs[HOLDING], rates[HOLDING, i], 1.0, held[i])
        _add_positive(costs[TERMINAL], rates[TERMINAL, i], 1.0, held[i])
        leaf = tree[i, LEAF]
        if leaf >= 0:
            _add_positive(costs[SHORTAGE], rates[SHORTAGE, i], 1.0, short[leaf])
            _add_positive(costs[TERMINAL], rates[TERMINAL_SHORTAGE, i], 1.0, short[leaf])
        else:
            _add_positive(costs[SHORTAGE], rates[SHORTAGE, i], -1.0, held[i])
            _add_positive(costs[TERMINAL], rates[TERMINAL_SHORTAGE, i], -1.0, held[i])
        _add_positive(costs[ORDERING], rates[ORDERING, i], 1.0, sent[i])
        fixed = rates[FIXED, i]
        if fixed > 0:
            for b in range(envs):
                costs[FIXED, b] += fixed if sent[i, b] > 0 else 0.0
        if tree[i, LEAD_TIME] > 0 and rates[TRANSIT, i] > 0:
            _add_positive(costs[TRANSIT], rates[TRANSIT, i], 1.0, sent[i])
            for k in range(1, tree[i, LEAD_TIME]):
                _add_positive(costs[TRANSIT], rates[TRANSIT, i], 1.0, stock[tree[i, STOCK_ROW] + k])
    for b in range(envs):
        cost = 0.0
        for part in range(TOTAL):
            cost += costs[part, b]
        costs[TOTAL, b] = cost


@compiled
def _add_positive(costs: Floats, rate: float, sign: float, amounts: Floats) -> None:
    if rate > 0:
        for b in range(len(costs)):
            costs[b] += rate * max(sign * amounts[b], 0.0)


@compiled
def _echelon_stock(tree: Ints, stock: Floats, sent: Floats, closing: Floats) -> Floats:
    held = closing.copy()
    for i in range(len(tree)):
        above, lead_time = tree[i, SUPPLIER], tree[i, LEAD_TIME]
        while above >= 0:
            for b in range(stock.shape[1]):
                held[above, b] += closing[i, b] + (sent[i, b] if lead_time else 0.0)
                for k in range(1, lead_time):
                    held[above, b] += stock[tree[i, STOCK_ROW] + k, b]
            above = tree[above, SUPPLIER]
    return held


@compiled
def _arrive(tree: Ints, sent: Floats, closing: Floats, stock: Floats) -> None:
    """Step 1 of the next period: every order moves one place, and the oldest joins the stock."""
    envs = stock.shape[1]
    for i in range(len(tree)):
        first, lead_time = tree[i, STOCK_ROW], tree[i, LEAD_TIME]
        if lead_time <= 1:
            for b in range(envs):
                stock[first, b] = closing[i, b] + (sent[i, b] if lead_time else 0.0)
            continue
        last = first + lead_time - 1
        for b in range(envs):
            stock[first, b] = closing[i, b] + stock[first + 1, b]
        for row in range(first + 1, last):
            for b in range(envs):
                stock[row, b] = stock[row + 1, b]
        for b in range(envs):
            stock[last, b] = sent[i, b]
