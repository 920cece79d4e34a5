"""The figures that the thesis prints."""

import csv
from functools import cache
from importlib import resources


@cache
def printed(name: str) -> list[dict[str, float]]:
    """The rows of one of this package's CSV files, without their empty cells."""
    text = resources.files(__package__).joinpath(f"{name}.csv").read_text(encoding="utf-8")
    rows = csv.DictReader(line for line in text.splitlines() if not line.startswith("#"))
    return [{key: float(cell) for key, cell in row.items() if cell} for row in rows]


def printed_row(name: str, keys: dict[str, float]) -> dict[str, float]:
    """The one row that has these values."""
    (row,) = (row for row in printed(name) if keys.items() <= row.items())
    return row
