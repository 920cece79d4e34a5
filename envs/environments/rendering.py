"""One env's state as text and as a picture."""

import numpy as np

from ..arrays import Array, Floats
from ..dynamics import State, kernel
from .scales import scales_of

_WIDTH, _HEIGHT, _MARGIN = 480, 240, 16
_ON_HAND, _BACKLOG, _AXIS = (31, 119, 180), (214, 39, 40), (60, 60, 60)
_UNDER_WAY = ((158, 202, 225), (198, 219, 239))


def describe(state: State, flows: Floats | None) -> str:
    """A line for each node, with the last period's `flows` if there was one."""
    layout = state.layout
    horizon = layout.system.horizon
    lines = [f"period {state.period}" + (f" of {horizon}" if horizon else "")]
    if flows is not None:
        lines[0] += f", last cost {flows[kernel.TOTAL]:g}"
    width = max(len(node.name) for node in layout.system.nodes)
    for i, node in enumerate(layout.system.nodes):
        parts = [f"{node.name:<{width}}  net stock {state.net_stock[i, 0]:g}"]
        if len(state.pipeline(i)):
            parts.append("under way " + " ".join(f"{due:g}" for due in state.pipeline(i)[:, 0]))
        if flows is not None:
            orders = flows[layout.sent][layout.targets == i]
            parts.append("last order " + " ".join(f"{order:g}" for order in orders))
            if i in layout.leaves:
                parts.append(f"last demand {flows[layout.demand][layout.leaves.index(i)]:g}")
        lines.append(", ".join(parts))
    signals = zip(layout.signal_labels, state.signals[:, 0], strict=True)
    return "\n".join(lines + [f"{label} {value:g}" for label, value in signals]) + "\n"


def draw(state: State) -> Array:
    """A bar for each node: stock in blue with orders under way on top, backlog in red below."""
    layout = state.layout
    image = np.full((_HEIGHT, _WIDTH, 3), 255, dtype=np.uint8)
    scales = scales_of(layout.system)
    net = state.net_stock[:, 0]
    usual = (scales.mean * (layout.lead_times + 1) + 2 * scales.spread).max()
    top = max(usual, (state.position[:, 0] - np.minimum(net, 0)).max(), -3 * net.min())
    zero = _HEIGHT * 3 // 4
    pixels = (zero - 3 * _MARGIN) / top
    edges = np.linspace(_MARGIN, _WIDTH - _MARGIN, len(net) + 1)
    for i, stock in enumerate(net):
        gap = (edges[i + 1] - edges[i]) / 5
        columns = slice(int(edges[i] + gap), int(edges[i + 1] - gap) + 1)
        image[zero : zero + round(-min(stock, 0) * pixels), columns] = _BACKLOG
        level = 0.0
        for k, amount in enumerate([max(stock, 0), *state.pipeline(i)[:, 0]]):
            rows = slice(zero - round((level + amount) * pixels), zero - round(level * pixels))
            image[rows, columns] = _UNDER_WAY[k % 2] if k else _ON_HAND
            level += amount
    image[zero, _MARGIN:-_MARGIN] = _AXIS
    return image
