"""Every way in which one period can turn out, with its probability, by the kernel itself."""

import math
from collections.abc import Iterator
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..compiling import compiled
from ..demand import Independent
from ..demand.laws import TableLaw
from ..demand.linear import Linear
from ..demand.markov import Markov, regimes_of
from ..systems import System
from . import kernel
from .kernel import ration
from .state import State
from .what_if import admitted, play

_MAX_QUEUE = 6  # customers of one supplier, whose orders in the queue are all tried
_POINTS = 200  # that stand for a continuous law
_MAX_OUTCOMES = 20_000_000


class TooManyStates(Exception):
    """The states or outcomes to be listed do not fit in the memory or the time allowed."""


class Branches(NamedTuple):
    """Outcomes of a batch of states: `source` is each one's env in that batch."""

    source: Ints
    probability: Floats
    values: Floats


def shipments(state: State, requests: Floats) -> Branches:
    """What is really sent, (nodes, outcomes), over the yield's and rationing's chances."""
    layout, envs = state.layout, state.envs
    source, probability = np.arange(envs), np.ones(envs)
    draws = None
    if layout.system.random_yield:
        source, probability, draws = _yields(state, requests)
    sent = admitted(state.select(source), requests.take(source, axis=1), draws)
    suppliers = np.array(layout.system.suppliers)
    for supplier in np.unique(suppliers[suppliers >= 0]):
        customers = np.flatnonzero(suppliers == supplier)
        available = state.stock[layout.stock_rows[supplier], source]
        if (sent[customers].sum(axis=0) > available).any():
            index, share, sent = _rationed(layout.rules, customers, available, sent)
            source, probability = source[index], probability[index] * share
    return Branches(source, probability, sent)


def _yields(state: State, requests: Floats) -> Branches:
    """Draws of the yield: for whole units, one for each amount that can be sent."""
    layout, random_yield = state.layout, state.layout.system.random_yield
    assert random_yield is not None
    law, root = random_yield.law.law(), layout.system.root
    if isinstance(law, TableLaw) or not layout.whole_units:
        table = law if isinstance(law, TableLaw) else law.on_lattice(law.sd * 8 / _POINTS)
        _check_count(state.envs * len(table.values))
        source, index = np.divmod(np.arange(state.envs * len(table.values)), len(table.values))
        return Branches(
            source, table.probabilities[index], table.values[index] + random_yield.shift
        )
    multiplies = random_yield.kind == "multiplicative"
    sent = admitted(state, requests)
    slope = np.maximum(sent[root], 1.0) if multiplies else np.ones(state.envs)
    base = slope * random_yield.shift + (0 if multiplies else sent[root])
    low, high = (np.maximum(np.rint(base + slope * law.quantile(p)), 0) for p in (1e-14, 1 - 1e-14))
    counts = np.where(sent[root] > 0, high - low + 1, 1).astype(np.int64)
    _check_count(counts.sum())
    source = np.repeat(np.arange(state.envs), counts)
    place = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    amount, slope, base = low[source] + place, slope[source], base[source]
    upper = np.where(place == counts[source] - 1, 1.0, law.cdf((amount + 0.5 - base) / slope))
    lower = np.where(place == 0, 0.0, law.cdf((amount - 0.5 - base) / slope))
    return Branches(source, upper - lower, (amount - base) / slope + random_yield.shift)


def _rationed(rules: Ints, customers: Ints, available: Floats, sent: Floats) -> Branches:
    queues: Iterator[tuple[int, ...]]
    if rules[kernel.RANDOM_ORDER]:
        queues = permutations(customers)
    elif len(customers) > 3 and rules[kernel.WHOLE_UNITS]:
        # Systematic sampling goes round a circle, so where the queue starts does not matter.
        queues = ((customers[0], *rest) for rest in permutations(customers[1:]))
    else:  # with up to three, the chances of each being rounded up fix those of every outcome
        queues = iter([tuple(customers)])
    listed = list(islice(queues, math.factorial(_MAX_QUEUE) + 1))
    if len(listed) > math.factorial(_MAX_QUEUE):
        raise TooManyStates(f"rationing among {len(customers)} has too many outcomes")
    short = int((sent[customers].sum(axis=0) > available).sum())
    most = sent.shape[1] + short * len(listed) * (
        1 if rules[kernel.RANDOM_ORDER] else len(customers)
    )
    _check_count(most)
    source, share, rationed = _ration_all(rules, np.array(listed), available, sent, most)
    return Branches(source, share, np.ascontiguousarray(rationed))


