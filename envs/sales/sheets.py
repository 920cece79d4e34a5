"""A table from any source, as a header and rows of text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from ..validation import InputError, shown
from .headers import folded, header_index, listing, width_of
from .numbers import looks_like_number
from .options import Reading

MAX_BYTES, MAX_ROWS = 200_000_000, 5_000_000
SEARCHED_ROWS = 60  # in which the header is looked for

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


def below_header(rows: Iterator[Numbered], reading: Reading, point_is_decimal: bool) -> Sheet:
    """The sheet in `rows`, whose header may follow titles and blank rows."""
    head = list(islice(rows, SEARCHED_ROWS))
    if (index := header_index([row for _, row in head], reading)) is None:
        filled = any(width_of(row) for _, row in head)
        raise InputError("has no header; add a row of column names" if filled else "is empty")
    names, below = list(head[index][1]), head[index + 1 :]
    for number, row in head[:index]:
        if width_of(row) >= width_of(names) and any(map(looks_like_number, row)):
            raise InputError(f"row {number} holds data above the header; put the names first")
    return Sheet(names, [row for _, row in below], chain(below, rows), point_is_decimal)


def check_rows(count: int) -> None:
    """Refuse more than `MAX_ROWS`."""
    if count > MAX_ROWS:
        raise InputError(f"has more rows than the limit of {MAX_ROWS:,}")


def cell_text(value: Any) -> str:
    """A workbook's or a frame's value as a CSV file would hold it."""
    if isinstance(value, float) and len(repr(value).partition(".")[2]) == 3:
        return f"{value!r}0"  # so that it cannot be taken for a thousand
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
