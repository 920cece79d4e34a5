"""What a network sees and controls: features and actions of about unit size, for any system."""

import numpy as np

from ..envs import State, System
from ..envs.arrays import Array, Floats
from ..envs.dynamics import layout_of
from ..envs.environments import Interface, scales_of

ACTION_RANGE = 4.0
_LOOKAHEAD = 3  # periods of mean demand shown beyond the lead time, where it varies


class View:
    """The scaling of the system that an agent trains on. It keeps that wherever it runs.

    An action of 0 is a sensible decision. Under lost sales at a single stage it is the mean
    demand as the order. Elsewhere it is an echelon order-up-to level that covers the mean demand
    over the lead times, since there the order must make up for whatever was demanded.

    Attributes:
        size: The number of features.
    """

    def __init__(self, system: System) -> None:
        self.system, self.layout = system, layout_of(system)
        layout, scales = self.layout, scales_of(system)
        self._interface = Interface(system)
        self._direct = system.is_single_stage and system.lost_sales and layout.lead_times[0] > 0
        self._varies = any(demand.lists() for demand in system.demands)
        periods = (system.horizon or 1) if self._varies else 1
        # Demand with signals shows its own forecast; here it counts with its long-run mean.
        means = np.array(
            [
                [
                    demand.law(t).mean if demand.lists() else scales.mean[leaf]
                    for t in range(periods)
                ]
                for leaf, demand in zip(layout.leaves, system.demands, strict=True)
            ]
        )
        paths = [system.path(leaf) for leaf in layout.leaves]
        reach = max(int(layout.lead_times[path].sum()) + len(path) for path in paths) + _LOOKAHEAD
        means = np.pad(means, ((0, 0), (0, reach + 1)), "constant" if self._varies else "edge")
        ahead = np.lib.stride_tricks.sliding_window_view(means, reach, axis=1)[:, : periods + 1]

        self._centres, covered = (
            np.zeros((periods + 1, len(system.nodes))),
            np.ones(len(system.nodes)),
        )
        for leaf, path in enumerate(paths):
            cover = 0
            for node in path:
                cover += max(layout.lead_times[node], node != path[0])
                first = cover if self._direct else 0
                self._centres[:, node] += ahead[leaf, :, first : cover + 1].sum(axis=1)
                covered[node] = max(covered[node], cover + 1 - first)
        lots = scales.spread - np.maximum(2 * scales.sd, 0.5 * scales.mean)
        self._spreads = np.maximum(np.maximum(scales.sd, 0.1 * scales.mean) * covered**0.5, 1e-3)
        self._spreads = self._spreads * (1 if self._direct else 2) + np.maximum(lots, 0)
        leaves = layout.leaves
        scaled = (ahead - scales.mean[leaves, None, None]) / scales.spread[leaves, None, None]
        self._ahead = scaled.transpose(1, 0, 2).reshape(periods + 1, -1)[
            :, : None if self._varies else 0
        ]
        self.size = (
            len(self._interface.observation_labels) + len(system.nodes) + self._ahead.shape[1]
        )

    def features(self, state: State) -> Array:
        """The scaled observation, each echelon's position, and coming mean demand: (envs, size)."""
        row = state.period if self._varies else 0
        observed = self._interface.observe(state.stock, state.signals, state.period)
        position = (state.echelon_position.T - self._centres[row]) / self._spreads
        if self._direct:
            position = observed[:, : self.layout.stock_size].sum(axis=1, keepdims=True)
        ahead = np.broadcast_to(self._ahead[row], (state.envs, self._ahead.shape[1]))
        return np.hstack([observed, position, ahead], dtype=np.float32)

    def orders(self, actions: Array, state: State) -> Floats:
        """The orders, (nodes, envs), for actions (envs, nodes) within `ACTION_RANGE` of 0."""
        centres = self._centres[state.period if self._varies else 0]
        units = (centres + self._spreads * np.clip(actions, -ACTION_RANGE, ACTION_RANGE)).T
        return np.ascontiguousarray(units if self._direct else units - state.echelon_position)
