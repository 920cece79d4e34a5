"""The rule and the range of the level form, worked out from a system's data."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, Floats
from ..demand import Demand
from ..demand.linear import Linear
from ..demand.markov import regimes_of
from ..dynamics import State, kernel
from ..dynamics.layout import Layout, layout_of
from ..systems import System
from ..validation import InputError
from .levels import HIGHEST, LOWEST, MAY_PUSH, MAY_WAIT, REORDER_POINT, RULE, Levels
from .scales import scales_of

_REACH = 1.25  # standard deviations from the rule to either end of the range, at least
_RARE = 1e-4  # the least chance of a stock-out that the range provides for
_LONGEST_COVER = 200  # periods of demand that a continuing system may stock up for


@lru_cache(maxsize=128)
def levels_of(system: System) -> Levels:
    """The levels of `system`. They come from its data alone, with nothing solved."""
    layout = layout_of(system)
    if len(layout.links) > len(system.nodes):
        raise InputError('"level" needs one link to each node; use "scaled" or "units"', "action")
    table = np.zeros((system.horizon or 1, MAY_PUSH + 1, len(system.nodes)))
    per_signal = np.zeros((len(system.nodes), len(layout.signal_labels)))
    cover = cache(_cover)  # many retailers are alike
    for leaf, demand, signals in zip(
        layout.leaves, system.demands, layout.signal_slices, strict=True
    ):
        path = system.path(leaf)
        # Goods with no lead time can be sold at once, but are sent on only a period later.
        covered = 1 + np.cumsum([max(layout.lead_times[i], i != leaf) for i in path])
        for place, (node, periods) in enumerate(zip(path, covered.tolist(), strict=True)):
            coverage = _coverage(system, path, place, periods)
            table[:, :REORDER_POINT, node] += cover(demand, system.horizon, coverage).T
            table[:, MAY_WAIT, node] += _may_wait(layout, path, place, periods)
            table[:, MAY_PUSH, node] += _may_push(layout, path, place, int(covered[-1]))
            if isinstance(demand, Linear):
                per_signal[node, signals] = demand.signal_effects(periods)
    table[:, :REORDER_POINT] -= (per_signal @ layout.initial_signals)[None, None]
    _add_lots(system, table)
    _add_yield(system, table)
    if layout.whole_units:
        table[:, :MAY_WAIT] = np.rint(table[:, :MAY_WAIT])
        table[:, LOWEST] = np.minimum(table[:, LOWEST], table[:, RULE] - 1)
        table[:, HIGHEST] = np.maximum(table[:, HIGHEST], table[:, RULE] + 1)
    return Levels(table, per_signal)


def steady_stock(system: System) -> Floats:
    """A state's `stock` as the rule leaves it after periods of mean demand."""
    layout, mean, levels = layout_of(system), scales_of(system).mean, levels_of(system)
    echelon = levels.table[0, RULE] + levels.per_signal @ layout.initial_signals - mean
    position = np.linalg.solve(layout.echelons, np.maximum(echelon, 0.0))
    position = np.clip(position, 0.0, layout.rates[0, kernel.MAX_STOCK])
    parts = []
    for i, lead_time in enumerate(layout.lead_times):
        due = min(mean[i], layout.rates[0, kernel.MAX_ORDER, i], position[i] / max(lead_time, 1))
        parts.append(
            np.vstack([position[i] - due * max(lead_time - 1, 0)] + [due] * (lead_time - 1))
        )
    stock = State.of(layout, parts).stock
    return np.floor(stock + 1e-9) if layout.whole_units else stock


class _Coverage(NamedTuple):
    """What one echelon provides for of one leaf's demand.

    Attributes:
        periods: The periods covered by the lowest level, the rule and the highest level.
        leaf_periods: Those that the leaf itself covers, whose risk no supplier can pool.
        least_fractile, most_fractile: Between these lies the optimal chance of meeting demand.
        safety_factor, last_safety_factor: The rule's z, and its z for the horizon's last period.
    """

    periods: tuple[int, int, int]
    leaf_periods: int
    least_fractile: float
    safety_factor: float
    last_safety_factor: float
    most_fractile: float


