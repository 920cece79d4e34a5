"""A linear or mixed-integer programme in HiGHS, whose every solve is checked."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.arrays import Array, Floats, Ints

_OPTIONS = {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-8}


class SolveFailed(Exception):
    """A solver ended without an optimum. The caller words that for the user."""

    @property
    def timed_out(self) -> bool:
        """Whether more time might have helped."""
        return "time limit" in str(self).lower()


class Programme:
    """A minimisation that is built by columns and rows, and solved again as it changes.

    Args:
        hints: Options that only save time, and that older versions of HiGHS may lack.
        options: HiGHS's own.
    """

    def __init__(self, hints: Mapping[str, Any] | None = None, **options: Any) -> None:
        import highspy

        self._highspy, self._is_mixed = highspy, False
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (_OPTIONS | options).items():
            self._check(self._highs.setOptionValue(name, value))
        for name, value in (hints or {}).items():
            self._highs.setOptionValue(name, value)

    def load(
        self, matrix: Any, costs: Floats, lower: Floats, upper: Floats, whole: Array | None = None
    ) -> None:
        """Take a CSC matrix whose rows equal 0, and each column's cost, limits and kind."""
        lp = self._highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = costs, lower, upper
        lp.row_lower_ = lp.row_upper_ = np.zeros(matrix.shape[0])
        entries = lp.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        if whole is not None and whole.any():
            kinds, self._is_mixed = self._highspy.HighsVarType, True
            lp.integrality_ = [kinds.kInteger if flag else kinds.kContinuous for flag in whole]
        self._check(self._highs.passModel(lp))

    def copy(self, **options: Any) -> "Programme":
        """The same problem, unsolved, under other options."""
        other = Programme(**options)
        other._is_mixed = self._is_mixed
        self._check(other._highs.passModel(self._highs.getLp()))
        return other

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

    def set_row_limits(self, lower: Floats, upper: Floats) -> None:
        """Change the limits of the first rows."""
        rows = np.arange(len(lower), dtype=np.int32)
        self._check(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        """Change the objective's coefficients of these columns."""
        indices = columns.ravel().astype(np.int32)
        self._check(self._highs.changeColsCost(len(indices), indices, costs.ravel()))

    def set_coefficient(self, row: int, column: int, value: float) -> None:
        """Change one entry of the matrix."""
        self._check(self._highs.changeCoeff(row, column, value))

    def start_from(self, basis: Any) -> None:
        """Forget the last solve. The next starts from `basis`, or with None from nothing."""
        self._check(self._highs.clearSolver())
        if basis is not None:
            self._check(self._highs.setBasis(basis))

    def run(self, deadline: float) -> None:
        """Find the optimum by `deadline`, a `time.monotonic` reading."""
        if (left := deadline - time.monotonic()) <= 0:
            raise SolveFailed("Time limit reached")
        highs = self._highs
        # An LP's limit counts from the first run, and a MILP's from the present one.
        spent = 0.0 if self._is_mixed else highs.getRunTime()
        self._check(highs.setOptionValue("time_limit", spent + left))
        outcome = highs.run()
        if (status := highs.getModelStatus()) != self._highspy.HighsModelStatus.kOptimal:
            raise SolveFailed(highs.modelStatusToString(status))
        self._check(outcome)

    def solve(self, deadline: float) -> Floats:
        """`run`, and return the optimal values of all columns."""
        self.run(deadline)
        return np.array(self._highs.getSolution().col_value)

    @property
    def value(self) -> float:
        """The objective at the last optimum."""
        return float(self._highs.getObjectiveValue())

    @property
    def duals(self) -> Floats:
        """The rows' duals at the last optimum."""
        return np.array(self._highs.getSolution().row_dual)

    @property
    def basis(self) -> Any:
        """An LP's basis at the last optimum, or None."""
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def _check(self, status: object) -> None:
        if status == self._highspy.HighsStatus.kError:
            raise SolveFailed("HiGHS refused the problem's data")
