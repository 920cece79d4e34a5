"""What one unit too many or too few costs in the period in which an order arrives."""

import numpy as np

from ...envs import System
from ...envs.arrays import Floats
from ...envs.dynamics import kernel
from ...envs.dynamics.layout import layout_of

_SUREST = 1 - 1e-9  # where stock is free, the chance of covering demand that is aimed at


class NewsvendorCosts:
    """A single stage's newsvendor costs, by the period of ordering; one entry without a horizon.

    Both costs are 0 for an order that cannot arrive within the horizon.

    Args:
        system: A single stage.
        salvage: Whether to count that what is left over spares the next order a unit, and that
            backlog must be bought with it. Summed over the periods, the costs are then the
            system's own, up to a constant.

    Attributes:
        overage, underage: Per unit left over and per unit short, discounted to the order.
        fractiles: The chance of covering demand that balances them; 0 where no unit pays.
    """

    def __init__(self, system: System, salvage: bool = True) -> None:
        lead_time, discount = system.nodes[0].lead_time, system.discount
        self._horizon = system.horizon
        rates = layout_of(system).rates[:, :, 0]
        if system.horizon is None:
            rates = rates.repeat(lead_time + 2, axis=0)  # until the next order has arrived
        useful = max(len(rates) - lead_time, 0)
        price = rates[:useful, kernel.ORDERING].copy()
        for k in range(lead_time):
            price += discount**k * rates[k : k + useful, kernel.TRANSIT]
        credit = discount * np.append(price, 0.0)[1:] * salvage
        later = discount**lead_time * rates[lead_time:]
        overage = later[:, kernel.HOLDING] + later[:, kernel.TERMINAL] + price - credit
        underage = later[:, kernel.SHORTAGE] + later[:, kernel.TERMINAL_SHORTAGE] - price
        if not system.lost_sales:
            underage += credit
        padded = np.pad(np.maximum([overage, underage], 0.0), ((0, 0), (0, lead_time)))
        self.overage: Floats = padded[0, : system.horizon or 1]
        self.underage: Floats = padded[1, : system.horizon or 1]
        both = np.where(self.underage > 0, self.underage + self.overage, 1.0)
        self.fractiles: Floats = np.minimum(self.underage / both, _SUREST)

    def index(self, period: int) -> int:
        """The entry that holds in `period`."""
        return period if self._horizon else 0


def lost_sales_misfit(system: System, independent: bool = True) -> str | None:
    """Why `system` is not a single stage with lost sales (and `independent` demand), or None."""
    if not (system.is_single_stage and system.lost_sales):
        return "needs a single stage with lost sales"
    if independent and "correlated demand" in system.features:
        return "needs independent demand"
    return None
