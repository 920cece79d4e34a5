"""Evaluation by simulation, on common random numbers."""

import math
from typing import Any

from .. import progress, streams
from ..dynamics.layout import layout_of
from ..environments.sources import system_of
from ..systems import System
from ..systems.histories import histories
from ..validation import InputError, whole
from .evaluation import Evaluation, Tally, estimate
from .long_run import average_cost
from .paths import Paths
from .policy import Policy
from .replay import replay

PERIODS_IN_ALL = 2_000_000  # by default, for a system of up to four nodes
MAX_PATHS, MAX_PERIODS = 1_000_000, 10_000_000
_NEGLIGIBLE_WEIGHT = 1e-9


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
        warmup: For average cost, the periods played first and not measured. Both are extended
            for as long as the cost or the stock drifts.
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
            run.run(default_warmup(system) if warmup is None else warmup)
            return average_cost(run, periods, update)
        tally = Tally(run.simulator.layout)
        return estimate(run.run(length, tally, update), tally, 1.0)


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
