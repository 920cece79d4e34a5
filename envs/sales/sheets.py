"""A CSV or TSV file, a workbook, a DataFrame or an array as a header and rows of text."""

import csv
import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..text import decode, read_bytes
from ..validation import InputError, shown, unknown
from .options import Reading

MAX_BYTES, MAX_ROWS = 200_000_000, 5_000_000
_SEARCHED = 60  # rows in which the header is looked for
_DELIMITERS = ";\t,|"

Numbered = tuple[int, Sequence[str]]  # a row, with its number as the user's editor shows it


@dataclass
class Sheet:
    """A table whose rows are read once, as they are needed.

    Attributes:
        names: The header.
        sample: The first rows below it, which `rows` has too.
        point_is_decimal: Whether 1.234 is certain to be a little over one.
    """

    names: list[str]
    sample: list[Sequence[str]]
    rows: Iterator[Numbered]
    point_is_decimal: bool

    def find(self, name: str | None) -> int | None:
        """The column with this name, ignoring letter case and spacing."""
        found = [i for i, own in enumerate(self.names) if name and folded(own) == folded(name)]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; rename all but one")
        return found[0] if found else None

    def require(self, name: str, field: str) -> int:
        """The column with this name, which must exist."""
        if (index := self.find(name)) is None:
            raise InputError(f"there is no column {shown(name)}; {listing(self.names)}", field)
        return index


def listing(names: Iterable[str], what: str = "columns") -> str:
    """The names that exist, for a message."""
    named = [shown(name.strip()) for name in names if name.strip()]
    return f"the {what} are {', '.join(named[:60])}" + f" and {len(named) - 60} more" * (
        len(named) > 60
    )


def folded(name: str) -> str:
    """A name without what people vary: letter case, spacing, and the form of accents."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("_", " ")
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())


def open_file(path: Path, reading: Reading) -> Sheet:
    """The table in a file, whatever the file is called."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK\3\4"):
        return _workbook(data, reading)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted workbook; save it as xlsx or CSV")
    text = decode(data, reading.encoding, fallback="cp1252")
    if "\0" in text[:10_000]:
        raise InputError("is not a text file or an xlsx workbook; save it as one")
    if text.count("\n") > MAX_ROWS + _SEARCHED:
        raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
    start = text[:200_000]
    declared = start[4] if start[:4].lower() == "sep=" and start[5:6] == "\n" else None
    candidates = reading.delimiter or declared or _DELIMITERS
    delimiter = max(candidates, key=lambda mark: _fit(start, mark, reading))
    return _below_header(
        _lines(text, delimiter), reading, point_is_decimal=delimiter != ";" or ";" not in start
    )


def _lines(text: str, delimiter: str, strict: bool = True) -> Iterator[Numbered]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    number = 0
    try:
        for row in reader:
            # An unclosed quote swallows the rows below it, and they must not vanish.
            if (
                strict
                and reader.line_num > number + 1
                and any(c.count(delimiter) > len(row) - 2 > -1 and "\n" in c for c in row)
            ):
                raise InputError(
                    f"row {number + 1} opens a quote that runs over other rows; close it"
                )
            yield number + 1, row
            number = reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(f"row {number + 1} is not valid CSV: {error}") from None


def _fit(text: str, delimiter: str, reading: Reading) -> tuple[bool, bool, int]:
    """How well a delimiter splits the start of a file."""
    rows = [row for _, row in islice(_lines(text, delimiter, strict=False), _SEARCHED)]
    if (index := _header_index(rows, reading)) is None:
        return False, False, 0
    header = rows[index]
    even = sum(len(row) == len(header) for row in rows[index:])
    return _names_wanted(header, reading), len(header) > 1, even


def _names_wanted(row: Sequence[str], reading: Reading) -> bool:
    wanted = {folded(name) for name in (reading.column, reading.quantity_column) if name}
    return any(folded(cell) in wanted for cell in row)


