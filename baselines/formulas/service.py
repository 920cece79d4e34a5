"""Service levels of a base-stock policy under backlog: Snyder & Shen (2019), section 4.3.4.2."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...envs import InputError, Law
from ...envs.validation import each
from ..numerics.roots import first_root, outcomes
from .arguments import LawLike, law_of, one_target, series, signed, timing


class Service(NamedTuple):
    """Measures of service. A cycle is the R periods between two deliveries.

    Attributes:
        cycle_service: Type 1, the share of cycles with no stock-out.
        fill_rate: Type 2, demand served at once over all demand. `evaluate` reports this one.
        approximate_fill_rate: 1 less a cycle's closing backlog over its mean demand. It counts
            old backlog again, so it is lower, and may be negative.
        cycle_fill_rate: The mean of each cycle's own fill rate, which is 1 without demand.
    """

    cycle_service: float
    fill_rate: float
    approximate_fill_rate: float
    cycle_fill_rate: float


class ObservedService(NamedTuple):
    """The first two measures of `Service`, from a record."""

    cycle_service: float
    fill_rate: float


class Cycle(NamedTuple):
    """The laws of demand before an order arrives, during its cycle, and over both."""

    before: Law
    during: Law
    both: Law

    def measure(self, name: str, level: float) -> float:
        """The field of `Service` with this name."""
        if name == "cycle_service":
            return float(self.both.cdf(level))
        if self.during.mean == 0:
            return 1.0
        if name == "approximate_fill_rate":
            return float(1 - self.both.loss(level) / self.during.mean)
        if name == "fill_rate":
            return float(1 - (self.both.loss(level) - self.before.loss(level)) / self.during.mean)
        sizes, weights = outcomes(self.during)
        some = sizes > 1e-9 * self.during.mean
        short = self.before.loss(level - sizes[some]) - self.before.loss(level)
        return float(1 - weights[some] @ (short / sizes[some]))

    def level_for(self, name: str, target: float) -> float:
        """The least level at which the measure with this name reaches `target`."""
        start = float(self.both.quantile(target))
        if name == "cycle_service" or self.during.mean == 0:
            return start
        if name == "cycle_fill_rate" and self.measure(name, 0.0) >= target:
            return 0.0  # cycles without demand are enough
        return first_root(
            lambda level: self.measure(name, level) - target + 1e-14,
            start,
            self.both.sd or self.during.mean,
            whole=self.during.whole_units and self.both.whole_units,
        )


def service_levels(
    demand: LawLike, level: float, *, lead_time: int = 0, review_period: int = 1
) -> Service:
    """The service from ordering up to `level` every `review_period` periods."""
    cycle, level = _cycle(demand, lead_time, review_period), signed(level, "level")
    return Service(*(cycle.measure(name, level) for name in Service._fields))


def level_for_service(
    demand: LawLike,
    *,
    lead_time: int = 0,
    review_period: int = 1,
    cycle_service: float | None = None,
    fill_rate: float | None = None,
    approximate_fill_rate: float | None = None,
    cycle_fill_rate: float | None = None,
) -> float:
    """The least base-stock level that meets a target for one of the measures of `Service`."""
    name, target = one_target(
        cycle_service=cycle_service,
        fill_rate=fill_rate,
        approximate_fill_rate=approximate_fill_rate,
        cycle_fill_rate=cycle_fill_rate,
    )
    return _cycle(demand, lead_time, review_period).level_for(name, target)


def observed_service(demand: Sequence[float], unmet: Sequence[float]) -> ObservedService:
    """The service in a record of each cycle's demand, and of the part not served at once."""
    asked = series(demand, "demand")
    short = each(unmet, len(asked), "cycle", "unmet")
    if (short > asked).any():
        raise InputError("cannot exceed the demand of its cycle", "unmet")
    return ObservedService(float(np.mean(short == 0)), float(1 - short.sum() / (asked.sum() or 1)))


def _cycle(demand: LawLike, lead_time: int, review_period: int) -> Cycle:
    law, (lead_time, review_period) = law_of(demand), timing(lead_time, review_period)
    return Cycle(law.over(lead_time), law.over(review_period), law.over(lead_time + review_period))
