"""What an SB3 network sees and controls: features and actions of about unit size."""

import numpy as np
import torch

from ..envs import State, System
from ..envs.arrays import Array, Floats
from ..envs.dynamics import layout_of
from ..envs.environments import scales_of

ACTION_RANGE = 3.0
_LOOKAHEAD = 2  # periods of mean demand shown beyond the lead times, where it varies


class View(torch.nn.Module):
    """The scaling of the system that an agent trains on, as buffers, so that it is saved too.

    An action of 0 is a sensible decision. Under lost sales at a single stage it orders the mean
    demand. Elsewhere it is an echelon order-up-to level that covers the demand expected over the
    lead times, since there an order must make up for whatever was demanded.

    Args:
        system: The system trained on.
        stable: Use order-up-to levels everywhere, so that no action lets stock run away.

    Attributes:
        size: The number of features.
    """

    def __init__(self, system: System, stable: bool = False) -> None:
        super().__init__()
        self.system, layout, scales = system, layout_of(system), scales_of(system)
        self._direct = system.is_single_stage and system.lost_sales and layout.lead_times[0] > 0
        self._direct &= not stable
        self._varies = any(demand.lists() for demand in system.demands)
        means, variances = coming_demand(system, self._varies)
        rows, nodes = means.shape[1], len(system.nodes)
        centres, spreads = np.zeros((2, rows, nodes))
        per_forecast = np.zeros((nodes, len(layout.signal_labels)))
        for leaf, node in enumerate(layout.leaves):
            cover, path = 0, system.path(node)
            for above in path:
                cover += max(layout.lead_times[above], above != node)
                window = slice(cover if self._direct else 0, cover + 1)
                centres[:, above] += means[leaf, :, window].sum(axis=1)
                spreads[:, above] += variances[leaf, :, window].sum(axis=1)
                if system.demands[leaf].signal_labels[:1] == ("forecast",):
                    per_forecast[above, layout.signal_slices[leaf].start] = (
                        window.stop - window.start
                    )
        spreads = np.maximum(np.sqrt(spreads), 0.3 * scales.sd) + 0.02 * scales.mean + 1e-3
        if not self._direct:
            centres += spreads  # some safety stock
        widths = np.maximum(layout.lead_times, 1)
        signals = [pair for demand in system.demands for pair in demand.signal_scales()]
        signals += [(0.0, 1.0)] * bool(system.disruption)
        ahead = (means - scales.mean[layout.leaves, None, None]) / scales.spread[
            layout.leaves, None, None
        ]
        ahead = ahead.transpose(1, 0, 2).reshape(rows, -1)[:, : None if self._varies else 0]
        tables = {
            "stock_scale": np.array([scales.mean.repeat(widths), scales.spread.repeat(widths)]),
            "signal_scale": np.reshape(signals, (-1, 2)).T,
            "centres": centres,
            "spreads": spreads + scales.lot / 2,
            "per_forecast": per_forecast,
            "ahead": ahead,
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(np.array(table), dtype=torch.float64))
        self.size = self.features(State.initial(layout)).shape[1]

    def features(self, state: State) -> Array:
        """Stock, signals, echelon positions, and what is known of the time ahead: (envs, size)."""
        (stock_centre, stock_spread), (centre, spread) = self["stock_scale"], self["signal_scale"]
        stock = (state.stock.T - stock_centre) / stock_spread
        if self._direct:
            position = stock.sum(axis=1, keepdims=True)
        else:
            centres, spreads = self._range(state)
            position = (state.echelon_position.T - centres) / spreads
        known = self["ahead"][state.period if self._varies else 0]
        if self.system.horizon:
            left = self.system.horizon - state.period
            known = np.append(known, [2 * left / self.system.horizon - 1, 0.6**left * 3])
        parts = (
            stock,
            (state.signals.T - centre) / spread,
            position,
            np.tile(known, (state.envs, 1)),
        )
        return np.clip(np.hstack(parts, dtype=np.float32), -20, 20)

    def orders(self, actions: Array, state: State) -> Floats:
        """The orders, (nodes, envs), for actions (envs, nodes) within `ACTION_RANGE` of 0."""
        centres, spreads = self._range(state)
        units = (centres + spreads * np.clip(actions, -ACTION_RANGE, ACTION_RANGE)).T
        return np.ascontiguousarray(units if self._direct else units - state.echelon_position)

    def actions(self, orders: Floats, state: State) -> Array:
        """The inverse of `orders`."""
        centres, spreads = self._range(state)
        units = orders if self._direct else orders + state.echelon_position
        return np.asarray(np.clip((units.T - centres) / spreads, -ACTION_RANGE, ACTION_RANGE))

    def __getitem__(self, name: str) -> Floats:
        return np.asarray(self.get_buffer(name).numpy())

    def _range(self, state: State) -> tuple[Floats, Floats]:
        row = state.period if self._varies else 0
        centres = self["centres"][row]
        if len(state.signals):
            centres = centres + (state.signals.T - self["signal_scale"][0]) @ self["per_forecast"].T
        return centres, self["spreads"][row]


def coming_demand(system: System, varies: bool) -> Floats:
    """The mean and variance of demand, (2, leaves, periods + 1, periods ahead)."""
    layout, scales = layout_of(system), scales_of(system)
    periods = (system.horizon or 1) if varies else 1
    moments = np.empty((2, len(layout.leaves), periods))
    for leaf, (node, demand) in enumerate(zip(layout.leaves, system.demands, strict=True)):
        moments[:, leaf] = [[scales.mean[node]], [scales.sd[node] ** 2]]
        if demand.signal_labels[:1] == ("forecast",):  # the forecast explains the rest
            moments[1, leaf] = demand.law(0).variance
        elif demand.lists():
            laws = map(demand.law, range(periods))
            moments[:, leaf] = np.transpose([(law.mean, law.variance) for law in laws])
    paths = [system.path(leaf) for leaf in layout.leaves]
    reach = max(int(layout.lead_times[path].sum()) + len(path) for path in paths) + _LOOKAHEAD
    padded = np.pad(moments, ((0, 0), (0, 0), (0, reach)), "constant" if varies else "edge")
    return np.lib.stride_tricks.sliding_window_view(padded, reach, axis=2)
