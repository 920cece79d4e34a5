"""Laws whose density is a step function, and their fill rates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....envs.arrays import Floats

_TINY = 1e-100  # stands for a demand of zero under logarithms


@dataclass(frozen=True)
class StepLaw:
    """Density `heights[i]` between `edges[i]` and `edges[i + 1]`."""

    edges: Floats
    heights: Floats

    def fill_rate(self, stock: ArrayLike) -> Any:
        """E min(stock / d, 1): one less each step's shortfall, as in See's equation 5.7."""
        x, edges = np.asarray(stock, dtype=float)[..., None], np.maximum(self.edges, _TINY)
        start = np.clip(x, edges[:-1], edges[1:])
        unfilled = edges[1:] - start - x * np.log(edges[1:] / start)
        return np.where(x[..., 0] > 0, np.clip(1 - unfilled @ self.heights, 0.0, 1.0), 0.0)[()]

    def stock_for(self, target: float) -> float:
        """The least stock whose fill rate is `target`."""
        from scipy.optimize import brentq

        top = float(self.edges[1:][self.heights > 0][-1])
        if target >= 1:
            return top
        share = brentq(lambda share: self.fill_rate(share * top) - target, 0, 1, xtol=1e-14)
        return float(share * top)

    def stock_at_slope(self, slope: float) -> float:
        """A stock at which one more unit adds `slope` to the fill rate; 0 if none adds as much."""
        slopes, logs = self._slopes
        if slope <= 0:
            return self.stock_for(1.0)
        return 0.0 if slope >= slopes[-1] else float(np.exp(np.interp(slope, slopes, logs)))

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """The slope E[1 / d; d > x] at each edge from the top down. It is linear in log x."""
        logs = np.log(np.maximum(self.edges, _TINY))[::-1]
        return np.concatenate([[0.0], np.cumsum(-np.diff(logs) * self.heights[::-1])]), logs
