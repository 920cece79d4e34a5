"""A CSV or TSV file, a workbook, a DataFrame or an array as a header and rows of text."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..text import decode, read_bytes
from ..validation import InputError, shown, unknown
from .cells import looks_like_date, looks_like_number
from .headers import evidence, folded, header_index, listing, width_of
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
        skips_blank_rows: False where a blank row is missing data, not layout.
    """

    names: list[str]
    sample: list[Sequence[str]]
    rows: Iterator[Numbered]
    point_is_decimal: bool
    skips_blank_rows: bool = True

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
    # Where commas part the cells, or nothing does, numbers cannot be in a comma-decimal style.
    plain = delimiter == "," or delimiter not in start
    return _below_header(_lines(text, delimiter), reading, point_is_decimal=plain)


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


def _fit(text: str, delimiter: str, reading: Reading) -> tuple[int, bool, int]:
    """How well a delimiter splits the start of a file."""
    rows = [row for _, row in islice(_lines(text, delimiter, strict=False), _SEARCHED)]
    if (index := header_index(rows, reading)) is None:
        return -1, False, 0
    header = rows[index]
    even = sum(len(row) == len(header) for row in rows[index:])
    return evidence(header, reading), len(header) > 1, even


def _below_header(rows: Iterator[Numbered], reading: Reading, point_is_decimal: bool) -> Sheet:
    head = list(islice(rows, _SEARCHED))
    if (index := header_index([row for _, row in head], reading)) is None:
        filled = any(width_of(row) for _, row in head)
        raise InputError("has no header; add a row of column names" if filled else "is empty")
    names, below = list(head[index][1]), head[index + 1 :]
    for number, row in head[:index]:
        if width_of(row) >= width_of(names) and any(map(looks_like_number, row)):
            raise InputError(f"row {number} holds data above the header; put the names first")
    return Sheet(names, [row for _, row in below], chain(below, rows), point_is_decimal)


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
        rows = _tab_rows(tab)
        head = list(islice(rows, _SEARCHED))
        with suppress(InputError):  # a sheet of notes or charts
            sheets.append(_below_header(chain(head, rows), reading, point_is_decimal=True))
    best = max((evidence(sheet.names, reading) for sheet in sheets), default=0)
    named = [sheet for sheet in sheets if evidence(sheet.names, reading) == best]
    if len(named) != 1:
        raise InputError(
            f"cannot tell which to read; {listing(book.sheetnames, 'sheets')}", "sheet"
        )
    return named[0]


def _tab_rows(tab: Any) -> Iterator[Numbered]:
    try:
        tab.reset_dimensions()  # some programs write them wrongly
        for number, row in enumerate(tab.iter_rows(values_only=True), 1):
            yield number, [_text(value) for value in row]
    except Exception as error:  # a sheet is parsed only as it is read
        raise InputError(f"sheet {tab.title!r} is damaged ({error}); save it again") from None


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
    if any(frame.index.names) or any(looks_like_date(str(label)) for label in frame.index[:3]):
        names = [name or "date" for name in frame.index.names]
        frame = frame.reset_index(drop=bool(set(names) & set(frame.columns)), names=names)
    columns = []
    for i in range(frame.shape[1]):
        try:
            codes, distinct = pd.factorize(frame.iloc[:, i])
        except TypeError:  # cells such as lists
            codes, distinct = pd.factorize(frame.iloc[:, i].map(str))
        columns.append(np.array([*map(_text, distinct.tolist()), ""], dtype=object)[codes])
    sample: list[Sequence[str]] = list(
        zip(*(column[:_SEARCHED] for column in columns), strict=True)
    )
    rows = enumerate(zip(*columns, strict=True))
    return Sheet(list(map(str, frame.columns)), sample, rows, True, skips_blank_rows=False)


def _text(value: Any) -> str:
    if isinstance(value, float) and len(repr(value).partition(".")[2]) == 3:
        return f"{value!r}0"  # so that it cannot be taken for a thousand
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
