"""Theorem 1 of See (2009), the bound pi(y0, y) on E (y0 + y z)+, in its dual form.

E (y0 + y z)+ is s y0 + u y for the event A = {y0 + y z > 0}, with s = P(A) and u = E[z; A]. Each
of the theorem's five bounds limits which pairs (s, u) an event can have:

- support, on A and off it: u / s and -u / (1 - s) are in the support;
- covariance C: u' C^-1 u <= s (1 - s);
- deviations, on A and off it: |u| <= g(s) and |-u| <= g(1 - s), with g(s) = s sqrt(-2 ln s), where
  the norm divides each entry by its forward or backward deviation, according to its sign.

pi is the most that s y0 + u y can be within all five. This needs one vector of variables where the
theorem's own form needs five. g is replaced by tangents, which can only raise the bound.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ....envs.arrays import Floats
from .factors import Shocks

# The tangents touch g at s = exp(-k^2 / 2) for these k. In the body, a known covariance is tighter.
_BODY, _TAIL = np.linspace(0.05, 1.55, 31), np.geomspace(1.6, 5.0, 48)
_PAST_HALF = 1.1  # tangents for a smaller k touch above s = 1/2, where min(s, 1 - s) never is
_ALIKE = 1e-6  # sizes this close are taken as equal, which halves the program


@dataclass(frozen=True)
class Region:
    """The points v = (s, u, auxiliaries) for which `offsets + matrix @ v` lies in `cones`."""

    matrix: sparse.coo_array
    offsets: Floats
    cones: list[Any]


class _Builder:
    """Affine expressions are rows: a constant, then s, u and the auxiliary variables."""

    def __init__(self, count: int) -> None:
        self._basis = np.eye(4 * count + 6)  # enough for the most variables that `events` makes
        self._used = 0
        (self.one, self.s), self.u = self.new(2), self.new(count)
        self._equal: list[Floats] = []
        self._positive: list[Floats] = []
        self._norms: list[Floats] = []

    def new(self, count: int) -> Floats:
        self._used += count
        return self._basis[self._used - count : self._used]

    def equal(self, left: Floats, right: Floats) -> None:
        self._equal.extend(left - right)

    def at_most(self, left: Floats, right: Floats) -> None:
        self._positive.extend(np.atleast_2d(right - left))

    def within(self, entries: Floats, limits: Floats, factor: Floats) -> None:
        """entries <= limits * factor, where the limits are finite."""
        finite = np.isfinite(limits)
        self.at_most(entries[finite], np.outer(limits[finite], factor))

    def norm_at_most(self, entries: Floats, radius: Floats) -> None:
        self._norms.append(np.vstack([radius, entries]))

    def region(self) -> Region:
        rows = np.vstack([*self._equal, *self._positive, *self._norms])[:, : self._used]
        cones = [clarabel.ZeroConeT(len(self._equal))] * bool(self._equal)
        cones.append(clarabel.NonnegativeConeT(len(self._positive)))
        cones += [clarabel.SecondOrderConeT(len(norm)) for norm in self._norms]
        return Region(sparse.coo_array(rows[:, 1:]), rows[:, 0].copy(), cones)


def support_cone(shocks: Shocks, count: int) -> Region:
    """Multiples (s, s z) of points of the support: s y0 + u y <= 0 on it means y0 + y z <= 0."""
    rows, (below, above) = _Builder(count), shocks.support[:, :count]
    rows.at_most(0 * rows.s, rows.s)
    rows.within(rows.u, above, rows.s)
    rows.within(-rows.u, below, rows.s)
    return rows.region()


def events(shocks: Shocks, count: int) -> Region:
    """The pairs (s, u) that an event can have, for the first `count` shocks."""
    rows = _Builder(count)
    one, s = rows.one, rows.s
    (rarer,) = rows.new(1)  # min(s, 1 - s), at the optimum
    rows.at_most(0 * s, rarer)
    rows.at_most(rarer, np.array([s, one - s]))
    if count == 0:
        return rows.region()

    _limit_by_support(rows, shocks.support[:, :count], rarer)
    whitened = _limit_by_deviations(rows, shocks.deviations[:, :count], shocks.sd[:count], rarer)
    if shocks.covariance is not None:
        if whitened is None:
            whitened = _whiten(rows, shocks.covariance[:count, :count])
        # The same as |whitened|^2 <= s (1 - s).
        rows.norm_at_most(np.vstack([s - one / 2, whitened]), one / 2)
    return rows.region()


def _limit_by_support(rows: _Builder, support: Floats, rarer: Floats) -> None:
    (below, above), both_ways = support, np.vstack([rows.u, -rows.u])
    if _alike(below, above):
        rows.within(both_ways, np.tile(support.max(axis=0), 2), rarer)
    else:
        rows.within(both_ways, np.concatenate([above, below]), rows.s)
        rows.within(both_ways, np.concatenate([below, above]), rows.one - rows.s)


def _limit_by_deviations(
    rows: _Builder, deviations: Floats, sd: Floats, rarer: Floats
) -> Floats | None:
    """Where the deviations are the sds, returns a radius that can stand for `_whiten`'s entries."""
    backward, forward = deviations
    known = np.isfinite(deviations).any(axis=0)
    if not known.any():
        return None
    u = rows.u[known]
    touching = _TAIL if (deviations >= sd * (1 - _ALIKE)).all() else np.concatenate([_BODY, _TAIL])
    if _alike(backward, forward):
        scaled = u / deviations.max(axis=0)[known, None]
        radius = _limit_tail(rows, scaled, rarer, touching[touching > _PAST_HALF])
        return radius[None] if known.all() and _alike(forward, sd) else None
    for signed, probability in ((u, rows.s), (-u, rows.one - rows.s)):
        sizes = rows.new(known.sum())
        rows.at_most(signed / forward[known, None], sizes)
        rows.at_most(-signed / backward[known, None], sizes)
        _limit_tail(rows, sizes, probability, touching)
    return None


def _limit_tail(rows: _Builder, entries: Floats, probability: Floats, touching: Floats) -> Floats:
    """|entries| <= radius <= g(probability), by tangents. Returns the radius."""
    (radius,) = rows.new(1)
    heights, slopes = np.exp(-(touching**2) / 2) / touching, touching - 1 / touching
    rows.at_most(radius, np.outer(heights, rows.one) + np.outer(slopes, probability))
    rows.norm_at_most(entries, radius)
    return np.asarray(radius)


def _whiten(rows: _Builder, covariance: Floats) -> Floats:
    """Entries whose squared norm is u' C^-1 u. A singular C confines u to its range."""
    variances = np.diag(covariance)
    if np.count_nonzero(covariance) == len(variances):
        return np.asarray(rows.u / np.sqrt(variances)[:, None])
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10 * values.max()
    whitened = rows.new(kept.sum())
    rows.equal(rows.u, vectors[:, kept] * np.sqrt(values[kept]) @ whitened)
    return whitened


def _alike(left: Floats, right: Floats) -> bool:
    return bool(np.allclose(left, right, rtol=_ALIKE, atol=0))
