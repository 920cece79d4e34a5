"""A linear or mixed-integer programme in HiGHS, whose every solve is checked."""

import time

import numpy as np
from numpy.typing import ArrayLike

from ...envs.arrays import Floats, Ints
from .robust_model import PlanFailed


class Programme:
    """A minimisation that is built by columns and rows, and solved again as it changes."""

    def __init__(self) -> None:
        import highspy

        self._highspy, self._is_mixed = highspy, False
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._check(self._highs.setOptionValue("output_flag", False))
        for name, value in (("mip_rel_gap", 0.0), ("mip_abs_gap", 1e-8)):
            self._check(self._highs.setOptionValue(name, value))

    def columns(
        self, shape: tuple[int, ...], low: float, high: float, *, whole: bool = False
    ) -> Ints:
        """Add variables, and return their indices in this shape."""
        first, count = self._highs.getNumCol(), int(np.prod(shape))
        self._check(self._highs.addVars(count, np.full(count, low), np.full(count, high)))
        indices = np.arange(first, first + count)
        if whole:
            self._is_mixed = True
            kinds = np.ones(count, dtype=np.uint8)
            self._check(self._highs.changeColsIntegrality(count, indices.astype(np.int32), kinds))
        return indices.reshape(shape)

    def at_most(self, columns: ArrayLike, coefficients: ArrayLike, limit: float) -> None:
        """Add the row `coefficients @ columns <= limit`."""
        indices, values = np.asarray(columns, dtype=np.int32), np.asarray(coefficients, dtype=float)
        self._check(self._highs.addRow(-np.inf, limit, len(indices), indices, values))

    def drop_rows(self) -> None:
        """Remove every row."""
        count = self._highs.getNumRow()
        self._check(self._highs.deleteRows(count, np.arange(count, dtype=np.int32)))

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        """Change the objective's coefficients of these columns."""
        indices = columns.ravel().astype(np.int32)
        self._check(self._highs.changeColsCost(len(indices), indices, costs.ravel()))

    def solve(self, deadline: float) -> Floats:
        """The optimal values of all columns. `deadline` is a `time.monotonic` reading."""
        if (left := deadline - time.monotonic()) <= 0:
            raise PlanFailed("Time limit reached")
        highs = self._highs
        # An LP's limit counts from the first run, and a MILP's from the present one.
        spent = 0.0 if self._is_mixed else highs.getRunTime()
        self._check(highs.setOptionValue("time_limit", spent + left))
        highs.run()
        if (status := highs.getModelStatus()) != self._highspy.HighsModelStatus.kOptimal:
            raise PlanFailed(highs.modelStatusToString(status))
        return np.array(highs.getSolution().col_value)

    def _check(self, status: object) -> None:
        if status == self._highspy.HighsStatus.kError:
            raise PlanFailed("HiGHS refused the problem's data")