def _coverage(system: System, path: list[int], place: int, periods: int) -> _Coverage:
    """The coverage of node `path[place]`, on the path from a leaf up to the root."""
    rates = layout_of(system).rates[:, :, path]
    holding, shortage = rates[:, kernel.HOLDING], rates[:, kernel.SHORTAGE].sum(axis=1)
    if system.echelon_costs:
        holding = holding[:, ::-1].cumsum(axis=1)[:, ::-1]
    price = rates[:, kernel.ORDERING].sum(axis=1).max()
    dearest = shortage.max() + rates[-1, kernel.TERMINAL_SHORTAGE].sum()
    own, above = holding[:, place], holding[:, place + 1 :][:, :1].sum(axis=1)

    def fractile(short: float, held: float) -> float:
        """The critical ratio where a unit more here is one less at the supplier."""
        ratio = (short + above.mean()) / max(short + held, 1e-300)
        return float(np.clip(ratio, _RARE, 1 - _RARE))

    # A lost sale saves its purchase, and leaves later orders to be held for longer.
    saved = price if system.lost_sales else price * (1 - system.discount)
    longer = periods if system.lost_sales else 1
    usual = max(shortage.mean() - saved, 0.0)
    bounds = fractile(usual, longer * holding[:, 0].mean()), fractile(usual, own.mean())
    safety_factor = float(np.mean(special.ndtri(np.clip(bounds, 0.01, 0.999))))
    most = max(fractile(dearest, own.min() - np.ptp(above)), bounds[0], 0.9)
    # At the end of a horizon, what is left was bought for nothing.
    wasted = price + rates[-1, kernel.TERMINAL].sum() if system.horizon else saved
    least = (shortage.min() - wasted) / max(shortage.min() + holding.max(), 1e-300)

    longest = periods + _periods_ahead(system, path, 1 - most)
    usual_periods = periods
    if system.disruption and place == len(path) - 1:
        usual_periods += _outage(system, float(special.ndtr(-safety_factor)))
        longest += _outage(system, (1 - most) / 4)
    supplied = layout_of(system).rates[:, kernel.MAX_ORDER, system.root].any()
    last = safety_factor if supplied else _shared_safety_factor(system)
    covers = (periods, usual_periods, longest), 1 + int(layout_of(system).lead_times[path[0]])
    return _Coverage(*covers, max(least, 0.0), safety_factor, last, most)


def _outage(system: System, chance: float) -> int:
    """Periods that the supplier has been down for longer than with at most that `chance`."""
    assert system.disruption is not None
    failure, recovery = system.disruption.failure, system.disruption.recovery
    if (down := failure / (failure + recovery)) <= chance:
        return 0
    return math.ceil(math.log(chance / down) / math.log(max(1 - recovery, 1e-9)))


def _periods_ahead(system: System, path: list[int], chance: float) -> int:
    """Further periods of demand that changing prices or tight capacities make worth stocking."""
    rates, scales = layout_of(system).rates[:, :, path], scales_of(system)
    longest = system.horizon or _LONGEST_COVER
    terms = rates[:, [kernel.ORDERING, kernel.FIXED, kernel.TRANSIT, kernel.MAX_STOCK]]
    capacity = rates[:, kernel.MAX_ORDER].min(axis=0)
    if (terms != terms[0]).any():
        return longest
    if not rates[:, kernel.MAX_ORDER, -1].any():  # a fixed stock is no capacity
        capacity[-1] = np.inf
    if np.isinf(capacity).all():
        return 0
    variance = scales.sd[path] ** 2
    if (outages := system.disruption) and np.isfinite(capacity[-1]):  # they take from the capacity
        switches = outages.failure + outages.recovery
        up = outages.recovery / switches
        variance[-1] += capacity[-1] ** 2 * up * (1 - up) * (2 - switches) / switches
        capacity[-1] *= up
    slack = capacity - scales.peak[path]
    if (slack <= 0).any():
        return longest
    # What the capacity leaves unordered is a queue, whose tail falls like exp(-2 slack x / var).
    queue = variance / (2 * slack) * math.log(1 / chance)
    return min(math.ceil((queue / np.maximum(scales.mean[path], 1e-9)).max()), longest)


