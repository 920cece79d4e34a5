"""Tuning a few parameters on a grid: by simulation, then exactly where that is quick."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...envs import Policy, System
from ...envs.arrays import Floats
from ...envs.environments.scales import scales_of
from ...envs.simulation.sampling import tuning_cost
from ..exact.evaluation import evaluate_exactly, exact_misfit
from ..exact.table import TooManyStates
from ..tuning import minimise

_MAX_STATES = 500_000  # for one parameter; each further one divides it by ten
_MAX_POSITION = 1000
_POINTS_PER_SD = 32


class Knob(NamedTuple):
    """A parameter that takes the values `start` + k `unit`, and first moves by `step`."""

    start: float
    unit: float
    step: float
    lowest: float = -math.inf
    highest: float = math.inf


def quantity_knob(system: System, start: float, lowest: float = -math.inf, node: int = 0) -> Knob:
    """A knob for a quantity of stock at `node`."""
    scales = scales_of(system)
    unit = scales.sd[node] / _POINTS_PER_SD or scales.spread[node] / 256
    if system.whole_units:
        start, unit = round(start), max(math.floor(unit), 1)
    return Knob(max(start, lowest), unit, max(scales.spread[node] / 4, unit), lowest)


def turn(
    policy: Policy,
    apply: Callable[[Floats], None],
    knobs: Sequence[Knob],
    seed: int,
    *,
    periods: int = 500_000,
    highest_position: Callable[[], float] | None = None,
) -> Floats:
    """Leave `policy` at a local minimum of its cost, and return the knobs' values there.

    Args:
        policy: What is tuned.
        apply: Sets the policy's parameters from the knobs' values.
        knobs: The parameters.
        seed: Chooses the tuning streams.
        periods: Simulated for each candidate.
        highest_position: Of the policy as it is set. Given, the last moves on a small lost-sales
            system are judged by exact costs, as neighbours there differ by less than the noise.
    """
    system = policy.system
    start, unit, step, lowest, highest = np.array(knobs, dtype=float).T
    # The search counts in units from the start.
    low, high = np.ceil((lowest - start) / unit - 1e-9), np.floor((highest - start) / unit + 1e-9)

    def search(cost: Callable[[], float], first: Floats, steps: Floats | float) -> Floats:
        def at(point: Floats) -> float:
            apply(start + unit * point)
            return cost()

        return minimise(at, first, steps, whole=True, lowest=low, highest=high)

    best = search(lambda: tuning_cost(system, policy, seed, periods), 0 * start, step / unit)
    apply(start + unit * best)
    if highest_position and _few_states(policy, highest_position(), len(knobs)):
        with suppress(TooManyStates):
            best = search(lambda: evaluate_exactly(system, policy).cost, best, 1.0)
    values: Floats = start + unit * best
    apply(values)
    return values


def _few_states(policy: Policy, position: float, knobs: int) -> bool:
    """Whether exact costs are quick for a policy that keeps the position within `position`."""
    system = policy.system
    if not system.lost_sales or system.features & {"horizon", "random_yield"}:
        return False
    if exact_misfit(system, policy) is not None or not 0 <= position <= _MAX_POSITION:
        return False
    width = max(system.nodes[0].lead_time, 1)
    if "fixed_cost" in system.features and position > (width + 8) * scales_of(system).mean[0]:
        return False  # large lots make the chain slow to settle, and the cost flat
    return bool(math.comb(int(position) + width, width) * 10 ** (knobs - 1) <= _MAX_STATES)
