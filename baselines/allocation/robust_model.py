"""The robust allocation problem of Jackson & Muckstadt (2015), (7), with y set by (8).

The unknowns are B_t >= 0, the worst weighted backorders of each period. They fix the targets,
and their sum is minimised while no demand in the uncertainty set makes the shipments that keep
to the targets exceed the stock.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...envs.arrays import Floats, Ints

# B_1 is cheaper by this share, which among equally good plans picks the least first shipment.
_TIE_BREAK = 1e-5
_FEASIBILITY = 1e-9


@dataclass(frozen=True)
class RobustModel:
    """Demand is mean + sd e + regional_sd e_region, with the e in the risk-pooling set (25).

    With one region and no regional variation, that is the set (3).

    Attributes:
        mean, sd, weights: (periods, retailers); mu, sigma and w.
        delta: The most that one e can be. Any n of a region's retailers, or of the regions, sum
            to at most sqrt(n t) delta over the first t periods.
        regions: Each retailer's region, numbered from 0.
        regional_sd: (periods, regions).
    """

    mean: Floats
    sd: Floats
    weights: Floats
    delta: float
    regions: Ints
    regional_sd: Floats

    def after(self, periods: int) -> "RobustModel":
        """The problem that remains after some periods."""
        names = ("mean", "sd", "weights", "regional_sd")
        return replace(self, **{name: getattr(self, name)[periods:] for name in names})

    @cached_property
    def members(self) -> list[Ints]:
        """The retailers of each region."""
        return [np.flatnonzero(self.regions == g) for g in range(self.regional_sd.shape[1])]

    @cached_property
    def twins(self) -> list[Ints]:
        """The retailers, in sets that differ in nothing but their stock."""
        traits = np.vstack([self.mean, self.sd, self.weights, self.regions])
        kinds = np.unique(traits, axis=1, return_inverse=True)[1].ravel()
        return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]

    @cached_property
    def deviations(self) -> Floats:
        """The most by which one demand can exceed its mean, (periods, retailers)."""
        return np.asarray(self.delta * (self.sd + self.regional_sd[:, self.regions]))

    @cached_property
    def scale(self) -> float:
        """A typical quantity, the unit in which the solvers count."""
        return float((self.mean + self.deviations).max()) or 1.0

    @cached_property
    def costs(self) -> Floats:
        """The objective's coefficients of B."""
        return np.concatenate([[1 - _TIE_BREAK], np.ones(len(self.mean) - 1)])

    def slack(self, positions: Floats, stock: Floats | float) -> Floats:
        """How far worst-case shipments may exceed the stock: a share of the quantities involved."""
        backlog = np.maximum(-positions, 0.0).sum(axis=0)
        return np.asarray(_FEASIBILITY * (self.scale + stock + backlog))

    def targets(self, backorders: Floats) -> Floats:
        """The levels y, (periods, retailers, envs), for B of shape (periods, envs)."""
        peaks = (self.mean + self.deviations)[..., None]
        return np.asarray(peaks - backorders[:, None] / self.weights[..., None])

    def needs(self, backorders: Floats, positions: Floats) -> Floats:
        """All that a retailer is sent, at mean demand, if its last shipment is in each period."""
        earlier = np.cumsum(self.mean, axis=0) - self.mean
        return np.asarray(self.targets(backorders) + earlier[..., None] - positions)

    def slopes(self, last: Ints, needs: Floats) -> Floats:
        """How fast shipments fall with each B_t, (periods, envs), for these `last` periods.

        A retailer whose last period is 0 and who needs nothing then is sent nothing at all.
        """
        chosen = last == np.arange(len(self.mean))[:, None, None]
        chosen[0] &= needs[0] > 0
        return np.asarray((chosen / self.weights[..., None]).sum(axis=1))


def gains_of(needs: Floats) -> tuple[Floats, Floats]:
    """The shipments of the first period, and what a later last period adds for each retailer."""
    first = np.maximum(needs[0], 0.0)
    return first.sum(axis=0), needs[1:] - first