@compiled
def _ration_all(
    rules: Ints, queues: Ints, available: Floats, requests: Floats, most: int
) -> tuple[Ints, Floats, Floats]:
    source, share = np.empty(most, dtype=np.int64), np.empty(most)
    sent, count = np.empty((len(requests), most)), 0
    cuts = np.empty(queues.shape[1] + 1)
    for b in range(requests.shape[1]):
        asked = 0.0
        for i in queues[0]:
            asked += requests[i, b]
        short = asked > available[b]
        tried = len(queues) if short else 1
        for queue in queues[:tried]:
            # The offsets at which the outcome changes, out of `asked` equally likely ones.
            cuts[:-1], cuts[-1], passed = 0.0, 1.0, 0.0
            if short and rules[kernel.WHOLE_UNITS] and not rules[kernel.RANDOM_ORDER]:
                for k in range(len(queue)):
                    passed += requests[queue[k], b]
                    cuts[k] = (-available[b] * passed) % asked / asked
                    for j in range(k, 0, -1):
                        if cuts[j] < cuts[j - 1]:
                            cuts[j], cuts[j - 1] = cuts[j - 1], cuts[j]
            for k in range(len(queue)):
                if cuts[k + 1] > cuts[k]:
                    source[count], share[count] = b, (cuts[k + 1] - cuts[k]) / tried
                    for i in range(len(requests)):
                        sent[i, count] = requests[i, b]
                    if short:
                        ration(rules, available[b], queue, (cuts[k] + cuts[k + 1]) / 2, sent, count)
                    count += 1
    return source[:count], share[:count], sent[:, :count]


def successors(state: State, requests: Floats, tail: float = 1e-13) -> tuple[Branches, State]:
    """All outcomes of a period: the flows of each, and the states that follow.

    Continuous demand is taken at about 200 points. Mass beyond the `tail` quantiles moves to them.
    """
    layout = state.layout
    source, probability, sent = shipments(state, requests)
    shipment = np.arange(len(source))
    shocks = np.zeros((len(layout.leaves), len(source)))
    signals = state.signals.take(source, axis=1)
    for leaf, rows in enumerate(layout.signal_slices):
        index, share, demand, following = _demand(
            layout.system, leaf, state.period, signals[rows], tail
        )
        shipment, probability = shipment[index], probability[index] * share
        shocks, signals = shocks.take(index, axis=1), signals.take(index, axis=1)
        shocks[leaf], signals[rows] = demand, following
    if disruption := layout.system.disruption:
        up = disruption.matrix[signals[-1].astype(int), 1]
        shipment, probability = (
            np.tile(shipment, 2),
            np.concatenate([1 - up, up]) * np.tile(probability, 2),
        )
        shocks, signals = np.tile(shocks, 2), np.tile(signals, 2)
        signals[-1] = np.arange(len(shipment)) >= len(up)
    after, flows = play(state.select(source[shipment]), sent.take(shipment, axis=1), shocks)
    after.signals = signals
    return Branches(source[shipment], probability, flows), after


def _demand(
    system: System, leaf: int, period: int, signals: Floats, tail: float
) -> tuple[Ints, Floats, Floats, Floats]:
    """For each outcome of one leaf's demand: its env, probability, size, and the next signals."""
    demand, envs = system.demands[leaf], signals.shape[1]
    if isinstance(demand, Linear):
        size = demand.shock_size(period)
        uniforms = (np.arange(_POINTS) + 0.5) / _POINTS
        shocks = size * (special.ndtri(uniforms) if demand.normal_shocks else 2 * uniforms - 1)
        _check_count(envs * _POINTS)
        source, shock = np.repeat(np.arange(envs), _POINTS), np.tile(shocks, envs)
        now = signals[:, source]
        shares = np.full(len(source), 1 / _POINTS)
        return source, shares, np.maximum(now[0] + shock, 0.0), demand.advance(period, now, shock)
    if not isinstance(demand, Independent | Markov):
        raise TooManyStates("the outcomes of its demand cannot be listed")
    regimes, matrix = regimes_of(demand)
    present = signals[0] if len(signals) else np.zeros(envs)
    parts = []
    for z, regime in enumerate(regimes):
        law = regime.law(period)
        if isinstance(law, TableLaw):
            kept = np.clip(law.values, law.quantile(tail), law.quantile(1 - tail))
            table = TableLaw(kept, law.probabilities)
        else:
            table = law.on_lattice(law.sd * 12 / _POINTS, tail)
        here = np.flatnonzero(present == z)
        _check_count(len(here) * len(table.values) * len(matrix))
        for following in np.flatnonzero(matrix[z]):
            shares = matrix[z, following] * table.probabilities
            parts.append(np.broadcast_arrays(here[:, None], shares, table.values, following))
    source, shares, sizes, after = (
        np.concatenate(part, axis=None) for part in zip(*parts, strict=True)
    )
    return source, shares, sizes, after[None][: len(signals)]


def _check_count(outcomes: int) -> None:
    if outcomes > _MAX_OUTCOMES:
        raise TooManyStates("one period has too many outcomes")
