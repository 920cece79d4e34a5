"""What is measured on a row of one of the paper's tables."""

import math
from dataclasses import dataclass
from typing import Any

from ....baselines import Solution, solve
from ....baselines.allocation import jackson_muckstadt, pooling_metrics, rebalance_bound
from ....baselines.allocation.metrics import Estimate, PoolingMetrics
from ....baselines.allocation.robust import RobustAllocation
from ....envs import Policy, System
from .cases import EXPERIMENTS

DELTA = 2.0  # wherever a table gives none
_UNKNOWN = Estimate(math.nan, math.nan)  # a capture, if too few cycles show no gain from pooling


@dataclass(frozen=True)
class Result:
    """One row of one table. `figures` and `printed` have the same names."""

    table: int
    settings: dict[str, float]
    system: System
    robust: PoolingMetrics
    figures: dict[str, Estimate]
    printed: dict[str, list[float]]
    bound: float
    optimum: Solution | None
    optimal_capture: float | None

    @property
    def label(self) -> str:
        """The row's settings, in words."""
        return ", ".join(
            f"{key.replace('_', ' ')} {value:g}" for key, value in self.settings.items()
        )

    def difference(self, name: str) -> float:
        """How far our figure is from the printed one."""
        return abs(self.figures[name].value - self.printed[name][0])

    def agrees(self, name: str) -> bool:
        """Whether the intervals overlap, allowing for the printed figure's rounding."""
        rounding = 0.05 if "capture" in name else 0.005
        slack = self.figures[name].half_width + self.printed[name][1] + rounding
        return self.difference(name) <= slack


def measure(
    table: int, settings: dict[str, float], printed: dict[str, Any], cycles: int, seed: int
) -> Result:
    """Our figures for a row: those that are `printed`, the bound, and any optimum."""
    keys: dict[str, Any] = EXPERIMENTS[table].fixed | settings
    delta = keys.pop("delta", DELTA)
    system = jackson_muckstadt(**keys)
    robust = pooling_metrics(
        system, RobustAllocation(system, delta=delta), cycles=cycles, seed=seed
    )
    measured = vars(robust).copy()
    if "ship_mean_capture" in printed:
        mean = pooling_metrics(system, "ship-mean", cycles=cycles, seed=seed)
        measured |= {f"ship_mean_{name}": value for name, value in vars(mean).items()}
    figures = {name: measured[name] or _UNKNOWN for name in printed}
    optimum = solve(system) if system.horizon == 2 else None
    best = capture(optimum.policy, cycles, seed) if optimum and optimum.policy else None
    bound = rebalance_bound(system)
    return Result(table, settings, system, robust, figures, printed, bound, optimum, best)


def capture(policy: Policy, cycles: int, seed: int) -> float:
    """A policy's capture on its own system."""
    metrics = pooling_metrics(policy.system, policy, cycles=cycles, seed=seed)
    return (metrics.capture or _UNKNOWN).value
