"""Moving mass from one table of states to the next along stored lists of outcomes."""

from collections.abc import Callable, Iterator

import numpy as np

from ...envs.arrays import Array, Floats, Ints
from ...envs.compiling import compiled
from ...envs.dynamics.outcomes import Branches
from ..numerics.table import NEW_STATE_WORK, Budget, Table, grown, unmarked

Expand = Callable[[Ints, Table], Iterator[tuple[Ints, Branches]]]


class SparseTransitions:
    """A stage with a stored list of outcomes per state, which `expand` gives when first needed."""

    def __init__(self, expand: Expand, budget: Budget) -> None:
        self._expand, self._budget, self._count = expand, budget, 0
        # A state's outcomes lie in a row, and the last is marked by a complemented target.
        self._targets: Array = np.zeros(0, dtype=np.int32)
        self._shares: Floats = np.zeros(0)

    def clear(self) -> None:
        """Forget the outcomes."""
        self._count = 0

    def push(
        self, period: int, mass: Floats, source: Table, target: Table, threshold: float
    ) -> float:
        """Add what `mass` on `source` leads to into `target`, and return the work done."""
        new = unmarked(mass, threshold, source.onward)
        for numbers, (index, share, vectors) in self._expand(new, source):
            self._budget.spend(work=NEW_STATE_WORK * len(index))
            order = np.argsort(index, kind="stable")
            counts = np.bincount(index, minlength=len(numbers))
            ends, targets = np.cumsum(counts), target.add(vectors)[order]
            targets[ends - 1] = ~targets[ends - 1]
            source.onward[numbers] = self._count + ends - counts
            self._append(targets, share[order])
        return _follow(mass, source.onward, self._targets, self._shares, threshold, target.mass)

    def _append(self, targets: Ints, shares: Floats) -> None:
        first, self._count = self._count, self._count + len(targets)
        if self._count > len(self._targets):
            size = 2 * self._count
            self._budget.spend(memory=12 * (size - len(self._targets)))
            self._targets, self._shares = grown(self._targets, size), grown(self._shares, size)
        self._targets[first : self._count], self._shares[first : self._count] = targets, shares


@compiled
def _follow(
    mass: Floats, onward: Array, targets: Array, shares: Floats, threshold: float, out: Floats
) -> float:
    work = len(mass)
    for i in range(len(mass)):
        if mass[i] > threshold:
            k = onward[i]
            while targets[k] >= 0:
                out[targets[k]] += mass[i] * shares[k]
                k, work = k + 1, work + 1
            out[~targets[k]] += mass[i] * shares[k]
    return float(work)
