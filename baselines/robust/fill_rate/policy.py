"""Ordering up to the stock that secures a fill rate under a whole family of laws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....envs import InputError, Law, Policy, State, System, streams
from ....envs.arrays import Floats
from ....envs.dynamics import kernel
from ....envs.dynamics.layout import layout_of
from ....envs.systems.system import CORE_FEATURES
from ....envs.validation import check_keys, is_list, under, whole
from .family import MAX_SAMPLES, DemandFamily, all_alike, check_target, estimation

_DEFAULT_SAMPLES = 1_000


class RobustFillRate(Policy):
    """Orders up to the least stock whose fill rate meets a target under a family of laws.

    The fill rate is See's (2009), E min(stock / demand, 1), not demand served over all demand.
    Costs play no part.

    Args:
        system: A single stage with no lead time and independent demand, or its env.
        target: The fill rate to secure in each period.
        family: A `DemandFamily`, or a table of its keys. Left out, it is estimated.
        samples: For the estimate, observed demands, or how many to draw from each period's law
            (1,000 by default).
        bins, median_margin, density_margin, peak: As for `DemandFamily.from_samples`.
    """

    handles = CORE_FEATURES - {"correlated demand", "disruption", "random_yield"}

    def __init__(
        self,
        system: Any,
        *,
        target: float = 0.95,
        family: DemandFamily | Mapping[str, Any] | None = None,
        samples: int | list[float] | None = None,
        bins: int | None = None,
        median_margin: float = 0.0,
        density_margin: float = 0.0,
        peak: str | None = None,
    ) -> None:
        super().__init__(system)
        self.target = check_target(target, "target")
        self._estimation = estimation(bins, median_margin, density_margin, peak)
        self._family: DemandFamily | None = None
        self._draws = _DEFAULT_SAMPLES
        if family is not None:
            if samples is not None or any(self._estimation.values()):
                problem = "is given, so nothing is estimated; remove the estimate's settings"
                raise InputError(problem, "family")
            with under("family"):
                if not isinstance(family, DemandFamily):
                    family = DemandFamily(**check_keys(family, DemandFamily.model_fields))
            self._family = family
        elif samples is not None and is_list(samples):
            self._family = DemandFamily.from_samples(samples, **self._estimation)
        elif samples is not None:
            self._draws = whole(samples, 2, MAX_SAMPLES, field="samples")
        if self._family is not None:
            self._settle([self._family.order_for(self.target)])

    @classmethod
    def misfit(cls, system: System) -> str | None:
        if not system.is_single_stage or system.nodes[0].lead_time > 0:
            return "needs a single stage with no lead time"
        return super().misfit(system)

    def tune(self, seed: int) -> None:
        if self._family is None:
            demand = self.system.demands[0]
            laws = [demand.law(t) for t in range(max(demand.lists().values(), default=1))]
            random = np.random.default_rng(streams.derive_seed(seed, "estimation"))
            levels = {law: self._level(law, random) for law in dict.fromkeys(laws)}
            self._settle([levels[law] for law in laws])

    def orders(self, state: State) -> Floats:
        level = self.levels[state.period if len(self.levels) > 1 else 0]
        return np.asarray(level - state.position)

    @property
    def parameters(self) -> dict[str, Any]:
        found = {"target": self.target, "level": np.squeeze(self.levels).tolist()}
        return found | ({"family": self._family.to_table()} if self._family else {})

    def _level(self, law: Law, random: np.random.Generator) -> float:
        demands = law.sample(random.uniform(1e-16, 1, self._draws))
        if all_alike(demands):
            return float(self.target * demands.max())
        return DemandFamily.from_samples(demands, **self._estimation).order_for(self.target)

    def _settle(self, levels: list[float]) -> None:
        """Keep `levels`, if the capacities let an empty store reach them."""
        self.levels: Floats = np.array(levels)
        if self.system.whole_units:
            self.levels = np.ceil(self.levels - 1e-9)
        rates = layout_of(self.system).rates[:, :, 0]
        needed = np.broadcast_to(self.levels, len(rates))
        for name, row in (("max_order", kernel.MAX_ORDER), ("max_stock", kernel.MAX_STOCK)):
            if (over := np.flatnonzero(needed > rates[:, row])).size:
                problem = (
                    f"{self.target:g} is unreachable: it takes a stock of {needed[over[0]]:.6g}, "
                    f"and {name} is {rates[over[0], row]:g}; lower it, or raise {name}"
                )
                raise InputError(problem, "target")
