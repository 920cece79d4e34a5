"""Finding the columns that matter, and reading them out of a sheet's rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from ..arrays import Array, Ints
from ..validation import InputError, shown
from .dates import looks_like_date
from .headers import DATES, ITEMS, QUANTITIES, folded, listing
from .options import Reading
from .sheets import Sheet, check_rows

_SUMMARY = re.compile(
    r"\s*(grand |sub-?)?(totals?|sum|summe|gesamt\w*|totaal|totale|average|mean)\b", re.IGNORECASE
)
_WEEKDAY_OR_TIME = re.compile(r"[^\W\d]+\.?|\d{1,2}:\d\d.*")


@dataclass
class Column:
    """A column's distinct texts, and for each row the index of its own."""

    name: str
    texts: list[str]
    index: Ints
    row_numbers: Ints

    def where(self, text: int) -> str:
        """The first cell with this text, for a message."""
        return self.cell(int(np.argmax(self.index == text)))

    def cell(self, row: int) -> str:
        """A cell, for a message."""
        text = self.texts[self.index[row]]
        return f"row {self.row_numbers[row]}, column {self.name!r}: {shown(text)}"

    def select(self, rows: Array) -> "Column":
        """These rows alone, and only their texts."""
        used, index = np.unique(self.index[rows], return_inverse=True)
        return Column(self.name, [self.texts[i] for i in used], index, self.row_numbers[rows])


@dataclass
class Columns:
    """The rows that are not blank. `totals` marks those labelled as a total."""

    quantity: Column
    dates: Column | None
    items: Column | None
    known: list[Column]
    totals: Array


def read_columns(sheet: Sheet, reading: Reading) -> Columns:
    """The columns that `reading` asks for."""
    dates = _date_column(sheet, reading)
    known = [sheet.require(name, "known") for name in reading.known]
    quantity, items = _quantity_column(sheet, reading, [dates, *known])
    width = max(i for i, name in enumerate(sheet.names) if name.strip()) + 1
    # Without dates, a label anywhere in its row is all that marks a total.
    labelled = [0, dates] if dates is not None else list(range(min(width, 50)))
    wanted = [quantity, items or 0, *labelled, *known]
    columns = _collected(sheet, wanted, width)
    totals = np.zeros(len(columns[quantity].index), dtype=bool)
    for column in (columns[i] for i in set(labelled) - {items}):
        labels = [not text[:1].isdigit() and bool(_SUMMARY.match(text)) for text in column.texts]
        totals |= np.array(labels)[column.index]
    found = [None if i is None else columns[i] for i in (dates, items)]
    return Columns(columns[quantity], found[0], found[1], [columns[i] for i in known], totals)


def _collected(sheet: Sheet, wanted: list[int], width: int) -> dict[int, Column]:
    """The `wanted` columns of the rows that are not blank. The first holds the quantities."""
    skips_blank = sheet.skips_blank_rows and width > 1  # with one column, it may be an empty cell
    quantity = wanted[0]
    pick, numbers, cells = itemgetter(*wanted), [], []
    for number, row in sheet.rows:
        if len(row) != width:
            if "".join(row[width:]).strip():
                problem = f"row {number} has more cells than the header has names"
                raise InputError(f"{problem}; put a number with a comma in quotes")
            row = [*row, *[""] * width]
        if skips_blank and not row[quantity].strip() and not "".join(row).strip():
            continue
        numbers.append(number)
        cells.append(pick(row))
    check_rows(len(numbers))
    while width == 1 and sheet.skips_blank_rows and cells and not cells[-1][0].strip():
        del cells[-1], numbers[-1]
    if not cells:
        raise InputError("has no rows below its header")
    row_numbers, columns = np.array(numbers), {}
    for k, i in enumerate(wanted):
        if i not in columns:
            codes: dict[str, int] = {}
            index = np.array([codes.setdefault(row[k], len(codes)) for row in cells])
            columns[i] = Column(sheet.names[i].strip(), list(codes), index, row_numbers)
    return columns


def _date_column(sheet: Sheet, reading: Reading) -> int | None:
    if reading.date_column is not None:
        return sheet.require(reading.date_column, "date_column") if reading.date_column else None

    def most(i: int, test: Callable[[str], bool]) -> bool:
        texts = [row[i].strip() for row in sheet.sample if i < len(row) and row[i].strip()]
        return 2 * sum(map(test, texts)) > len(texts)

    if (index := sheet.find("date")) is not None:
        return index
    dated = [i for i in range(len(sheet.names)) if most(i, looks_like_date)]
    if len(dated) > 1:
        names = listing((sheet.names[i] for i in dated), "columns of dates")
        raise InputError(f"is needed to choose one; {names}", "date_column")
    if dated:
        return dated[0]
    # A column that is named for time orders the rows, so one that cannot be read is an error.
    named = [
        i
        for i, name in enumerate(map(folded, sheet.names))
        if (name in (*DATES, "year") or name.endswith(("date", "datum")) or "date" in name.split())
        and i != sheet.find(reading.column)
        and not most(i, lambda text: bool(_WEEKDAY_OR_TIME.fullmatch(text)))
    ]
    if len(named) > 1:
        names = listing((sheet.names[i] for i in named), "columns of time")
        fix = 'join them into one date, or set date_column = "" if the rows are oldest first'
        raise InputError(f"{names}; {fix}", "date_column")
    return named[0] if named else None


def _quantity_column(
    sheet: Sheet, reading: Reading, taken: list[int | None]
) -> tuple[int, int | None]:
    """The column of quantities and, for a long table, that of the items."""
    given = reading.item_column or reading.quantity_column
    if not given and (index := sheet.find(reading.column)) is not None:
        return index, None
    free = [i for i, name in enumerate(sheet.names) if name.strip() and i not in taken]
    if not given and reading.column is None:
        if len(free) != 1:
            raise InputError(f"is missing; {listing(sheet.names)}", "column")
        return free[0], None

    def one(name: str | None, usual: tuple[str, ...], field: str) -> int | None:
        if name is not None:
            return sheet.require(name, field)
        found = [i for i in free if folded(sheet.names[i]) in usual]
        if len(found) != 1 and given:
            raise InputError(f"is missing; {listing(sheet.names)}", field)
        return found[0] if len(found) == 1 else None

    items = one(reading.item_column, ITEMS, "item_column")
    quantity = one(reading.quantity_column, QUANTITIES, "quantity_column")
    if items is None or quantity is None:
        problem = f"there is no column {shown(reading.column)}; {listing(sheet.names)}"
        raise InputError(
            f"{problem}. For a long table, set item_column and quantity_column", "column"
        )
    return quantity, items
