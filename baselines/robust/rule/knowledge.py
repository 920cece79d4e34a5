"""The settings that say what a robust rule knows of the shocks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....envs import Demand, InputError, TableLaw, streams
from ....envs.arrays import Floats
from ....envs.demand.linear import Linear
from ....envs.validation import MAX_QUANTITY, choice, each, is_list, numbers, whole
from .deviations import deviations_of
from .factors import FactorDemand, Shocks

_SOURCES = ("known", "estimated", "absent")
_DEFAULT_PATHS, _MAX_PATHS, _MAX_LENGTH = 1_000, 100_000, 100_000


class Knowledge:
    """The checked settings `support`, `covariance`, `deviations` and `samples` of `RobustRule`."""

    def __init__(
        self,
        demand: Demand,
        periods: int,
        support: Any,
        covariance: Any,
        deviations: Any,
        samples: Any,
    ) -> None:
        self._demand, self._periods = demand, periods
        self._support = _read(support, "support", periods, _two_sides)
        self._covariance = _read(covariance, "covariance", periods, _covariance)
        self._deviations = _read(deviations, "deviations", periods, _two_sides)
        settings = (self._support, self._covariance, self._deviations)
        self._estimates = any(isinstance(item, str) and item == "estimated" for item in settings)
        if samples is not None and not self._estimates:
            problem = 'has no effect; set support, covariance or deviations to "estimated"'
            raise InputError(problem, "samples")
        self._samples = self._read_samples(_DEFAULT_PATHS if samples is None else samples)

    def shocks(self, true: Shocks, seed: int) -> Shocks:
        """What the rule may assume, given what is `true` of the system's shocks."""
        nothing = np.full((2, self._periods), np.inf)
        sources = {"known": true, "absent": Shocks(nothing, None, nothing)}
        if self._estimates:
            sources["estimated"] = self._estimate(seed)

        def pick(setting: str | Floats, name: str) -> Any:
            return getattr(sources[setting], name) if isinstance(setting, str) else setting

        covariance = pick(self._covariance, "covariance")
        deviations = pick(self._deviations, "deviations")
        if covariance is not None:  # the bounds from deviations hold for independent shocks only
            deviations = np.where(np.count_nonzero(covariance, axis=0) > 1, np.inf, deviations)
        shocks = Shocks(pick(self._support, "support"), covariance, deviations)
        if np.isinf(shocks.sizes).any():
            problem = "is absent, and no support or deviation limits the shocks either; give one"
            raise InputError(problem, "covariance")
        return shocks

    def _read_samples(self, samples: Any) -> int | Floats:
        """A number of paths to draw, or demand as (periods, paths)."""
        if not is_list(samples):
            return whole(samples, 2, _MAX_PATHS, field="samples")
        if _is_table(samples):
            paths = _table(samples, "samples", 0.0).T
        else:
            paths = np.array(numbers(samples, most=_MAX_LENGTH, field="samples"))[:, None]
        if self._demand.lists() and (len(paths) != self._periods or paths.shape[1] < 2):
            problem = f"must list 2 or more paths of {self._periods} periods, as demand varies"
            raise InputError(f"{problem} by period", "samples")
        if paths.size < 2:
            raise InputError("must hold at least 2 demands", "samples")
        return paths

    def _estimate(self, seed: int) -> Shocks:
        paths = self._draw(self._samples, seed) if isinstance(self._samples, int) else self._samples
        rows = _shocks_behind(self._demand, paths)
        pooled = not self._demand.lists()
        figures = np.array([_describe(row) for row in ([rows.ravel()] if pooled else rows)]).T
        below, above, variance, backward, forward = np.broadcast_to(figures, (5, self._periods))
        return Shocks(np.array([below, above]), np.diag(variance), np.array([backward, forward]))

    def _draw(self, paths: int, seed: int) -> Floats:
        keys = streams.draw_keys(streams.derive_seed(seed, "estimation"), paths)
        signals = np.zeros((self._periods + 1, len(self._demand.signal_labels), paths))
        signals[0] = np.array(self._demand.initial_signals())[:, None]
        uniforms = streams.uniforms(keys, streams.DEMAND, 0, self._periods)
        return self._demand.sample(0, uniforms, signals)


def _shocks_behind(demand: Demand, paths: Floats) -> Floats:
    """The one-period forecast errors along `paths` of demand; both are (periods, paths)."""
    if not isinstance(demand, Linear):
        periods = len(paths) if demand.lists() else 1
        return paths - FactorDemand.of(demand, periods).means[:, None]
    shocks = np.empty_like(paths)
    signals = np.array(demand.initial_signals())[:, None].repeat(paths.shape[1], axis=1)
    for t, observed in enumerate(paths):
        shocks[t] = observed - signals[0]
        if not abs(shocks[t]).max() <= MAX_QUANTITY:
            raise InputError("imply ever larger shocks under this demand model", "samples")
        signals = demand.advance(t, signals, shocks[t])
    return shocks


def _describe(shocks: Floats) -> tuple[float, ...]:
    """Support, variance and deviations of a sample, all about its own mean."""
    values, counts = np.unique(shocks, return_counts=True)
    if len(values) == 1:
        return (0.0,) * 5
    law = TableLaw(values - values[0], counts)
    return law.mean, law.values[-1] - law.mean, law.variance, *deviations_of(law)


def _read(
    value: Any, field: str, periods: int, given: Callable[[Any, str, int], Floats]
) -> str | Floats:
    """One of `_SOURCES`, or the figures that `given` reads."""
    if isinstance(value, bool):
        return "known" if value else "absent"
    if isinstance(value, str):
        return choice("source", value, _SOURCES, field)
    return given(value, field, periods)


def _two_sides(value: Any, field: str, periods: int) -> Floats:
    """One size, or [downward, upward], each one size or one per period."""
    if is_list(value) and len(value) != 2:
        raise InputError("must be a number, or two entries: downward, then upward", field)
    sides = value if is_list(value) else [value, value]
    return np.array([each(side, periods, "period", field, high=np.inf) for side in sides])


def _is_table(value: Any) -> bool:
    return is_list(value) and len(value) > 0 and is_list(next(iter(value)))


def _table(rows: Any, field: str, low: float) -> Floats:
    checked = [numbers(row, low, _MAX_LENGTH, field=f"{field}[{i}]") for i, row in enumerate(rows)]
    if len({len(row) for row in checked}) > 1:
        raise InputError("has rows of different lengths; make them equal", field)
    return np.array(checked)


def _covariance(value: Any, field: str, periods: int) -> Floats:
    """One variance, one per period, or the whole matrix."""
    if not _is_table(value):
        return np.diag(each(value, periods, "period", field))
    matrix = _table(value, field, -MAX_QUANTITY)
    if matrix.shape != (periods, periods):
        problem = f"is {len(matrix)} by {matrix.shape[1]}; give {periods} by {periods}"
        raise InputError(f"{problem}: a row and a column per period", field)
    noise = 1e-9 * abs(matrix).max()
    if abs(matrix - matrix.T).max() > noise:
        raise InputError("is not symmetric; make entry [i][j] equal to [j][i]", field)
    if (least := np.linalg.eigvalsh(matrix).min()) < -noise or np.diag(matrix).min() < 0:
        problem = f"is not positive semi-definite (its least eigenvalue is {least:.4g})"
        raise InputError(f"{problem}; raise the variances, or shrink the other entries", field)
    return (matrix + matrix.T) / 2
