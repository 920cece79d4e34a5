"""The bullwhip effect of forecasting: Snyder & Shen (2019), sections 13.2 and 13.4."""

from collections.abc import Sequence

import numpy as np

from ...envs import InputError
from ...envs.arrays import Floats
from ...envs.validation import flag, number, whole
from .arguments import series


def bullwhip_bounds(
    covered_periods: Sequence[float],
    *,
    window: int,
    autocorrelation: float = 0.0,
    shared_demand: bool = True,
) -> Floats:
    """Lower bounds on the variance of each stage's orders over that of customer demand.

    Each stage orders up to a moving-average forecast, and may return goods. For one stage the
    bound is 1 + (2 L / m + 2 L^2 / m^2)(1 - rho^m), which is attained without safety stock.

    Args:
        covered_periods: For each stage from the customer up, the periods (L) that its own stock
            covers. For a node with demand that is `lead_time` + 1.
        window: The demands in the moving average (m).
        autocorrelation: Of successive demands, which follow an AR(1) process (rho).
        shared_demand: Whether all stages forecast from customer demand; then L is summed from the
            customer up. Otherwise each forecasts from the orders it gets, and bounds multiply.
    """
    spans = series(covered_periods, "covered_periods") / whole(window, 1, field="window")
    rho = number(autocorrelation, -1, 1, field="autocorrelation")
    if flag(shared_demand, "shared_demand"):
        spans = np.cumsum(spans)
    elif rho and len(spans) > 1:
        raise InputError("must be 0 unless demand is shared; no bound is known", "autocorrelation")
    ratios: Floats = 1 + 2 * spans * (1 + spans) * (1 - rho ** int(window))
    return np.asarray(ratios if shared_demand else np.cumprod(ratios))
