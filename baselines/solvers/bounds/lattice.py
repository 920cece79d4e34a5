"""The retailers' demand on multiples of one step, with a limit on what that can add to a cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....envs import Law, System
from ....envs.arrays import Floats

_TAIL = 1e-11  # the mass cut from each end of a law
_POINTS_PER_SD, _ROUGH_POINTS_PER_SD = 64, 4
_RETAILER_CELLS, _WAREHOUSE_CELLS = 2**15, 2**19
MAX_CELLS = 10**7  # in a table over all periods and retailers
_SHORTEST_FOR_FFT = 500


@dataclass(frozen=True, eq=False)
class Mass:
    """A law on the lattice.

    Attributes:
        first: The lowest value, in steps.
        probabilities: Of that value and those that follow.
        mean: The mean, in units.
        error: The most by which its loss function exceeds that of the law that it stands for.
    """

    first: int
    probabilities: Floats
    mean: float
    error: float

    @property
    def end(self) -> int:
        """One more than the highest value, in steps."""
        return self.first + len(self.probabilities)


NOTHING = Mass(0, np.ones(1), 0.0, 0.0)


class Lattice:
    """The demand of a system's retailers, alone or summed. Retailers count from 0.

    Args:
        system: A warehouse system with independent demand.
        rough: Whether a few points to a standard deviation will do.
    """

    def __init__(self, system: System, rough: bool = False) -> None:
        self._periods = system.horizon or 1
        laws = [
            [d.law(t) for t in range(self._periods)] if d.lists() else [d.law()] * self._periods
            for d in system.demands
        ]
        distinct = dict.fromkeys(law for row in laws for law in row)
        self.step = _step(system, list(distinct), rough)
        masses = {law: _spread(law, self.step) for law in distinct}
        self._masses = [[masses[law] for law in row] for row in laws]
        self._sums: dict[tuple[Mass, ...], Mass] = {}
        self._pooled = [self._sum(column) for column in zip(*self._masses, strict=True)]

    def own(self, retailer: int, start: int, periods: int = 1) -> Mass:
        """One retailer's demand over `periods` periods from `start`."""
        return self._window(self._masses[retailer], start, periods)

    def pooled(self, start: int, periods: int = 1) -> Mass:
        """All retailers' demand over `periods` periods from `start`."""
        return self._window(self._pooled, start, periods)

    def _window(self, masses: list[Mass], start: int, periods: int) -> Mass:
        return self._sum(tuple(masses[t % self._periods] for t in range(start, start + periods)))

    def _sum(self, terms: tuple[Mass, ...]) -> Mass:
        if len(terms) <= 1:
            return terms[0] if terms else NOTHING
        if terms not in self._sums:
            half = 2 ** ((len(terms) - 1).bit_length() - 1)  # so that windows share their parts
            left, right = self._sum(terms[:half]), self._sum(terms[half:])
            mass = np.maximum(convolve(left.probabilities, right.probabilities), 0.0)
            kept = np.flatnonzero((mass.cumsum() > _TAIL) & (mass[::-1].cumsum()[::-1] > _TAIL))
            self._sums[terms] = Mass(
                left.first + right.first + int(kept[0]),
                mass[kept] / mass[kept].sum(),
                left.mean + right.mean,
                left.error + right.error,
            )
        return self._sums[terms]


def convolve(left: Floats, right: Floats) -> Floats:
    """The full convolution, by Fourier transform where that is faster."""
    if min(len(left), len(right)) < _SHORTEST_FOR_FFT:
        return np.convolve(left, right)
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(left, right))


def _step(system: System, laws: Sequence[Law], rough: bool) -> float:
    """A power of two: 1 for whole units, and a share of a typical sd otherwise, if tables fit."""
    retailers, periods = len(system.leaves), system.horizon or 1
    longest = max(system.nodes[i].lead_time for i in system.leaves)
    covered = min(longest + 1, system.horizon or math.inf)  # the periods that a position covers
    mean = max(law.mean for law in laws)
    above = max(law.quantile(1 - _TAIL) - law.mean for law in laws)
    span = covered * mean + math.sqrt(covered) * above  # about the most demand over those
    if span <= 0:
        return 1.0
    pooled_span = retailers * (span + system.nodes[system.root].lead_time * mean)
    cells = min(_RETAILER_CELLS, max(MAX_CELLS / (retailers * periods), 16))
    step = 2.0 ** math.ceil(math.log2(max(span / cells, pooled_span / _WAREHOUSE_CELLS)))
    if rough or not system.whole_units:
        # Certain demand has no sd, and is given a small one.
        spread = max(float(np.mean([law.sd for law in laws])), span / (64 if rough else 256))
        points = _ROUGH_POINTS_PER_SD if rough else _POINTS_PER_SD
        step = max(step, 2.0 ** math.floor(math.log2(spread / points)))
    return max(step, 1.0) if system.whole_units else step


def _spread(law: Law, step: float) -> Mass:
    """`law` with each value split between the lattice points next to it."""
    table = law.on_lattice(step, _TAIL)
    points = np.rint(table.values / step).astype(np.int64)
    error = 0.0
    if not (law.whole_units and step <= 1):
        # Within a cell the excess is concave and 0 at both ends: at most twice that in the middle.
        middles = (np.arange(points[0], points[-1] + 1) + 0.5) * step
        error = 2 * max(float((table.loss(middles) - law.loss(middles)).max()), 0.0)
        error += float(law.loss(points[-1] * step))
    probabilities = np.asarray(np.bincount(points - points[0], table.probabilities), dtype=float)
    return Mass(int(points[0]), probabilities, law.mean, error)
