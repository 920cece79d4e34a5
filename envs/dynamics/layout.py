"""A system as arrays: the kernel's tables, and where each quantity lies in them."""

from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from ..systems import System
from ..systems.histories import histories
from . import kernel

COST_PARTS = (
    "holding_cost",
    "shortage_cost",
    "ordering_cost",
    "fixed_cost",
    "transit_cost",
    "transshipment_cost",
    "terminal_cost",
)

_PER_PERIOD_RATES = {
    kernel.HOLDING: "holding_cost",
    kernel.SHORTAGE: "shortage_cost",
    kernel.ORDERING: "unit_cost",
    kernel.FIXED: "fixed_cost",
    kernel.TRANSIT: "transit_holding_cost",
    kernel.MAX_ORDER: "max_order",
    kernel.MAX_STOCK: "max_stock",
}


class Layout:
    """The arrays of one system. `layout_of` shares them, so treat them as read-only.

    Attributes:
        stock_rows: The row of each node's net stock in a state's `stock`; its pipeline follows.
        node_rows: The rows of each node's net stock and pipeline there.
        labels: A label for each row of a state's `vector`.
        signal_slices: The rows of each leaf's signals in a state's `signals`. With disruptions,
            one more row follows them: 1 while the supplier is up.
        last_period: Where an episode must end: at the horizon, or where a history runs out.
        sales_only: Whether policies learn of sales and not of demand.
        sales_signals: For each leaf whose recent sales are observed, the rows of those signals.
        echelons: (nodes, nodes), 1 where the column's node is the row's or downstream of it.
        charged: The cost parts that can be other than 0, by their rows in a period's flows.
        sent, closing, demand, served, short: The rows of these quantities in a period's flows.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.leaves = list(system.leaves)
        self.whole_units = system.whole_units
        nodes, leaves = len(system.nodes), len(self.leaves)
        self.lead_times: Ints = np.array([node.lead_time for node in system.nodes], dtype=np.int64)
        widths = np.maximum(self.lead_times, 1)
        self.stock_rows: Ints = np.cumsum(widths) - widths
        self.stock_size = int(widths.sum())
        self.node_rows = list(map(slice, self.stock_rows.tolist(), np.cumsum(widths).tolist()))
        self.may_be_negative = np.zeros(self.stock_size, dtype=bool)
        self.may_be_negative[self.stock_rows[self.leaves]] = not system.lost_sales

        self.signal_slices, self.signal_labels = self._signals()
        self.labels = self.stock_labels() + self.signal_labels
        initial = [value for demand in system.demands for value in demand.initial_signals()]
        self.initial_signals: Floats = np.array(initial + [1.0] * bool(system.disruption), float)
        self.initial_stock = self._initial_stock()
        ends = [system.horizon, *(demand.periods for demand in system.demands)]
        self.last_period = min((end for end in ends if end is not None), default=None)
        self.has_history = bool(past := histories(system))
        self.sales_only = any(history.sales_only for history in past)
        self.sales_signals = [
            (leaf, slice(rows.start, rows.start + history.recent))
            for leaf, (history, rows) in enumerate(zip(past, self.signal_slices, strict=False))
            if history.sales_only and history.recent
        ]
        # A period's shocks are demand, the signals, and last the yield.
        self.shock_signals = slice(leaves, leaves + len(self.signal_labels))
        self.shock_size = self.shock_signals.stop + bool(system.random_yield)

        self.tree, self.rules, self.rates = self._tree(), self._rules(), self._rates()
        self._by_period: list[Floats] = list(self.rates)
        self._varies = system.horizon is not None
        charges = np.asarray(self.rates.any(axis=(0, 2)))
        charges[kernel.TERMINAL] |= charges[kernel.TERMINAL_SHORTAGE]
        self.charged: list[int] = np.flatnonzero(charges[: kernel.TOTAL]).tolist()
        self.echelons: Floats = np.zeros((nodes, nodes))
        for i in range(nodes):
            self.echelons[system.path(i), i] = 1

        ends = (kernel.SENT + np.cumsum([0, nodes, nodes, leaves, leaves, leaves])).tolist()
        self.sent, self.closing, self.demand, self.served, self.short = map(slice, ends, ends[1:])
        self.flow_size: int = ends[-1]

    def __reduce__(self) -> tuple[object, tuple[System]]:
        return layout_of, (self.system,)

    def __repr__(self) -> str:
        return f"Layout({', '.join(self.labels)})"

    def rates_in(self, period: int) -> Floats:
        """The costs and capacities of `period`, (rates, nodes)."""
        return self._by_period[period if self._varies else 0]

    def transit_cost(self, node: int, period: int, periods: int) -> float:
        """The discounted cost of a unit that travels to `node` for `periods` from `period`."""
        rates = self.rates[:, kernel.TRANSIT, node]
        rates = rates[period : period + periods] if self._varies else rates.repeat(periods)
        return float(rates @ self.system.discount ** np.arange(len(rates)))

    def stock_labels(self) -> list[str]:
        """A label for each row of a state's `stock`."""
        labels = []
        for node in self.system.nodes:
            labels.append(f"{node.name}.net_stock")
            labels += [f"{node.name}.due_in_{k}" for k in range(1, node.lead_time)]
        return labels

    def _signals(self) -> tuple[list[slice], list[str]]:
        slices: list[slice] = []
        labels: list[str] = []
        for leaf, demand in zip(self.leaves, self.system.demands, strict=True):
            slices.append(slice(len(labels), len(labels) + len(demand.signal_labels)))
            labels += [f"{self.system.nodes[leaf].name}.{name}" for name in demand.signal_labels]
        return slices, labels + ["supplier_up"] * bool(self.system.disruption)

    def _initial_stock(self) -> Floats:
        stock = np.zeros(self.stock_size)
        for node, row in zip(self.system.nodes, self.stock_rows, strict=True):
            end = row + node.lead_time
            stock[end - len(node.initial_pipeline) : end] = node.initial_pipeline
            stock[row] += node.initial_stock
        return stock

    def _tree(self) -> Ints:
        tree = np.full((len(self.system.nodes), 6), -1, dtype=np.int64)
        tree[:, kernel.SUPPLIER] = self.system.suppliers
        tree[:, kernel.LEAD_TIME] = self.lead_times
        tree[:, kernel.STOCK_ROW] = self.stock_rows
        tree[self.leaves, kernel.LEAF] = range(len(self.leaves))
        for i, supplier in reversed(list(enumerate(self.system.suppliers))):
            if supplier >= 0:
                tree[i, kernel.NEXT_CUSTOMER] = tree[supplier, kernel.FIRST_CUSTOMER]
                tree[supplier, kernel.FIRST_CUSTOMER] = i
        return tree

    def _rules(self) -> Ints:
        system, random_yield = self.system, self.system.random_yield
        rules = {
            kernel.LOST_SALES: system.lost_sales,
            kernel.WHOLE_UNITS: self.whole_units,
            kernel.RANDOM_ORDER: system.rationing == "random",
            kernel.ECHELON_COSTS: system.echelon_costs,
            kernel.TRANSSHIP: system.transshipment_cost is not None,
            kernel.UP_ROW: self.shock_signals.stop - 1 if system.disruption else -1,
            kernel.YIELD_ROW: self.shock_size - 1 if random_yield else -1,
            kernel.YIELD_MULTIPLIES: bool(random_yield and random_yield.kind == "multiplicative"),
            kernel.LEAVES: len(self.leaves),
        }
        return np.array([rules[index] for index in range(len(rules))], dtype=np.int64)

    def _rates(self) -> Floats:
        system = self.system
        rates = np.zeros((system.horizon or 1, kernel.MAX_STOCK + 1, len(system.nodes)))
        for i, node in enumerate(system.nodes):
            for row, name in _PER_PERIOD_RATES.items():
                value = getattr(node, name)
                rates[:, row, i] = np.inf if value is None else value
            rates[-1, kernel.TERMINAL, i] = node.terminal_holding_cost
            rates[-1, kernel.TERMINAL_SHORTAGE, i] = node.terminal_shortage_cost
        if system.transshipment_cost:
            rates[:, kernel.TRANSSHIPMENT, self.leaves] = system.transshipment_cost
        return rates


@lru_cache(maxsize=128)
def layout_of(system: System) -> Layout:
    """The layout of `system`, built once."""
    return Layout(system)
