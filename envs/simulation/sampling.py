"""Evaluation by simulation, on common random numbers."""

import math
from typing import Any

import numpy as np
from scipy import special

from .. import progress, streams
from ..arrays import Floats
from ..dynamics import Simulator, layout_of
from ..environments import system_of
from ..systems import System
from ..systems.histories import histories
from ..validation import InputError, whole
from .evaluation import Evaluation, Tally
from .paths import Paths
from .policy import Policy
from .replay import replay

PERIODS_IN_ALL = 2_000_000  # by default, for a system of up to four nodes
MAX_PATHS, MAX_PERIODS = 1_000_000, 10_000_000
_NEGLIGIBLE_WEIGHT = 1e-9
_DOUBLINGS = 6
_DRIFT_SCORE = 4.5  # standard errors between a run's halves that count as a drift


def episode_length(system: System) -> int | None:
    """The periods over which a total or discounted cost is summed; None for average cost."""
    if system.criterion != "discounted":
        return system.horizon
    periods = math.ceil(math.log(_NEGLIGIBLE_WEIGHT) / math.log(system.discount))
    if periods > MAX_PERIODS:
        raise InputError("is too close to 1 to sum over; remove it for average cost", "discount")
    return periods


def default_warmup(system: System) -> int:
    """Periods after which the start is usually forgotten."""
    lead_times = layout_of(system).lead_times
    return 200 + 10 * int(max(lead_times[system.path(leaf)].sum() for leaf in system.leaves))


def simulate(
    system: Any,
    policy: Policy,
    *,
    seed: int = 0,
    paths: int | None = None,
    periods: int | None = None,
    warmup: int | None = None,
) -> Evaluation:
    """Estimate a policy's cost, with a 95% interval over independent paths.

    For one seed every policy meets the same demand, on streams that no tuning or training uses.
    A history's test part is replayed once, so the last three arguments do not apply to it.

    Args:
        system: A system or an env.
        policy: The policy.
        seed: Chooses the random streams.
        paths: Independent runs from the initial state; by default, 2 million periods' worth.
        periods: For average cost, the periods measured on each path; 2,000 by default.
        warmup: For average cost, the periods played first and not measured. By default they are
            extended until the cost stops drifting.
    """
    system = system_of(system)
    if histories(system):
        return replay(system, policy, seed)
    length = episode_length(system)
    periods = length or whole(2000 if periods is None else periods, 2, MAX_PERIODS, field="periods")
    if paths is None:
        budget = PERIODS_IN_ALL * min(1, 4 / len(system.nodes))
        paths = min(max(int(budget / periods), 100), 100_000, policy.max_paths or MAX_PATHS)
    count = whole(paths, 2, MAX_PATHS, field="paths")
    if warmup is not None:
        warmup = whole(warmup, 0, MAX_PERIODS, field="warmup")
    run = Paths(system, policy, streams.draw_keys(streams.derive_seed(seed, "grading"), count))
    with progress.task("simulating") as update:
        if length is None:
            return _average(run, periods, warmup, update)
        tally = Tally(run.simulator.layout)
        return _estimate(run.run(length, tally, update), tally, 1.0)


def _average(run: Paths, periods: int, warmup: int | None, update: progress.Update) -> Evaluation:
    """Measure in two halves. If they differ, all that was warm-up, and the next run is longer."""
    simulator = run.simulator
    run.run(default_warmup(simulator.system) if warmup is None else warmup)
    for doubling in range(_DOUBLINGS + 1):
        tally, start = Tally(simulator.layout), simulator.period
        half, size_before = periods // 2, _size(simulator)
        first = run.run(half, tally, lambda share: update(share / 2))
        second = run.run(periods - half, tally, lambda share: update((1 + share) / 2))
        costs = (first + second) / periods
        drift = second / (periods - half) - first / half
        # With few paths the score's tails are heavy, and the threshold follows them.
        threshold = -special.stdtrit(len(drift) - 1, special.ndtr(-_DRIFT_SCORE))
        noise = threshold * drift.std(ddof=1) / math.sqrt(len(drift))
        # A policy that orders in a fixed cycle has no noise, and halves that differ a little.
        if abs(drift.mean()) <= max(noise, 1e-3 * costs.mean()):
            return _estimate(costs, tally, 1 / periods)
        if warmup is not None and drift.mean() < 0:
            break
        # The size of a random walk grows with the root of time; a drift's grows faster.
        growing = _size(simulator) > size_before * (simulator.period / max(start, 1)) ** 0.35
        if drift.mean() > 0 and growing and (doubling >= 2 or warmup is not None):
            return _unbounded(simulator, tally, periods)
        if warmup is not None:
            break
        periods = simulator.period
    note = f"the cost was still drifting after {simulator.period:,} periods; raise warmup"
    return _estimate(costs, tally, 1 / tally.weight, note)


def _size(simulator: Simulator) -> float:
    return float(np.abs(simulator.stock).sum(axis=0).mean())


def _unbounded(simulator: Simulator, tally: Tally, periods: int) -> Evaluation:
    net = simulator.state.net_stock
    node = int(np.abs(net).mean(axis=1).argmax())
    what = "stock" if net[node].mean() > 0 else "backlog"
    place = "" if len(net) == 1 else f" at {simulator.system.nodes[node].name}"
    note = (
        f"{what}{place} grows without limit: {np.abs(net[node]).mean():,.0f} units on average "
        f"after {simulator.period:,} periods, and rising"
    )
    measures = tally.measures(1 / periods)
    return Evaluation(math.inf, (math.inf, math.inf), False, unbounded=True, note=note, **measures)


def _estimate(costs: Floats, tally: Tally, scale: float, note: str | None = None) -> Evaluation:
    mean, half_width = mean_and_half_width(costs)
    interval = (mean - half_width, mean + half_width)
    return Evaluation(mean, interval, False, note=note, path_costs=costs, **tally.measures(scale))


def mean_and_half_width(samples: Floats) -> tuple[float, float]:
    """The mean of independent samples, and half the width of its 95% Student interval."""
    error = samples.std(ddof=1) / math.sqrt(len(samples))
    return float(samples.mean()), float(special.stdtrit(len(samples) - 1, 0.975) * error)


def tuning_cost(system: System, policy: Policy, seed: int, periods_in_all: int = 500_000) -> float:
    """A quick estimate of a candidate's cost, on streams that grading never uses.

    For one seed all candidates meet the same demand, so differences are far more precise.
    """
    length = episode_length(system)
    periods = length or 5 * default_warmup(system)
    count = min(max(periods_in_all // periods, 32), 20_000)
    run = Paths(system, policy, streams.draw_keys(streams.derive_seed(seed, "tuning"), count))
    if length is None:
        run.run(default_warmup(system))
    return float(run.run(periods).mean()) / (1 if length else periods)
