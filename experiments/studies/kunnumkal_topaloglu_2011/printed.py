"""The paper's figures, for the columns that stand beside ours."""

import csv
from functools import cache
from pathlib import Path

from .contest import METHODS


@cache
def _rows(name: str) -> list[dict[str, str]]:
    lines = Path(__file__).with_name(name).read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def printed_figures(profile: str, measure: str) -> list[dict[str, float]]:
    """The costs or bounds by method, for each of the paper's own instances of a profile."""
    return [
        {method: float(row[method]) for method in METHODS}
        for row in _rows("tables-1-2.csv")
        if (row["profile"], row["measure"]) == (profile, measure)
    ]


def printed_lead(parameter: str, value: float, profile: str, measure: str, method: str) -> float:
    """The mean percent by which randomized-lp was better than `method` in one variation."""
    (row,) = (
        row
        for row in _rows("tables-3-14.csv")
        if (row["parameter"], float(row["value"]), row["profile"]) == (parameter, value, profile)
    )
    return float(row[f"{measure} {method}"])