def _header_index(rows: list[Sequence[str]], reading: Reading) -> int | None:
    """The first row that has names only, and is as wide as most. A title above it is narrower."""
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(widths):
        return None
    usual = int(np.median([width for width in widths if width]))
    wide = [i for i, width in enumerate(widths) if width >= max(min(usual, 2), usual - 1, 1)]
    worded = [i for i in wide if not any(cell.strip()[:1].isdigit() for cell in rows[i])]
    named = [i for i in wide if _names_wanted(rows[i], reading)]
    # In a long table the item's name stands in rows of data, which are no header.
    best = [i for i in named if i in worded] or [i for i in worded if i + 1 not in worded] or wide
    return named[0] if named and named[0] <= best[0] and len(named) == 1 else best[0]


def _below_header(rows: Iterator[Numbered], reading: Reading, point_is_decimal: bool) -> Sheet:
    head = list(islice(rows, _SEARCHED))
    if (index := _header_index([row for _, row in head], reading)) is None:
        raise InputError("is empty")
    below = head[index + 1 :]
    for number, row in head[:index]:
        if len(row) == len(head[index][1]) > 1 and all(cell.strip()[:1].isdigit() for cell in row):
            raise InputError(f"row {number} holds data above the header; move the header up")
    return Sheet(
        list(head[index][1]), [row for _, row in below], chain(below, rows), point_is_decimal
    )


def _workbook(data: bytes, reading: Reading) -> Sheet:
    import openpyxl

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 5 * MAX_BYTES
        ):
            raise InputError(f"unpacks to more than the limit of {5 * MAX_BYTES // 10**6} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not concern us
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # a damaged archive shows as any of many errors
        raise InputError(f"is not a readable xlsx workbook ({error}); save it again") from None
    tabs = {folded(tab.title): tab for tab in book.worksheets}
    if reading.sheet is not None and folded(reading.sheet) not in tabs:
        raise unknown("sheet", reading.sheet, book.sheetnames, "sheet")
    sheets = []
    for tab in [tabs[folded(reading.sheet)]] if reading.sheet else tabs.values():
        tab.reset_dimensions()  # some programs write them wrongly
        cells = ([_text(value) for value in row] for row in tab.iter_rows(values_only=True))
        with suppress(InputError):
            sheets.append(_below_header(enumerate(cells, 1), reading, point_is_decimal=True))
    named = [sheet for sheet in sheets if _names_wanted(sheet.names, reading)]
    if len(named or sheets) != 1:
        raise InputError(
            f"cannot tell which to read; {listing(book.sheetnames, 'sheets')}", "sheet"
        )
    return (named or sheets)[0]


def open_data(data: Any, reading: Reading) -> Sheet:
    """The table in a DataFrame, a Series, a dict of columns or an array. Rows count from 0."""
    import pandas as pd

    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (ValueError, TypeError):
        raise InputError(f"must be a DataFrame or an array, not {shown(data)}") from None
    if len(frame) > MAX_ROWS:
        raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pd.DatetimeIndex) or any(frame.index.names):
        names = [name or "date" for name in frame.index.names]
        frame = frame.reset_index(drop=bool(set(names) & set(frame.columns)), names=names)
    columns = []
    for i in range(frame.shape[1]):
        codes, distinct = pd.factorize(frame.iloc[:, i])
        columns.append(np.array([*map(_text, distinct.tolist()), ""], dtype=object)[codes])
    sample: list[Sequence[str]] = list(
        zip(*(column[:_SEARCHED] for column in columns), strict=True)
    )
    return Sheet(list(map(str, frame.columns)), sample, enumerate(zip(*columns, strict=True)), True)


def _text(value: Any) -> str:
    if isinstance(value, float) and len(repr(value).partition(".")[2]) == 3:
        return f"{value!r}0"  # so that it cannot be taken for a thousand
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
