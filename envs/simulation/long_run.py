"""The long-run average cost by simulation, with a warm-up that lasts as long as it must."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from .. import progress
from ..arrays import Floats
from .evaluation import Evaluation, Tally, estimate
from .paths import Paths

_SEGMENTS = 8
_FIRST_VERDICT, _LONGEST = 8000, 100_000  # periods; a slow policy gets the former only
_DRIFT_SCORE, _STRICT_SCORE = 4.5, 2.0  # standard errors; the latter once a drift has been seen
# The power of time with which stock grows: 1 under a drift, 1/2 for a random walk.
_LINEAR, _RANDOM_WALK = 0.9, 0.42


@dataclass
class _Window:
    """A stretch of periods on every path.

    Attributes:
        costs: Each path's cost per period.
        drift: Each path's cost in the second half, less that in the first.
        sizes: Stock plus shortage in each segment, over all paths.
    """

    tally: Tally
    costs: Floats
    drift: Floats
    sizes: Floats

    def trend(self) -> int:
        """1 or -1 if the size rises or falls from each segment to the next; else 0."""
        steps = np.diff(self.sizes) / (self.sizes.max() or 1.0)
        complete = len(self.sizes) == _SEGMENTS
        return complete * (int((steps > 1e-9).all()) - int((steps < -1e-9).all()))

    def is_steady(self, score: float) -> bool:
        # With few paths the score's tails are heavy, and the threshold follows them.
        threshold = -special.stdtrit(len(self.drift) - 1, special.ndtr(-score))
        noise = threshold * self.drift.std(ddof=1) / math.sqrt(len(self.drift))
        # A policy that orders in a fixed cycle has no noise, and halves that differ a little.
        return not self.trend() and abs(self.drift.mean()) <= max(noise, 1e-3 * self.costs.mean())


def average_cost(run: Paths, periods: int, update: progress.Update) -> Evaluation:
    """Measure `periods` periods. While cost or stock drifts, that was warm-up, and we go on."""
    simulator = run.simulator
    longest = _LONGEST if run.policy.max_paths is None else _FIRST_VERDICT
    longest = max(longest, 2 * (simulator.period + periods))
    window = _measure(run, periods, update)
    if window.is_steady(_DRIFT_SCORE):
        return estimate(window.costs, window.tally, 1 / window.tally.weight)
    while True:
        before, window = window, _measure(run, simulator.period, update)
        found = estimate(window.costs, window.tally, 1 / window.tally.weight)
        if window.is_steady(_STRICT_SCORE):
            low, high = found.ci95
            rest = abs(float(window.drift.mean()))  # of the drift, which may not have ended
            return replace(found, ci95=(low - rest, high + rest))
        last = simulator.period >= longest
        if simulator.period >= _FIRST_VERDICT and window.trend() == 1:
            # Time has doubled since the last window ended. Increments ignore the starting stock.
            growth = math.log2(window.sizes[-1] / max(before.sizes[-1], 1e-300))
            early, late = np.diff(window.sizes[[0, 3, 4, 7]])[::2]
            steady_rise = before.trend() == 1 and late > 0.97 * early
            if growth >= (_RANDOM_WALK if last else _LINEAR) or steady_rise:
                return _unbounded(run, found)
        if last:
            note = (
                f"the cost has not settled after {simulator.period:,} periods, and was last about "
                f"{found.cost:,.6g}; raise warmup"
            )
            return replace(found, settled=False, note=note)


def _measure(run: Paths, periods: int, update: progress.Update) -> _Window:
    layout = run.simulator.layout
    # Weights that rise and fall, so that it does not matter where in an order cycle paths start.
    ends = np.minimum(np.arange(periods), np.arange(periods)[::-1]) + 0.5
    weights = np.minimum(ends / (periods / _SEGMENTS), 1.0)
    edges = np.linspace(0, periods, _SEGMENTS + 1 if periods >= 4 * _SEGMENTS else 3).astype(int)
    tally, sums, sizes = Tally(layout), np.zeros((len(edges) - 1, len(run.simulator.keys))), []
    for costs, (first, end) in zip(sums, pairwise(edges), strict=True):
        before = tally.sums.copy()
        for weight in weights[first:end].tolist():
            tally.add(run.step(), weight, costs)
        added = (tally.sums - before) / weights[first:end].sum()
        sizes.append(added[layout.closing].sum() + added[layout.short].sum())
        update(end / periods)
    half, middle = len(sums) // 2, edges[len(sums) // 2]
    early = sums[:half].sum(axis=0) / weights[:middle].sum()
    late = sums[half:].sum(axis=0) / weights[middle:].sum()
    return _Window(tally, sums.sum(axis=0) / weights.sum(), late - early, np.array(sizes))


def _unbounded(run: Paths, found: Evaluation) -> Evaluation:
    simulator = run.simulator
    net = simulator.state.net_stock
    node = int(np.abs(net).mean(axis=1).argmax())
    what = "stock" if net[node].mean() > 0 else "backlog"
    place = "" if len(net) == 1 else f" at {simulator.system.nodes[node].name}"
    note = (
        f"{what}{place} grows without limit: {np.abs(net[node]).mean():,.0f} units on average "
        f"after {simulator.period:,} periods, and rising"
    )
    ends = (math.inf, math.inf)
    return replace(found, cost=math.inf, ci95=ends, path_costs=None, unbounded=True, note=note)
