"""Evaluation on a history: one path, with an interval from a block bootstrap of its periods."""

import math

import numpy as np
from scipy import special

from ..arrays import Floats
from ..dynamics.layout import layout_of
from ..streams import derive_seed, draw_keys
from ..systems import System
from ..systems.histories import histories, replaying
from ..validation import InputError
from .evaluation import Evaluation, Tally
from .paths import Paths
from .policy import Policy

_RESAMPLES = 2000
_REMEMBERED = 2000  # earlier periods shown to a policy that learns from history


def start_replay(
    system: System, policy: Policy, part: str, seed: int, envs: int = 1
) -> tuple[Paths, int]:
    """A run at the start of `part`, and its number of periods."""
    run = Paths(replaying(system, part), policy, draw_keys(derive_seed(seed, "grading"), envs))
    past = histories(system)
    if policy.learns_from_history and not policy.memoryless:
        end = past[0].ends[part == "test"]
        for demand in np.array([h.values.array[max(end - _REMEMBERED, 0) : end] for h in past]).T:
            run.policy.observe(demand[:, None].repeat(envs, axis=1))
    return run, min(len(past[0].of_part(part)), system.horizon or 2**62)


def period_costs(
    system: System, policy: Policy, part: str, seed: int = 0, tally: Tally | None = None
) -> Floats:
    """Each period's share of the cost of replaying `part`, so that their sum is that cost."""
    run, periods = start_replay(system, policy, part, seed)
    tally, costs = tally or Tally(run.simulator.layout), np.zeros(periods)
    for t, weight in enumerate(period_weights(system, periods)):
        tally.add(run.step(), weight, costs[t : t + 1])
    return costs


def period_weights(system: System, periods: int) -> Floats:
    """What each period's cost counts for under the system's criterion."""
    return system.discount ** np.arange(periods) / (periods if system.criterion == "average" else 1)


def block_length(system: System, periods: int) -> int:
    """Periods to a block: enough to hold what links one period's cost to the next."""
    length = max(periods ** (1 / 3), max(node.lead_time for node in system.nodes) + 2)
    if histories(system)[0].daily:
        length = 7 * math.ceil(length / 7)
    return max(min(math.ceil(length), periods // 4), 1)


def block_costs(system: System, costs: Floats) -> Floats:
    """The cost that each run of consecutive periods would give if all were like it."""
    length = block_length(system, len(costs))
    return np.asarray(
        costs[: len(costs) // length * length].reshape(-1, length).mean(axis=1) * len(costs)
    )


def replay(system: System, policy: Policy, seed: int = 0) -> Evaluation:
    """The cost of `policy` on the test part, played once and in order from the initial stock."""
    periods = len(histories(system)[0].of_part("test"))
    if periods < (system.horizon or 0):
        raise InputError(
            f"is longer than the test part of {periods} periods; shorten it", "horizon"
        )
    tally = Tally(layout_of(system))
    costs = period_costs(system, policy, "test", seed, tally)
    length, cost = block_length(system, len(costs)), float(costs.sum())
    # A circular block bootstrap (Politis & Romano 1992).
    sums = np.cumsum(np.concatenate([[0.0], costs, costs[:length]]))
    blocks, count = (sums[length:] - sums[:-length])[: len(costs)], math.ceil(len(costs) / length)
    rng = np.random.default_rng(derive_seed(seed, "bootstrap"))
    totals = [rng.choice(blocks, count).mean() * len(costs) / length for _ in range(_RESAMPLES)]
    # Few blocks understate the spread, as few samples do; Student's factor makes up for that.
    few = max(count, 2)
    half_width = float(
        special.stdtrit(few - 1, 0.975) * np.std(totals) * math.sqrt(few / (few - 1))
    )
    interval = (cost - half_width, cost + half_width)
    paths = block_costs(system, costs)
    return Evaluation(cost, interval, False, path_costs=paths, **tally.measures(1.0))
