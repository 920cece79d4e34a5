"""The capped base-stock policy."""

from functools import cache
from typing import Any

import numpy as np

from ...envs import Policy, State, System
from ...envs.arrays import Floats
from ...envs.environments.scales import scales_of
from ...envs.simulation.sampling import tuning_cost
from ...envs.validation import number
from ..tuning import minimise
from .stakes import Stakes, lost_sales_misfit
from .vector_base_stock import tail_levels

_STEPS_PER_SD = 24  # the finest moves of the search


class CappedBaseStock(Policy):
    """Orders up to a level, but never more than a cap in one period (Xin 2021).

    It spans base stock, with no cap, and the constant order, with no level.

    Args:
        system: A system or an env.
        level: For the inventory position (S). Left out, it is tuned by simulation.
        cap: The largest order (r). Left out, it is tuned by simulation.

    With a horizon, what is tuned is a shift of each period's newsvendor quantity, and is 0 once
    an order cannot pay.
    """

    def __init__(
        self, system: Any, *, level: float | None = None, cap: float | None = None
    ) -> None:
        super().__init__(system)
        self._level = None if level is None else number(level, field="level")
        self._cap = None if cap is None else number(cap, field="cap")

    @classmethod
    def misfit(cls, system: System) -> str | None:
        return lost_sales_misfit(system, independent=False)

    def orders(self, state: State) -> Floats:
        level, cap = (values[state.period % len(values)] for values in (self.levels, self.caps))
        return np.asarray(np.minimum(level - state.position, cap))

    def tune(self, seed: int) -> None:
        system, scales = self.system, scales_of(self.system)
        size = float(scales.sd[0] or scales.spread[0])
        unit = float(np.ceil(size / _STEPS_PER_SD)) if system.whole_units else size / _STEPS_PER_SD
        pays = Stakes(system).fractiles > 0
        levels, caps = tail_levels(system, 0), tail_levels(system, system.nodes[0].lead_time)
        first_move = size / unit / 4

        def moved(start: Floats, steps: float, given: float | None) -> Floats:
            if given is not None:
                return np.array([given])
            return np.asarray(np.maximum(start + unit * steps, 0.0) * pays)

        def choose(level_steps: float, cap_steps: float) -> None:
            self.levels = moved(levels, level_steps, self._level)
            self.caps = moved(caps, cap_steps, self._cap)

        @cache
        def cost(level_steps: float, cap_steps: float) -> float:
            choose(level_steps, cap_steps)
            return tuning_cost(system, self, seed)

        # A lower cap wants a higher level. A joint search would stall on that ridge.
        best_levels: dict[float, float] = {}

        def at_best_level(cap_steps: Floats) -> float:
            cap, level = float(cap_steps[0]), 0.0
            if self._level is None:
                if best_levels:
                    level = best_levels[min(best_levels, key=lambda other: abs(other - cap))]
                level = minimise(lambda x: cost(x[0], cap), level, first_move, whole=True)[0]
            best_levels[cap] = level
            return cost(level, cap)

        cap = np.zeros(1)
        if self._cap is None:
            # Far above the mean demand a cap never binds, and no move would show a gain.
            binding = scales.mean[0] + size / 2
            start = min((binding - caps[pays].mean()) / unit, 0) if pays.any() else 0
            cap = minimise(at_best_level, start, first_move, whole=True)
        at_best_level(cap)
        choose(best_levels[cap[0]], cap[0])

    @property
    def parameters(self) -> dict[str, Any]:
        return {"level": np.squeeze(self.levels).tolist(), "cap": np.squeeze(self.caps).tolist()}
