"""The best split of a stock for one period: equal marginal value wherever anything is sent."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from ....envs.arrays import Floats
from ....envs.demand.laws import Law, TableLaw
from ...numerics.marginal_allocation import MarginalAllocation

_SCORES = np.linspace(-7.0, 7.0, 4097)  # normal scores of a continuous law's tabled fractiles
_MAX_ENTRIES = 4_000_000


def levels_at(laws: Sequence[Law], gains: Floats, spans: Floats, prices: Floats) -> Floats:
    """The level y at which gain - span F(y) falls to each price, (retailers, prices).

    It is -inf where no unit is worth the price, and inf where every unit is.
    """
    levels = np.empty((len(laws), len(prices)))
    done: dict[tuple[Law, float, float], int] = {}
    for i, (law, gain, span) in enumerate(zip(laws, gains, spans, strict=True)):
        if (twin := done.setdefault((law, gain, span), i)) != i:
            levels[i] = levels[twin]
            continue
        margins = gain - prices
        inside = (margins > 0) & (margins < span)
        levels[i] = np.where(margins > 0, np.inf, -np.inf)
        levels[i, inside] = law.quantile(np.minimum(margins[inside] / span, 1 - 2e-16))
    return levels


class Fractiles:
    """The levels that the retailers want as the price of the warehouse's stock falls to 0.

    A unit at level y is worth gain - span F(y) to a retailer whose demand has the law F. With
    equal costs that is the equal-fractile rule (Jackson & Muckstadt 2015, proposition 1).

    Attributes:
        prices: Falling, from one at which nobody wants anything. There is one on either side of
            each jump in the levels, unless that would make the table too large.
        levels: (retailers, prices), as from `levels_at`.
    """

    def __init__(self, laws: Sequence[Law], gains: Floats, spans: Floats) -> None:
        nudge = 1e-13 * (max(spans.max(), np.abs(gains).max()) or 1.0)
        inner = []
        for law, gain, span in set(zip(laws, gains, spans, strict=True)):
            if isinstance(law, TableLaw):
                jumps = gain - span * law.cdf(law.values)
                inner += [jumps - nudge, jumps + nudge]
            else:
                inner.append(gain - span * special.ndtr(_SCORES))
        prices = np.unique(np.concatenate(inner))
        prices = prices[:: 1 + len(prices) * len(laws) // _MAX_ENTRIES]
        ends = np.concatenate([gains, gains - spans])
        prices = np.concatenate([prices, ends - nudge, ends + nudge, [nudge, 2 * nudge]])
        self.prices: Floats = np.unique(prices[prices >= nudge])[::-1]
        self.levels = levels_at(laws, gains, spans, self.prices)

    def allocate(self, positions: Floats, stock: Floats) -> Floats:
        """The best shipments, (retailers, envs). Stock that is worth nothing is not sent."""
        return self._allocation.allocate(positions, stock, even_out=True)

    @cached_property
    def _allocation(self) -> MarginalAllocation:
        return MarginalAllocation(-self.prices[None, 1:], self.levels)
