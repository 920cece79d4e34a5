"""Exact robust plans for two periods, for a batch of states and with no LP solver."""

import numpy as np

from ...envs.arrays import Floats, Ints
from ..numerics.highs import SolveFailed
from .robust_model import RobustModel, gains_of

_MAX_CUTS = 1000
_CHUNK = 2**24  # entries of the dynamic programme's table, over a batch of envs


def plan_two_periods(model: RobustModel, positions: Floats, stock: Floats) -> Floats:
    """The optimal B, (2, envs): Benders' method, with both of its problems solved directly."""
    size = max(_CHUNK // len(positions) ** 2, 1)
    parts = [slice(start, start + size) for start in range(0, len(stock), size)]
    return np.hstack([_plan(model, positions[:, part], stock[part]) for part in parts])


def _plan(model: RobustModel, positions: Floats, stock: Floats) -> Floats:
    backorders = np.zeros((2, len(stock)))
    envs = np.arange(len(stock))
    # A cut (a_1, a_2, b) says a_1 B_1 + a_2 B_2 >= b. The first two keep B from being negative.
    cuts = np.eye(2, 3)[..., None].repeat(len(stock), axis=2)
    slack = model.slack(positions, stock)
    for _ in range(_MAX_CUTS):
        needs = model.needs(backorders[:, envs], positions[:, envs])
        first, gains = gains_of(needs)
        added, last = _worst_case(model, gains[0])
        excess, slopes = first + added - stock[envs], model.slopes(last, needs)
        cut = np.vstack([slopes, excess + (slopes * backorders[:, envs]).sum(axis=0)])
        violated = excess > slack[envs]
        if not violated.any():
            return backorders
        envs, cuts, cut = envs[violated], cuts[..., violated], cut[:, violated]
        cut /= cut[:2].sum(axis=0)
        backorders[:, envs] = _best_on(cut, cuts, model.costs)
        cuts = np.concatenate([cuts, cut[None]])
    raise SolveFailed(f"{_MAX_CUTS} cuts did not settle it")


def _best_on(cut: Floats, cuts: Floats, costs: Floats) -> Floats:
    """The master's new optimum. It lies on the new cut: go along that until an old one blocks."""
    point = cut[:2] * cut[2] / (cut[:2] ** 2).sum(axis=0)
    direction = np.array([cut[1], -cut[0]])
    direction *= np.where(costs @ direction > 0, -1.0, 1.0)
    room = (cuts[:, :2] * point).sum(axis=1) - cuts[:, 2]
    closing = -(cuts[:, :2] * direction).sum(axis=1)
    steps = np.divide(room, closing, out=np.full_like(room, np.inf), where=closing > 1e-13)
    return np.asarray(np.maximum(point + steps.min(axis=0) * direction, 0.0))


def _worst_case(model: RobustModel, gains: Floats) -> tuple[Floats, Ints]:
    """The most that second shipments can add, and a 1 for each retailer that then gets one.

    By proposition 19, the j-th largest sd among those chosen meets delta (sqrt j - sqrt (j - 1)).
    """
    shocks = model.delta * np.diff(np.sqrt(np.arange(len(gains) + 1)))
    orders = [group[np.argsort(-model.sd[0, group])] for group in model.members]
    tables = [_by_count(gains[order], np.outer(model.sd[0, order], shocks)) for order in orders]
    extras = _regional_shocks([values for values, _ in tables], model.regional_sd[0], shocks)
    envs = np.arange(gains.shape[1])
    total, last = np.zeros(len(envs)), np.zeros(gains.shape, dtype=np.int64)
    for order, (values, taken), extra in zip(orders, tables, extras, strict=True):
        values = values + np.outer(np.arange(len(values)), extra)
        count = values.argmax(axis=0)
        total += values[count, envs]
        # Retrace the table from the last retailer, to see who makes up the best count.
        for retailer, takes in zip(order[::-1], taken[::-1], strict=True):
            last[retailer] = takes[count, envs]
            count -= last[retailer]
    return total, last


def _by_count(gains: Floats, deviations: Floats) -> tuple[Floats, Ints]:
    """The best sum for each number chosen, and whether each retailer is among the best so far."""
    count, envs = gains.shape
    values = np.full((count + 1, envs), -np.inf)
    values[0] = 0.0
    taken = np.zeros((count, count + 1, envs), dtype=np.int8)
    for i in range(count):
        joined = values[: i + 1] + gains[i] + deviations[i, : i + 1, None]
        taken[i, 1 : i + 2] = joined > values[1 : i + 2]
        np.maximum(joined, values[1 : i + 2], out=values[1 : i + 2])
    return values, taken


def _regional_shocks(values: list[Floats], sds: Floats, shocks: Floats) -> Floats:
    """Each region's worst extra demand per retailer, (regions, envs).

    The regions share out the same falling shocks, and who gets which is an assignment problem.
    """
    extras = np.zeros((len(sds), values[0].shape[1]))
    if sds.any():
        from scipy.optimize import linear_sum_assignment

        offers = np.outer(sds, shocks[: len(sds)])
        totals = np.array(
            [
                (table[:, None] + np.outer(np.arange(len(table)), offer)[..., None]).max(axis=0)
                for table, offer in zip(values, offers, strict=True)
            ]
        )
        for env in range(extras.shape[1]):
            extras[:, env] = offers[linear_sum_assignment(totals[..., env], maximize=True)]
    return extras
