"""The test cases of Jackson & Muckstadt (2015), appendix 6.1."""

import math

import numpy as np

from ..arrays import Floats
from ..validation import MAX_HORIZON, MAX_NODES, MAX_QUANTITY, InputError, number, whole
from .shapes import build_system
from .system import System

_EVEN = 0.2


def jackson_muckstadt(
    *,
    retailers: int = 4,
    periods: int = 2,
    daily_mean: float = 5.0,
    days_per_period: float = 5.0,
    cv: float = 0.5,
    demand_shape: float = _EVEN,
    period_shape: float = _EVEN,
    safety_factor: float = 2.0,
) -> System:
    """An allocation system with normal demand, empty retailers, and backorders as its cost.

    Args:
        retailers: Their number (N).
        periods: The chances to ship (T).
        daily_mean: The average retailer's mean demand in a day (mu bar).
        days_per_period: The average period's length (l bar).
        cv: The coefficient of variation of the smallest retailer's daily demand (psi). The
            others' variances are in proportion to their means.
        demand_shape: The share of demand at the largest fifth of the retailers, rounded up to
            whole retailers (beta_D). 0.2 makes them equal, whatever their number.
        period_shape: Likewise, the share of the days in the first fifth of the periods (beta_L).
        safety_factor: The warehouse's stock above the mean of all demand, in standard
            deviations of all demand (gamma).
    """
    retailers = whole(retailers, 1, MAX_NODES - 1, field="retailers")
    periods = whole(periods, 1, MAX_HORIZON, field="periods")
    means = number(daily_mean, field="daily_mean") * _pareto(retailers, demand_shape, "demand")
    days = number(days_per_period, field="days_per_period")
    lengths = days * _pareto(periods, period_shape, "period")
    sds = number(cv, field="cv") * np.sqrt(means * means[-1])
    safety = number(safety_factor, -MAX_QUANTITY, field="safety_factor")
    stock = lengths.sum() * means.sum() + safety * math.sqrt(lengths.sum() * (sds**2).sum())
    if stock < 0:
        raise InputError(f"leaves a stock of {stock:.4g}; raise it", "safety_factor")
    demands = [
        {"kind": "normal", "mean": _listed(mean * lengths), "sd": _listed(sd * np.sqrt(lengths))}
        for mean, sd in zip(means, sds, strict=True)
    ]
    keys = {"kind": "allocation", "horizon": periods, "warehouse": {"initial_stock": stock}}
    return build_system(keys | {"retailers": [{"demand": demand} for demand in demands]})


def _pareto(count: int, shape: float, what: str) -> Floats:
    """A falling geometric series with mean 1, whose first fifth holds the share `shape`."""
    from scipy.optimize import brentq

    field, top = f"{what}_shape", math.ceil(count / 5)
    shape = number(shape, 0.0, 1.0, field=field)
    if shape == _EVEN or count == 1 or math.isclose(shape, top / count):
        return np.ones(count)
    if not top / count < shape < 1:
        problem = f"must be 0.2 for equal sizes, or above {top}/{count} and below 1, not {shape:g}"
        raise InputError(problem, field)

    def series(ratio: float) -> Floats:
        terms = ratio ** np.arange(count, dtype=float)
        return np.asarray(terms / terms.mean())

    return series(brentq(lambda r: series(r)[:top].sum() / count - shape, 0, 1, xtol=1e-15))


def _listed(values: Floats) -> float | list[float]:
    return values.tolist() if np.ptp(values) else float(values[0])
