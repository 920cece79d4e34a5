"""One period of any tree in PyTorch: the second and last copy of `envs.dynamics.kernel`.

Tensors have the kernel's shapes, with the env last. At these sizes an operation's overhead costs
more than its arithmetic, so each acts on all nodes at once, and unused features cost nothing.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...envs.arrays import Keys
from ...envs.dynamics import kernel
from ...envs.dynamics.layout import Layout
from .rationing import ration, with_gradient_of


class Dynamics:
    """The tables of one system as tensors, and its transition.

    Args:
        layout: The system's arrays.
        rounded: Whether to keep stock whole where the kernel does.
        dtype, device: Those of all tensors.
    """

    def __init__(self, layout: Layout, rounded: bool, dtype: torch.dtype, device: Any) -> None:
        self.layout, self.dtype, self.device = layout, dtype, device
        self._whole = rounded and layout.whole_units
        self._features = layout.system.features
        rates, lead_times, nodes = layout.rates, layout.lead_times, len(layout.tree)
        suppliers = layout.tree[:, kernel.SUPPLIER]
        self._rows, self._leaves = self._indices(layout.stock_rows), self._indices(layout.leaves)
        self._owners = self._indices(np.arange(nodes).repeat(np.maximum(lead_times, 1)))
        self._sources = self._indices(_sources(layout))
        self._root = self.tensor(suppliers[:, None] < 0).bool()
        self._customers = self.tensor(np.arange(nodes)[:, None] == suppliers)
        self._families = [
            (int(i), self._indices(np.flatnonzero(suppliers == i)))
            for i in np.unique(suppliers[suppliers >= 0])
        ]
        self._instant = self.tensor(lead_times[:, None] == 0) if 0 in lead_times else None
        self._echelons = self.tensor(layout.echelons)
        self._zero = self.tensor(0.0)
        self._max_order = self.tensor(rates[:, kernel.MAX_ORDER, :, None])
        self._max_stock = self.tensor(rates[:, kernel.MAX_STOCK, :, None])
        prices = [
            rates[:, kernel.HOLDING] + rates[:, kernel.TERMINAL],
            rates[:, kernel.SHORTAGE] + rates[:, kernel.TERMINAL_SHORTAGE],
        ]
        optional = {
            "unit_cost": kernel.ORDERING,
            "fixed_cost": kernel.FIXED,
            "transit_holding_cost": kernel.TRANSIT,
            "transshipment_cost": kernel.TRANSSHIPMENT,
        }
        prices += [rates[:, row] for name, row in optional.items() if name in self._features]
        self._prices = self.tensor(np.hstack(prices)).unbind()

    def tensor(self, values: Any) -> Tensor:
        """A copy of `values` with this system's type and device."""
        return torch.tensor(values, dtype=self.dtype, device=self.device)

    def net_stock(self, stock: Tensor) -> Tensor:
        """Stock on hand less backlog, (nodes, envs)."""
        return stock if len(stock) == len(self._rows) else stock.index_select(0, self._rows)

    def position(self, stock: Tensor) -> Tensor:
        """Net stock plus orders under way, (nodes, envs)."""
        if len(stock) == len(self._rows):
            return stock
        return stock.new_zeros(len(self._rows), stock.shape[1]).index_add(0, self._owners, stock)

    def echelon_position(self, stock: Tensor) -> Tensor:
        """The positions of each node and all downstream of it, summed, (nodes, envs)."""
        return self._echelons @ self.position(stock)

    def transition(
        self, period: int, keys: Keys, shocks: Tensor, requests: Tensor, stock: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The next `stock`, what was sent, and the cost. Arguments are the kernel's."""
        features, row = self._features, period if self.layout.system.horizon else 0
        sent = self._admit(row, shocks, requests, stock)
        net = self.net_stock(stock)
        if self._families:
            sent, net = self._ship(period, keys, sent, net)
        if self._instant is not None:
            net = net.addcmul(self._instant, sent)
        demand = shocks[: len(self._leaves)]
        net = net.index_add(0, self._leaves, demand, alpha=-1) if self._families else net - demand
        if "transshipment_cost" in features:
            net, given = self._transship(net)
        surplus = self._positive(net)
        closing = surplus if "lost_sales" in features else net

        parts = [stock, sent] if self._instant is None else [stock, sent, torch.zeros_like(sent)]
        under_way = torch.cat(parts).index_select(0, self._sources)
        following = under_way.index_add(0, self._rows, closing)

        if "echelon_costs" in features:
            net = self.echelon_position(following) - self.position(under_way)
            surplus = self._positive(net)
        charged = [surplus, surplus - net]
        if "unit_cost" in features:
            charged.append(sent)
        if "fixed_cost" in features:
            charged.append((sent > 0).to(self.dtype))
        if "transit_holding_cost" in features:
            charged.append(self.position(under_way))
        if "transshipment_cost" in features:
            charged.append(given)
        return following, sent, self._prices[row] @ torch.cat(charged)

    def _admit(self, row: int, shocks: Tensor, requests: Tensor, stock: Tensor) -> Tensor:
        features, rules = self._features, self.layout.rules
        sent = requests.clamp(min=0)
        if "max_order" in features:
            sent = sent.clamp(max=self._max_order[row])
        sent = self._round(sent)
        if "max_stock" in features:
            sent = sent.minimum((self._max_stock[row] - self.position(stock)).relu())
        if "disruption" in features:
            sent = torch.where(self._root, sent * shocks[rules[kernel.UP_ROW]], sent)
        if "random_yield" in features:
            draw = shocks[rules[kernel.YIELD_ROW]]
            amount = sent * draw if rules[kernel.YIELD_MULTIPLIES] else sent + draw
            sent = torch.where(self._root & (sent > 0), self._round(amount.relu()), sent)
        return sent

    def _ship(self, period: int, keys: Keys, sent: Tensor, net: Tensor) -> tuple[Tensor, Tensor]:
        """What is sent after rationing, and the stock that is left."""
        left = net.addmm(self._customers, sent, alpha=-1)
        lowest = left.detach().amin(dim=1).tolist()
        for supplier, customers in self._families:
            if lowest[supplier] < 0:
                short = left[supplier] < 0
                asked, rule = sent[customers], self.layout.system.rationing
                shares = ration(asked, net[supplier], rule, self._whole, keys, supplier, period)
                sent = sent.index_copy(0, customers, torch.where(short, shares, asked))
                left = left.index_put((self._indices(supplier),), left[supplier] * ~short)
        return sent, left

    def _transship(self, net: Tensor) -> tuple[Tensor, Tensor]:
        """Net stock after pooling, and what each node gave."""
        pair = net[self._leaves]
        given = pair.minimum(-pair.flip(0)).relu()
        return (
            net.index_add(0, self._leaves, given.flip(0) - given),
            torch.zeros_like(net).index_copy(0, self._leaves, given),
        )

    def _positive(self, values: Tensor) -> Tensor:
        # Whole stock often sits on the kink, where `maximum` gives the mean of the two slopes.
        return values.maximum(self._zero) if self._whole else values.relu()

    def _round(self, values: Tensor) -> Tensor:
        return with_gradient_of(values, values.detach().round()) if self._whole else values

    def _indices(self, values: Any) -> Tensor:
        return torch.tensor(values, dtype=torch.int64, device=self.device)


def _sources(layout: Layout) -> list[int]:
    """For each row of the next stock, the row of (stock, sent, zeros) that moves into it."""
    size, nodes = layout.stock_size, len(layout.tree)
    sources: list[int] = []
    for i, (first, lead_time) in enumerate(zip(layout.stock_rows, layout.lead_times, strict=True)):
        sources += [*range(first + 1, first + lead_time), size + i if lead_time else size + nodes]
    return sources
