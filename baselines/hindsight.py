"""The best base-stock level in hindsight: the reference for a history, which has no optimum."""

import numpy as np

from ..envs import Policy, State, System
from ..envs.arrays import Floats
from ..envs.dynamics import kernel, layout_of
from ..envs.environments import scales_of
from ..envs.simulation.replay import period_weights, start_replay
from ..envs.systems.histories import histories
from .classical.base_stock import BaseStock

_MOST_LEVELS = 2000  # tried at once
_ROUNDS = 8


class _Levels(Policy):
    """A different set of base-stock levels in each env."""

    def __init__(self, system: System, levels: Floats) -> None:
        super().__init__(system)
        self._levels = levels

    def orders(self, state: State) -> Floats:
        return self._levels - state.position


def hindsight_base_stock(system: System) -> Policy:
    """The base-stock policy with the least cost on the test part.

    For one node every whole level is tried. For several, each node's level is searched in turn,
    which gives a local minimum.
    """
    layout, scales = layout_of(system), scales_of(system)
    peaks = np.array([history.of_part("test").max(initial=0) for history in histories(system)])
    highest = (layout.lead_times.sum() + 2) * layout.echelons[:, layout.leaves] @ peaks + 1
    levels = np.rint((layout.lead_times + 1) * scales.mean)
    for _ in range(_ROUNDS if len(levels) > 1 else 1):
        before = levels.copy()
        for node in reversed(range(len(levels))):
            low, high = 0.0, float(np.ceil(highest[node]))
            for _ in range(3):  # each pass looks a thousand times closer
                tried = np.linspace(low, high, _MOST_LEVELS)
                tried = np.unique(np.rint(tried)) if system.whole_units else tried
                candidates = levels[:, None].repeat(len(tried), axis=1)
                candidates[node] = tried
                best = int(_costs(system, candidates).argmin())
                levels[node], complete = tried[best], len(tried) < _MOST_LEVELS
                low, high = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
                if complete:
                    break
        if np.array_equal(before, levels):
            break
    return BaseStock(system, level=levels.tolist())


def _costs(system: System, levels: Floats) -> Floats:
    run, periods = start_replay(system, _Levels(system, levels), "test", 0, levels.shape[1])
    costs = np.zeros(levels.shape[1])
    for weight in period_weights(system, periods):
        costs += weight * run.step()[kernel.TOTAL]
    return costs
