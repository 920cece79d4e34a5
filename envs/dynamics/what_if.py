"""The dynamics on given states with given demand, for code that lists outcomes itself."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .state import State
from .steps import Steps


def admitted(state: State, requests: Floats) -> Floats:
    """`requests` as rounding, capacities and features admit them, before yield and rationing."""
    return admit(state, requests).sent


def admit(state: State, requests: Floats) -> Steps:
    """The period that follows `state`, after its first step. That changes no state."""
    # The kernel is compiled for a stock that it can write to, though this step does not.
    steps = Steps.start(replace(state, stock=np.require(state.stock, float, ["C", "W"])), requests)
    steps.run_until("admit")
    for block in state.layout.acting["admit"]:
        steps.act("admit", block)
    return steps


def play(state: State, sent: Floats, demand: Floats | None = None) -> tuple[State, Floats]:
    """The next state and the flows, if `sent` is what is sent and `demand` follows.

    By default there is no demand, and `state` stays as it is. Nothing is drawn: the demand's
    signals do not move, and features with chance events do not act. `successors` lists those.
    """
    steps = Steps.start(
        replace(state, stock=state.stock.copy(), signals=state.signals.copy()), sent
    )
    steps.sent[:], steps.done = sent, 1
    if demand is not None:
        steps.demand = demand
    for step, block in state.layout.later_steps:
        if not block.events:
            steps.act(step, block)
    return steps.finish()
