"""Budgets of uncertainty (Gamma): checking them, choosing them, and the deviations they allow."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ....envs import InputError, System
from ....envs.arrays import Floats
from ....envs.dynamics.layout import layout_of
from ....envs.validation import check_keys, each, numbers
from ...solvers import Unsolvable
from .window import Window

_SLACK = 1e-9
_GAP = 1e-4  # the share of its objective within which algorithm 5.2 must be shown optimal
_MEMORIES = (20, 100)  # L-BFGS-B's, on the first try and on the second


def read_budgets(system: System, value: Any) -> Floats:
    """The `budgets` setting as an array, (leaves, periods)."""

    def read(given: Any, field: str) -> Floats:
        budgets = np.array(numbers(given, field=field))
        if len(budgets) != (system.horizon or len(budgets)) or not len(budgets):
            wanted = f"{system.horizon}: one per period" if system.horizon else "one per period"
            raise InputError(f"has {len(budgets)} values; give {wanted}", field)
        for k, (before, budget) in enumerate(zip([0.0, *budgets], budgets, strict=False)):
            if budget < before - _SLACK:
                problem = f"falls from {before:g} to {budget:g}; a budget covers all periods so far"
                raise InputError(f"{problem}, so give {before:g} or more", f"{field}[{k}]")
            if budget > before + 1 + _SLACK:
                problem = f"rises from {before:g} to {budget:g}; a period adds at most 1"
                raise InputError(f"{problem}, so give {before + 1:g} or less", f"{field}[{k}]")
        return budgets

    return _per_leaf(system, value, "budgets", read)


def read_half_width(system: System, value: Any) -> Floats:
    """The `half_width` setting as an array, (leaves, periods), with one period if continuing."""
    periods = system.horizon or 1
    return _per_leaf(system, value, "half_width", lambda v, key: each(v, periods, "period", key))


def _per_leaf(system: System, value: Any, field: str, read: Callable[[Any, str], Floats]) -> Floats:
    names = [system.nodes[leaf].name for leaf in system.leaves]
    if not isinstance(value, Mapping):
        return np.tile(read(value, field), (len(names), 1))
    check_keys(value, names, field)
    if missing := [name for name in names if name not in value]:
        raise InputError("is missing; give every node that has demand", f"{field}.{missing[0]}")
    rows = [read(value[name], f"{field}.{name}") for name in names]
    if len({len(row) for row in rows}) > 1:
        raise InputError("must have as many values for each node", field)
    return np.array(rows)


def worst_deviation(half_width: Floats, budgets: Floats) -> Floats:
    """How far each leaf's demand, summed up to each period, may be from its mean (A).

    This solves problem 13: the budget goes to the widest intervals first.
    """
    deviation = half_width[:, :1] * budgets
    for leaf in np.flatnonzero(np.ptp(half_width, axis=1)):
        for k, budget in enumerate(budgets[leaf]):
            widest_first = np.sort(half_width[leaf, : k + 1])[::-1]
            deviation[leaf, k] = widest_first @ np.clip(budget - np.arange(k + 1), 0.0, 1.0)
    return deviation


def best_budgets(window: Window, half_width: Floats) -> Floats:
    """Algorithm 5.2: the budgets whose plan has the least bound on its expected cost.

    The bound holds for every law with the window's means and variances. It is convex, and the
    budgets' steps lie in [0, 1], so its gradient shows how far from optimal an answer can be.
    """
    from scipy.optimize import Bounds, minimize

    system, exposure, tilt = window.system, window.exposure, window.tilt
    width = half_width.cumsum(axis=1) / np.arange(1, window.periods + 1)
    mean = exposure @ window.mean.cumsum(axis=1)
    variance = exposure @ window.variance.cumsum(axis=1)
    # A trace of variance rounds off the bound's corner where demand is certain.
    variance += (1e-4 * (exposure @ width)) ** 2
    # Without echelon costs a leaf's safety stock is also bought by every node above it.
    carry = window.carry if system.echelon_costs else layout_of(system).echelons.T @ window.carry
    overage, both = window.holding + carry, window.holding + window.shortage
    reach = np.sqrt(variance) + np.abs(tilt) * (exposure @ width)
    scale = float(np.sum((both + np.abs(carry)) * reach)) or 1.0

    def bound(steps: Floats) -> tuple[float, Floats]:
        safety = tilt * (exposure @ (width * steps.reshape(width.shape).cumsum(axis=1)))
        short, slope = worst_shortage(safety, mean, variance)
        by_budget = width * (exposure.T @ (tilt * (overage + both * slope)))
        by_step = by_budget[:, ::-1].cumsum(axis=1)[:, ::-1]
        return float(np.sum(overage * safety + both * short)) / scale, by_step.ravel() / scale

    # Equation 44, which is the answer for one stage with no purchase cost, is the first guess.
    room = width * np.sqrt(1 - tilt[list(system.leaves)] ** 2)
    guess = np.sqrt(window.variance.cumsum(axis=1)) / np.maximum(room, 1e-100)
    guess = np.minimum(guess, np.arange(1, window.periods + 1))
    steps = np.clip(np.diff(guess, axis=1, prepend=0.0), 0.0, 1.0).ravel()
    for memory in _MEMORIES:
        options = {"maxcor": memory, "ftol": 1e-15, "gtol": 1e-10, "maxiter": 5000, "maxls": 50}
        result = minimize(
            bound, steps, jac=True, method="L-BFGS-B", bounds=Bounds(0, 1), options=options
        )
        steps, gradient = result.x, bound(result.x)[1]
        if gradient @ (steps - (gradient < 0)) <= _GAP:
            return np.asarray(steps.reshape(width.shape).cumsum(axis=1))
    raise Unsolvable(f"could not be chosen ({result.message}); give them yourself", "budgets")


def worst_shortage(safety: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Lemma 5.1: the most that E (D - mean - safety)+ can be for D >= 0, and its slope."""
    root = np.maximum(np.sqrt(variance + safety**2), 1e-100)
    share = mean**2 / np.maximum(mean**2 + variance, 1e-200)
    curved = 2 * mean * safety >= variance - mean**2
    return (
        np.where(curved, (root - safety) / 2, mean * (1 - share) - safety * share),
        np.where(curved, (safety / root - 1) / 2, -share),
    )
