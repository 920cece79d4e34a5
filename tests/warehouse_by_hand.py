"""A warehouse system solved by listing every state, action and demand.

It is written from the documented order of events, and shares nothing with the solver: its state
is every stock and every order under way, and its costs are charged when they fall.
"""

from itertools import product

import numpy as np


def at(value, period):
    return value[period] if isinstance(value, tuple) else value


class BruteForce:
    """Node 0 is the warehouse. Positions stay within `tops`; backlog beyond `floor` is dropped."""

    def __init__(self, system, tops, floor):
        self.system, self.nodes = system, system.nodes
        self.widths = [max(node.lead_time, 1) for node in self.nodes]
        own = []
        for i, (top, width) in enumerate(zip(tops, self.widths, strict=True)):
            least = floor if i and not system.lost_sales else 0
            rows = product(range(least, top + 1), *[range(top - least + 1)] * (width - 1))
            own.append([row for row in rows if sum(row) <= top])
        self.states = np.array([sum(rows, ()) for rows in product(*own)])
        self.least, self.box = self.states.min(axis=0), np.ptp(self.states, axis=0) + 1
        self.numbers = np.full(self.box, -1)
        self.numbers[tuple((self.states - self.least).T)] = range(len(self.states))

        actions = np.array(list(product(range(tops[0] + 1), repeat=len(self.nodes))))
        actions = actions[actions[:, 1:].sum(axis=1) <= tops[0]]
        shipped = actions[:, 1:].sum(axis=1)
        allowed = shipped <= self.states[:, [0]]
        for i, stock in enumerate(self.split(self.states)):
            allowed &= stock.sum(axis=1)[:, None] + actions[:, i] - shipped * (i == 0) <= tops[i]
        self.state, action = np.nonzero(allowed)
        self.first = np.flatnonzero(np.diff(self.state, prepend=-1))
        self.sent, self.stocks = actions[action].T, self.split(self.states[self.state])

        periods = range(system.horizon or 1)
        sizes = [{int(v) for t in periods for v in d.law(t).values} for d in system.demands]
        self.demands = list(product(*sizes))
        self.following = np.array([self.next_state(demand, floor) for demand in self.demands])

    def split(self, states):
        return np.split(states, np.cumsum(self.widths)[:-1], axis=1)

    def number(self, states):
        numbers = self.numbers[tuple((states - self.least).T)]
        assert (numbers >= 0).all()
        return numbers

    def closing(self, i, demand):
        taken = demand if i else self.sent[1:].sum(axis=0)
        return self.stocks[i][:, 0] - taken + self.sent[i] * (self.nodes[i].lead_time == 0)

    def next_state(self, demands, floor):
        columns = []
        for i, (node, demand) in enumerate(zip(self.nodes, (0, *demands), strict=True)):
            stock = np.maximum(self.closing(i, demand), 0 if self.system.lost_sales else floor)
            under_way = [*self.stocks[i][:, 1:].T, self.sent[i]] if node.lead_time else [0]
            columns += [stock + under_way[0], *under_way[1:]]
        return self.number(np.column_stack(columns))

    def costs(self, t):
        """The expected cost of each state and action, and the probability of each demand."""
        cost, chances = 0.0, []
        for i, (node, sent) in enumerate(zip(self.nodes, self.sent, strict=True)):
            is_last = t + 1 == self.system.horizon
            holding = at(node.holding_cost, t) + is_last * node.terminal_holding_cost
            shortage = at(node.shortage_cost, t) + is_last * node.terminal_shortage_cost
            law = node.demand.law(t) if i else None
            chances.append(dict(zip(law.values, law.probabilities, strict=True)) if i else {0: 1})
            for demand, chance in chances[-1].items():
                closing = self.closing(i, demand)
                cost = cost + chance * np.maximum(holding * closing, -shortage * closing)
            cost += at(node.unit_cost, t) * sent + at(node.fixed_cost, t) * (sent > 0)
            if node.lead_time:
                under_way = sent + self.stocks[i][:, 1:].sum(axis=1)
                cost += at(node.transit_holding_cost, t) * under_way
            if node.max_order is not None:
                cost[sent > at(node.max_order, t)] = np.inf
            if node.max_stock is not None:
                position = self.stocks[i].sum(axis=1)
                cost[(sent > 0) & (position + sent > at(node.max_stock, t))] = np.inf
        pairs = [zip(chances[1:], demands, strict=True) for demands in self.demands]
        return cost, np.array([np.prod([own.get(d, 0) for own, d in pair]) for pair in pairs])

    def step(self, values, cost, chances):
        ahead = self.system.discount * (chances @ values[self.following])
        return np.minimum.reduceat(cost + ahead, self.first)

    def start(self):
        row = []
        for node in self.nodes:
            due = [0] * (max(node.lead_time, 1) - len(node.initial_pipeline))
            due += node.initial_pipeline
            row += [node.initial_stock + due[0], *due[1:]]
        return self.number(np.array([row], dtype=int))[0]

    def solve(self):
        """The optimal cost, and each period's values; under average cost the start's is 0."""
        system, start, values = self.system, self.start(), np.zeros(len(self.states))
        if system.horizon:
            by_period = []
            for t in reversed(range(system.horizon)):
                values = self.step(values, *self.costs(t))
                by_period.insert(0, values)
            return values[start], by_period
        costs = self.costs(0)
        for _ in range(5000):
            change = self.step(values, *costs) - values
            if np.ptp(change) < 1e-8:
                if system.discount == 1:
                    return change[start], [values]
                values += change[start] / (1 - system.discount)
                return values[start], [values]
            values += 0.85 * (change - change[start])
        raise AssertionError("the brute force did not converge")
