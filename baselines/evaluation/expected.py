"""A period's expected flows, from the laws of demand and not from its listed outcomes."""

import numpy as np

from ...envs import State
from ...envs.arrays import Floats, Ints
from ...envs.demand.markov import regimes_of
from ...envs.dynamics import kernel


def with_demand(state: State, period: int, flows: Floats) -> tuple[Floats, Floats]:
    """Turn the flows of a period without demand into expected ones.

    Returns each leaf's mean squared demand and its chance of a stock-out.
    """
    layout, rates = state.layout, state.layout.rates_in(period)
    squares, stockouts = np.empty((2, len(layout.leaves), state.envs))
    for leaf, (node, demand) in enumerate(zip(layout.leaves, layout.system.demands, strict=True)):
        closing, short = flows[layout.closing][node], flows[layout.short][leaf]
        for z, regime in enumerate(regimes_of(demand)[0]):
            signals = state.demand_signals(leaf)
            here = signals[0] == z if len(signals) else slice(None)
            law, stock = regime.law(period), closing[here].copy()
            # Many states share few levels of stock, so the law is asked about those only.
            levels, index = _distinct(stock)
            more_held = (law.leftover(levels) - np.maximum(levels, 0))[index]
            more_short = (law.loss(levels) - np.maximum(-levels, 0))[index]
            flows[kernel.HOLDING, here] += rates[kernel.HOLDING, node] * more_held
            flows[kernel.SHORTAGE, here] += rates[kernel.SHORTAGE, node] * more_short
            flows[kernel.TERMINAL, here] += rates[kernel.TERMINAL, node] * more_held
            flows[kernel.TERMINAL, here] += rates[kernel.TERMINAL_SHORTAGE, node] * more_short
            flows[layout.demand][leaf, here] = law.mean
            flows[layout.served][leaf, here] = -more_held
            squares[leaf, here] = law.variance + law.mean**2
            stockouts[leaf, here] = 1 - law.cdf(levels)[index]
            closing[here] = np.maximum(stock, 0) + more_held
            short[here] += more_short
    flows[kernel.TOTAL] = flows[: kernel.TOTAL].sum(axis=0)
    return squares, stockouts


def _distinct(values: Floats) -> tuple[Floats, Ints]:
    if len(values) and np.ptp(values) < len(values):
        return np.arange(values.min(), values.max() + 1), (values - values.min()).astype(np.int64)
    return values, np.arange(len(values))
