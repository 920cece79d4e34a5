"""Column names, and finding the row that holds them."""

import unicodedata
from collections.abc import Iterable, Sequence

from ..validation import shown
from .dates import looks_like_date
from .numbers import looks_like_number
from .options import Reading

DATES = ("date", "datum", "fecha", "ds", "timestamp", "day", "week", "month", "period", "time")
ITEMS = ("item", "product", "sku", "article", "item id", "product id", "unique id", "store")
QUANTITIES = ("quantity", "qty", "demand", "sales", "units", "sold", "amount", "value", "y")
_LISTED = 60  # names in a message


def folded(name: str) -> str:
    """A name without what people vary: letter case, spacing, and the form of accents."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("_", " ")
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())


def listing(names: Iterable[str], what: str = "columns") -> str:
    """The names that exist, for a message."""
    named = [shown(name.strip()) for name in names if name.strip()]
    more = f" and {len(named) - _LISTED} more" if len(named) > _LISTED else ""
    return f"the {what} are {', '.join(named[:_LISTED])}{more}"


def evidence(row: Sequence[str], reading: Reading) -> int:
    """How many of a row's cells are names that were asked for, or that such tables often have."""
    given = (reading.column, reading.date_column, reading.item_column, reading.quantity_column)
    usual = {*DATES, *ITEMS, *QUANTITIES} - {"y"}  # which may as well be a cell that says yes
    names = usual | {folded(name) for name in given if name}
    return sum(folded(cell) in names for cell in row)


def width_of(row: Sequence[str]) -> int:
    """The cells that are not blank."""
    return sum(bool(cell.strip()) for cell in row)


def header_index(rows: Sequence[Sequence[str]], reading: Reading) -> int | None:
    """Of the rows that are no data, the first with the most evidence, and then the most cells."""
    widths = sorted(width for width in map(width_of, rows) if width)
    scores = {}
    for i, row in enumerate(rows):
        found, width = evidence(row, reading), width_of(row)
        is_data = any(map(looks_like_date, row)) or (not found and any(map(looks_like_number, row)))
        if width and not is_data:
            # A title of one cell is no header of a wider table, whatever it says.
            scores[i] = (width >= min(widths[len(widths) // 2], 2), found, width)
    return max(scores, key=scores.__getitem__, default=None)
