"""What all policies for a fixed stock share: shipments that fit the stock, in whole units."""

from abc import abstractmethod

import numpy as np

from ....envs import Policy, State, System
from ....envs.arrays import Floats
from ....envs.dynamics.layout import layout_of
from .problem import shape_misfit


class AllocationPolicy(Policy):
    """A policy that only ships. It never asks for more than the warehouse has."""

    # A fixed stock is a `max_order` of 0 at the warehouse.
    handles = frozenset({"horizon", "per-period data", "terminal_shortage_cost", "max_order"})
    ignores_others = True

    @classmethod
    def misfit(cls, system: System) -> str | None:
        return shape_misfit(system) or super().misfit(system)

    @abstractmethod
    def shipments(self, period: int, positions: Floats, stock: Floats) -> Floats:
        """What to send, (retailers, envs), given their positions and the warehouse's `stock`."""

    @property
    def horizon(self) -> int:
        """The number of periods."""
        return self.system.horizon or 0

    def orders(self, state: State) -> Floats:
        layout = layout_of(self.system)
        orders = np.zeros((len(self.system.nodes), state.envs))
        positions, stock = state.position[layout.leaves], state.net_stock[self.system.root]
        # What rounding leaves in an emptied warehouse is not worth a plan.
        envs = np.flatnonzero(stock > 1e-13 * np.abs(positions).sum(axis=0))
        if len(envs):
            positions, stock = positions[:, envs], stock[envs]
            all_alike = not (np.ptp(stock) or np.ptp(positions, axis=1).any())
            if all_alike:  # as in the first period, where one plan serves every env
                positions, stock = positions[:, :1], stock[:1]
            sent = self.shipments(state.period, positions, stock)
            sent = sent * np.minimum(1.0, stock / np.maximum(sent.sum(axis=0), stock))
            sent = round_shipments(sent, stock) if layout.whole_units else sent
            orders[np.array(layout.leaves)[:, None], envs] = sent
        return orders


def round_shipments(shipments: Floats, stock: Floats) -> Floats:
    """Round up those with the largest remainders, so that the sum is rounded too."""
    below = np.floor(shipments + 1e-9)
    spare = np.minimum(np.rint(shipments.sum(axis=0)), np.floor(stock)) - below.sum(axis=0)
    remainders = np.round(shipments - below, 9)  # so that noise breaks no tie
    ranks = np.argsort(-remainders, axis=0, kind="stable").argsort(axis=0)
    return np.asarray(below + (ranks < spare))
