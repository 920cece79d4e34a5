"""Column names, and finding the row that holds them."""

import unicodedata
from collections.abc import Iterable, Sequence

from ..validation import shown
from .cells import looks_like_date, looks_like_number
from .options import Reading

DATES = ("date", "datum", "fecha", "ds", "timestamp", "day", "week", "month", "period", "time")
ITEMS = ("item", "product", "sku", "article", "item id", "product id", "unique id", "store")
QUANTITIES = ("quantity", "qty", "demand", "sales", "units", "sold", "amount", "value", "y")


def folded(name: str) -> str:
    """A name without what people vary: letter case, spacing, and the form of accents."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("_", " ")
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())


def listing(names: Iterable[str], what: str = "columns") -> str:
    """The names that exist, for a message."""
    named = [shown(name.strip()) for name in names if name.strip()]
    more = f" and {len(named) - 60} more" if len(named) > 60 else ""
    return f"the {what} are {', '.join(named[:60])}{more}"


def evidence(row: Sequence[str], reading: Reading) -> int:
    """How many of a row's cells are names that were asked for, or that such tables often have."""
    given = (reading.column, reading.date_column, reading.item_column, reading.quantity_column)
    names = {*DATES, *ITEMS, *QUANTITIES[:-1], *(folded(name) for name in given if name)}
    return sum(folded(cell) in names for cell in row)


def width_of(row: Sequence[str]) -> int:
    """The cells that are not blank."""
    return sum(bool(cell.strip()) for cell in row)


def header_index(rows: Sequence[Sequence[str]], reading: Reading) -> int | None:
    """Of the rows that are no data, the first with the most evidence, and then the most cells."""
    widest = sorted(width for width in map(width_of, rows) if width)
    scores = {}
    for i, row in enumerate(rows):
        found, width = evidence(row, reading), width_of(row)
        is_data = any(map(looks_like_date, row)) or (not found and any(map(looks_like_number, row)))
        if width and not is_data:
            # A title of one cell is no header of a wider table, whatever it says.
            scores[i] = (width >= min(widest[len(widest) // 2], 2), found, width)
    return max(scores, key=scores.__getitem__, default=None)