def _shared_safety_factor(system: System) -> float:
    """The z at which the retailers hold all that a fixed stock has beyond mean demand."""
    layout, scales = layout_of(system), scales_of(system)
    spare = layout.initial_stock.sum() - (system.horizon or 1) * scales.mean[system.root]
    return float(np.clip(spare / max(scales.sd[layout.leaves].sum(), 1e-300), 0, 3))


def _cover(demand: Demand, horizon: int | None, coverage: _Coverage) -> Floats:
    """The lowest level, the rule's and the highest, (3, periods), for one leaf's demand."""
    lowest, usual, longest = coverage.periods
    # Over n periods, a rare lump is n times as likely to come.
    fractile = 1 - (1 - coverage.most_fractile) / longest
    means, sds, peaks = _by_regime(demand, horizon, fractile)
    shares = _long_run_shares(regimes_of(demand)[1])

    def total(values: Floats, periods: int) -> Floats:
        """The sums over that many periods from each, up to the horizon."""
        if horizon is None:
            return values * periods
        sums = np.concatenate([[0.0], np.broadcast_to(values, horizon).cumsum()])
        return np.asarray(sums[np.minimum(np.arange(horizon) + periods, horizon)] - sums[:-1])

    def spread(values: Floats, periods: int) -> Floats:
        """The same for standard deviations."""
        growth = demand.variance_growth(periods) if isinstance(demand, Linear) else 1.0
        return np.sqrt(growth * total(values**2, periods))

    mean = shares @ means
    sd = spread(np.sqrt(shares @ (sds**2 + (means - mean) ** 2)), usual)
    last = np.arange(horizon or 1) + usual >= (horizon or math.inf)
    z = np.where(last, coverage.last_safety_factor, coverage.safety_factor)
    rule = total(mean, usual) + z * sd
    excess = np.maximum(peaks - means, special.ndtri(coverage.most_fractile) * sds).max(axis=0)
    high = total(means.max(axis=0), longest) + spread(excess, longest)
    # Cantelli's inequality bounds a quantile from below, whatever the distribution.
    below = math.sqrt((1 - coverage.least_fractile) / max(coverage.least_fractile, _RARE))
    safety = -below * spread(sds.max(axis=0), lowest)
    # That bound is so dear where shortage is, that exploring it drives an agent to the other end.
    least = float(np.clip(coverage.least_fractile, _RARE, 1 - _RARE))
    excesses = (_by_regime(demand, horizon, least)[2] - means) / np.maximum(sds, 1e-300)
    if (factor := min(excesses.min(), special.ndtri(least)) - 1) > 0:
        safety = factor * spread(sds.min(axis=0), coverage.leaf_periods)
    low = total(means.min(axis=0), lowest) + safety
    if demand.lists():  # stock outlasts a peak, so the optimum may stop at a later, lower level
        low = np.minimum.accumulate(low[::-1])[::-1]
    reach = _REACH * sd + 0.02 * mean.mean() + 1e-9
    return np.array(
        [np.minimum(np.maximum(low, 0), rule - reach), rule, np.maximum(high, rule + reach)]
    )


def _by_regime(demand: Demand, horizon: int | None, fractile: float) -> Floats:
    """Each period's mean, standard deviation and quantile, (3, regimes, periods)."""
    periods = range((horizon or 1) if demand.lists() else 1)
    if isinstance(demand, Linear):  # given the forecasts, only the shock is left
        return np.transpose([[demand.shock_moments(t, fractile) for t in periods]], (2, 0, 1))
    laws = [[regime.law(t) for t in periods] for regime in regimes_of(demand)[0]]
    moments = [[(law.mean, law.sd, law.quantile(fractile)) for law in row] for row in laws]
    return np.transpose(moments, (2, 0, 1))


