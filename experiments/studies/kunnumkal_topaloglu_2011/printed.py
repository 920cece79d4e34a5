"""The paper's figures, for the columns that stand beside ours."""

from ..published import read_csv, row_with, rows_with
from .contest import METHODS


def printed_figures(profile: str, measure: str) -> list[dict[str, float]]:
    """The costs or bounds by method, for each of the paper's own instances of a profile."""
    keys = {"profile": profile, "measure": measure}
    rows = rows_with(read_csv(__package__, "tables-1-2.csv"), keys)
    return [{method: row[method] for method in METHODS} for row in rows]


def printed_lead(parameter: str, value: float, profile: str, measure: str, method: str) -> float:
    """The mean percent by which randomized-lp was better than `method` in one variation."""
    keys = {"parameter": parameter, "value": value, "profile": profile}
    return float(row_with(read_csv(__package__, "tables-3-14.csv"), keys)[f"{measure} {method}"])
