"""Demand as means plus a linear function of shocks (See 2009, section 3.1.1)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ....envs import Demand, Law, TableLaw
from ....envs.arrays import Floats, Ints
from ....envs.demand.linear import Linear
from ....envs.validation import in_period
from .deviations import deviations_of


@dataclass(frozen=True)
class Shocks:
    """What is known of zero-mean shocks, one per period. Infinity stands for "not known".

    Attributes:
        support: How far each can fall below zero, and rise above it, (2, periods).
        covariance: (periods, periods); None if it is not known.
        deviations: Backward and forward, (2, periods). Finite only for independent shocks.
    """

    support: Floats
    covariance: Floats | None
    deviations: Floats

    @property
    def sd(self) -> Floats:
        """Each shock's standard deviation."""
        if self.covariance is None:
            return np.full(self.support.shape[1], np.inf)
        return np.sqrt(np.diag(self.covariance))

    @property
    def sizes(self) -> Floats:
        """The least of what is known of each shock's size; 0 for one that never happens."""
        return np.asarray(np.vstack([self.support, self.deviations, self.sd]).min(axis=0))

    def select(self, periods: Ints, units: Floats) -> "Shocks":
        """The shocks of some periods, each measured in its own unit."""
        covariance = self.covariance
        if covariance is not None:
            covariance = covariance[np.ix_(periods, periods)] / np.outer(units, units)
        return Shocks(
            self.support[:, periods] / units, covariance, self.deviations[:, periods] / units
        )

    def covers(self, true: "Shocks") -> bool:
        """Whether all that this says holds of `true`, as an upper limit."""
        slack = 1 + 1e-9
        if (self.support * slack < true.support).any():
            return False
        if (self.deviations * slack < true.deviations).any():
            return False
        if self.covariance is None or true.covariance is None:
            return self.covariance is None
        spare = np.linalg.eigvalsh(self.covariance - true.covariance).min()
        return bool(spare >= -1e-9 * true.covariance.max())


@dataclass(frozen=True)
class FactorDemand:
    """Demand max(0, means + loadings @ shocks), with independent shocks.

    Attributes:
        loadings: Lower triangular with a unit diagonal, so demand so far reveals shocks so far.
    """

    means: Floats
    loadings: Floats

    @classmethod
    def of(cls, demand: Demand, periods: int) -> "FactorDemand":
        """The factor form of independent, `ima` or `arma` demand."""
        if isinstance(demand, Linear):
            means = [in_period(demand.mean, t) for t in range(periods)]
            return cls(np.array(means), demand.loadings(0, periods))
        return cls(np.array([demand.law(t).mean for t in range(periods)]), np.eye(periods))

    def on_demand(self, weights: Floats) -> Floats:
        """Rows of weights on the shocks, as weights on demand less its mean."""
        return np.asarray(linalg.solve_triangular(self.loadings.T, weights.T).T)

    def amplification(self) -> float:
        """The most that an error in one demand is multiplied by in a recovered shock."""
        return float(abs(self.on_demand(np.eye(len(self.means)))).max())

    def clipped(self, shocks: Shocks) -> Floats:
        """An upper bound, per period, on the mean demand that clipping at zero adds."""
        added = np.zeros(len(self.means))
        for t, (mean, row) in enumerate(zip(self.means, self.loadings, strict=True)):
            used = np.flatnonzero(row)
            side = (row[used] < 0).astype(int)  # the direction in which a shock lowers demand
            if abs(row[used]) @ shocks.support[side, used] > mean * (1 + 1e-12):
                spread = math.hypot(*(row[used] * shocks.deviations[side, used]))
                # Theorem 1's fourth bound on E(-demand)+, at its minimiser.
                m = 2 * spread**2 / (mean + math.hypot(mean, 2 * spread))
                added[t] = m * math.exp(spread**2 / (2 * m**2) - mean / m - 1)
        return added


def true_shocks(demand: Demand, periods: int) -> Shocks:
    """The support, covariance and deviations of the shocks of `demand`."""
    if isinstance(demand, Linear):
        sizes = np.array([demand.shock_size(t) for t in range(periods)])
        sd = sizes if demand.normal_shocks else sizes / math.sqrt(3)
        reach = np.where(sizes > 0, np.inf, 0.0) if demand.normal_shocks else sizes
        return Shocks(np.array([reach, reach]), np.diag(sd**2), np.array([sd, sd]))
    laws = [demand.law(t) for t in range(periods)]
    support = [(law.mean - law.quantile(0.0), _largest(law) - law.mean) for law in laws]
    deviations = {law: deviations_of(law) for law in set(laws)}
    return Shocks(
        np.maximum(np.array(support).T, 0.0),
        np.diag([law.variance for law in laws]),
        np.array([deviations[law] for law in laws]).T,
    )


def _largest(law: Law) -> float:
    # A table's quantile(1) stops short of values whose probability is lost to rounding.
    return float(law.values[-1] if isinstance(law, TableLaw) else law.quantile(1.0))
