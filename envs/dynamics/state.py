"""The state of a batch of envs at the moment of decision."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Keys
from ..compiling import compiled
from .layout import Layout


@dataclass(slots=True, eq=False)
class State:
    """What is known after a period's arrivals, in units. The last axis of each array is the env.

    Attributes:
        layout: Where each quantity lies; `layout.system` is the system.
        stock: For each node its net stock, then its orders under way, oldest first.
        signals: What the demand processes show, then whether the supplier is up.
        period: The period, from 0. All envs of a batch are in the same one.
        keys: Each env's random stream, if the state was read from a simulation.
    """

    layout: Layout
    stock: Floats
    signals: Floats
    period: int = 0
    keys: Keys | None = None

    @classmethod
    def initial(cls, layout: Layout, envs: int = 1) -> "State":
        """The state in period 0."""
        stock, signals = layout.initial_stock[:, None], layout.initial_signals[:, None]
        return cls(layout, stock.repeat(envs, axis=1), signals.repeat(envs, axis=1))

    @property
    def envs(self) -> int:
        """The size of the batch."""
        return int(self.stock.shape[1])

    @property
    def net_stock(self) -> Floats:
        """Stock on hand less backlog, (nodes, envs)."""
        return self.stock[self.layout.stock_rows]

    @property
    def position(self) -> Floats:
        """Net stock plus orders under way, (nodes, envs)."""
        rows = self.layout.stock_rows
        position = np.empty((len(rows), self.stock.shape[1]))
        _sum_by_node(self.stock, rows, position)
        return position

    @property
    def echelon_position(self) -> Floats:
        """The positions of each node and all downstream of it, summed, (nodes, envs)."""
        return self.layout.echelons @ self.position

    def shortfall(self, levels: Floats) -> Floats:
        """What each position lacks of its node's entry in `levels`, (nodes, 1), or else 0."""
        rows = self.layout.stock_rows
        shortfall = np.empty((len(rows), self.stock.shape[1]))
        _shortfall(self.stock, rows, levels, shortfall)
        return shortfall

    def pipeline(self, node: int = 0) -> Floats:
        """The orders under way to `node`, oldest first, (max(L - 1, 0), envs)."""
        first = self.layout.stock_rows[node]
        return self.stock[first + 1 : first + max(self.layout.lead_times[node], 1)]

    def select(self, envs: Any) -> "State":
        """A copy that holds the envs with these indices, repeats allowed."""
        keys = None if self.keys is None else self.keys.take(envs)
        stock, signals = self.stock.take(envs, axis=1), self.signals.take(envs, axis=1)
        return replace(self, stock=stock, signals=signals, keys=keys)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, State)
            and (self.layout.system, self.period) == (other.layout.system, other.period)
            and all(
                np.array_equal(getattr(self, name), getattr(other, name))
                for name in ("stock", "signals", "keys")
            )
        )


@compiled
def _sum_by_node(stock: Floats, rows: Ints, sums: Floats) -> None:
    for i in range(len(rows)):
        first, end = rows[i], rows[i + 1] if i + 1 < len(rows) else len(stock)
        for b in range(stock.shape[1]):
            sums[i, b] = stock[first, b]
        for row in range(first + 1, end):
            for b in range(stock.shape[1]):
                sums[i, b] += stock[row, b]


@compiled
def _shortfall(stock: Floats, rows: Ints, levels: Floats, shortfall: Floats) -> None:
    if levels.shape != (len(rows), 1):
        raise ValueError("levels must have the shape (nodes, 1)")
    _sum_by_node(stock, rows, shortfall)
    for i in range(len(rows)):
        level = levels[i, 0]
        for b in range(stock.shape[1]):
            shortfall[i, b] = max(level - shortfall[i, b], 0.0)
