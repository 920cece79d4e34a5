"""A CSV or TSV file, or else a workbook, as a sheet."""

import csv
import io
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ..text import decode, read_bytes
from ..validation import InputError
from .headers import evidence, header_index
from .options import Reading
from .sheets import MAX_BYTES, SEARCHED_ROWS, Numbered, Sheet, below_header, check_rows
from .workbooks import open_workbook

_DELIMITERS = ";\t,|"
_ZIP, _OLD_OFFICE = b"PK\3\4", b"\xd0\xcf\x11\xe0"  # how such files start


def open_file(path: Path, reading: Reading) -> Sheet:
    """The table in a file, whatever the file is called."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_ZIP):
        return open_workbook(data, reading)
    if data.startswith(_OLD_OFFICE):
        raise InputError("is an old or encrypted workbook; save it as xlsx or CSV")
    text = decode(data, reading.encoding, fallback="cp1252")
    if "\0" in text[:10_000]:
        raise InputError("is not a text file or an xlsx workbook; save it as one")
    check_rows(text.count("\n") - SEARCHED_ROWS)
    start = text[:200_000]
    declared = start[4] if start[:4].lower() == "sep=" and start[5:6] == "\n" else None
    candidates = reading.delimiter or declared or _DELIMITERS
    delimiter = max(candidates, key=lambda mark: _fit(start, mark, reading))
    # Where commas part the cells, or nothing does, numbers cannot be in a comma-decimal style.
    plain = delimiter == "," or delimiter not in start
    return below_header(_lines(text, delimiter), reading, point_is_decimal=plain)


def _lines(text: str, delimiter: str, strict: bool = True) -> Iterator[Numbered]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    number = 0
    try:
        for row in reader:
            spans_lines = reader.line_num > number + 1
            if strict and spans_lines and _swallows_rows(row, delimiter):
                raise InputError(
                    f"row {number + 1} opens a quote that runs over other rows; close it"
                )
            yield number + 1, row
            number = reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(f"row {number + 1} is not valid CSV: {error}") from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell holds a line break and a row's worth of delimiters, as after an open quote."""
    marks = len(row) - 1
    return marks > 0 and any("\n" in cell and cell.count(delimiter) >= marks for cell in row)


def _fit(text: str, delimiter: str, reading: Reading) -> tuple[int, bool, int]:
    """How well a delimiter splits the start of a file."""
    rows = [row for _, row in islice(_lines(text, delimiter, strict=False), SEARCHED_ROWS)]
    if (index := header_index(rows, reading)) is None:
        return -1, False, 0
    header = rows[index]
    even = sum(len(row) == len(header) for row in rows[index:])
    return evidence(header, reading), len(header) > 1, even
