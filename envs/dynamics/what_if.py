"""The kernel on given states with given chance events, for code that lists outcomes itself."""

import numpy as np

from ..arrays import Floats
from . import kernel
from .state import State


def admitted(state: State, requests: Floats, yields: Floats | None = None) -> Floats:
    """`requests` as rounding, capacities and the outside supplier leave them, before rationing.

    `yields` are the draws of a random yield. By default the supplier sends what is ordered.
    """
    layout, sent = state.layout, np.empty_like(requests)
    shocks = np.zeros((layout.shock_size, state.envs))
    shocks[layout.shock_signals] = state.signals
    if layout.system.random_yield:
        shocks[-1] = layout.rules[kernel.YIELD_MULTIPLIES] if yields is None else yields
    rates = layout.rates_in(state.period)
    kernel.admit(layout.tree, layout.rules, rates, shocks, requests, state.stock, sent)
    return sent


def play(state: State, sent: Floats, demand: Floats | None = None) -> tuple[State, Floats]:
    """The next state and the flows, if `sent` has been admitted and `demand` follows.

    By default there is no demand. The signals stay as they are, and so does `state`.
    """
    layout, period, stock = state.layout, state.period, state.stock.copy()
    # What is sent has met the capacities and the supplier already.
    rules, rates = layout.rules.copy(), layout.rates_in(period).copy()
    rules[[kernel.UP_ROW, kernel.YIELD_ROW]] = -1
    rates[[kernel.MAX_ORDER, kernel.MAX_STOCK]] = np.inf
    if demand is None:
        demand = np.zeros((len(layout.leaves), state.envs))
    keys = np.zeros(state.envs, dtype=np.uint64) if state.keys is None else state.keys
    flows = np.empty((layout.flow_size, state.envs))
    kernel.transition(layout.tree, rules, rates, period, keys, demand, sent, stock, flows)
    return State(layout, stock, state.signals, period + 1, state.keys), flows
