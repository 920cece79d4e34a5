"""Reading the papers' printed figures, from the files that lie beside each study."""

import csv
import json
from functools import cache
from importlib import resources
from typing import Any


@cache
def read_csv(package: str, name: str) -> list[dict[str, Any]]:
    """The rows of a file, without comment lines and empty cells. Numbers become floats."""
    lines = (line for line in _text(package, name).splitlines() if not line.startswith("#"))
    return [
        {key: _cell(text) for key, text in row.items() if text} for row in csv.DictReader(lines)
    ]


def read_json(package: str, name: str) -> Any:
    """The content of a file."""
    return json.loads(_text(package, name))


def rows_with(rows: list[dict[str, Any]], keys: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows that have these values."""
    return [row for row in rows if keys.items() <= row.items()]


def row_with(rows: list[dict[str, Any]], keys: dict[str, Any]) -> dict[str, Any]:
    """The one row that has these values."""
    (row,) = rows_with(rows, keys)
    return row


def _text(package: str, name: str) -> str:
    return resources.files(package).joinpath(name).read_text(encoding="utf-8")


def _cell(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