def _long_run_shares(matrix: Floats) -> Floats:
    # Staying put half the time changes no share, and lets a chain that cycles settle.
    lazy = (matrix + np.eye(len(matrix))) / 2
    return np.asarray(np.linalg.matrix_power(lazy, 4096).mean(axis=0))


def _last_periods(layout: Layout, count: int) -> Array:
    """Flags for the last periods of the horizon; none is set without one."""
    horizon = layout.system.horizon
    return np.arange(horizon or 1) >= (horizon - count if horizon else 1)


def _may_wait(layout: Layout, path: list[int], place: int, periods: int) -> Array:
    """The periods in which the optimum may order nothing, however low the position is."""
    system, rates = layout.system, layout.rates[:, :, path]
    costs = rates[:, : kernel.TRANSSHIPMENT]
    prices = rates[0, kernel.ORDERING] + rates[0, kernel.TRANSIT] * layout.lead_times[path]
    always = (
        (system.lost_sales and periods > 1)
        or rates[:, kernel.FIXED].any()
        or (costs != costs[0]).any()
        or np.isfinite(rates[:, kernel.MAX_STOCK]).any()
        or 2 * prices.sum() >= rates[0, kernel.SHORTAGE, 0]
        or not system.features.isdisjoint({"echelon_costs", "random_yield", "transshipment_cost"})
        or bool(layout.added_features)
    )
    return np.asarray(always | _last_periods(layout, 2 * (periods - 1)))


def _may_push(layout: Layout, path: list[int], place: int, reach: int) -> Array:
    """The periods in which it may pay to send a node all that its supplier has."""
    if place == len(path) - 1:
        return np.zeros(len(layout.rates), dtype=bool)
    node, supplier = path[place], path[place + 1]
    own, above = layout.rates[:, kernel.HOLDING, [node, supplier]].T
    if layout.system.echelon_costs:
        own = own + above
    # With several customers at the same rate, holding back costs nothing and pools their risks.
    sole = layout.system.suppliers.count(supplier) == 1
    always = (
        above.max() > own.min()
        or (sole and above.max() == own.min())
        or np.isfinite(layout.rates[:, kernel.MAX_STOCK, supplier]).any()
        or layout.system.discount < 1
    )
    # Goods that are under way at the end cost no holding.
    return np.asarray(always | _last_periods(layout, reach - 1))


def _add_lots(system: System, table: Floats) -> None:
    """Make the rule (s,S) where there is a fixed cost, and leave room for lots in the range."""
    layout, scales = layout_of(system), scales_of(system)
    table[:, HIGHEST] += 2 * layout.echelons @ scales.peak_lot
    for i in np.flatnonzero(scales.peak_lot):  # what a supplier buys at once, it may pass on
        table[:, HIGHEST, layout.echelons[i] > 0] += scales.peak_lot[i] * (system.root != i)
    # As in the economic order quantity with backorders, a share h / (h + p) of each lot is late.
    holding = layout.rates[:, kernel.HOLDING].mean(axis=0)
    shortage = layout.rates[:, kernel.SHORTAGE].mean(axis=0)[layout.leaves].mean()
    late = 0.0 if system.lost_sales else holding / np.maximum(holding + shortage, 1e-300)
    cycle = np.rint((1 - late) * scales.lot / np.maximum(scales.mean, 1e-300))
    table[:, REORDER_POINT] = table[:, RULE] - late * scales.lot - scales.sd / 2
    table[:, RULE] += layout.echelons @ (np.maximum(cycle - 1, 0) * scales.mean)
    table[:, REORDER_POINT, cycle <= 1] = table[:, RULE, cycle <= 1]


def _add_yield(system: System, table: Floats) -> None:
    """Leave room to order more from a supplier that may send less."""
    if random_yield := system.random_yield:
        law, highest = random_yield.law.law(), table[:, HIGHEST, system.root]
        if random_yield.kind == "additive":
            highest -= min(law.quantile(_RARE) + random_yield.shift, 0.0)
        else:
            highest /= np.clip(law.quantile(0.01) + random_yield.shift, 0.2, 1.0)
