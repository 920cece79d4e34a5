"""The keys that say where a demand history is, and how to read it."""

from typing import Annotated, Any

from pydantic import BeforeValidator, StrictStr

from ..validation import InputError, Value, choice, is_list, shown


def _one_of(*names: str) -> BeforeValidator:
    return BeforeValidator(lambda name: None if name is None else choice("value", name, names))


def _names(value: Any) -> tuple[Any, ...]:
    return tuple(value) if is_list(value) else (value,)


def _mark(value: Any) -> Any:
    if value is not None and not (
        isinstance(value, str) and len(value) == 1 and value not in '"\r\n'
    ):
        raise InputError(f"must be one character, not {shown(value)}")
    return value


class Reading(Value):
    """What to read, and how to treat what would otherwise be an error.

    Attributes:
        column: The item: a column's name, or in a long table a value of `item_column`.
        date_column, item_column, quantity_column: Found by their names or content if left out.
            `date_column = ""` takes the rows in the order in which they stand.
        known: Columns that are known in advance, such as holidays.
        sheet: Of a workbook; by default the one whose header fits best.
        encoding, delimiter, decimal, date_order: Detected if left out.
        sum_to: `"day"` adds up the rows of each day; `"week"` adds up runs of seven days.
    """

    column: Annotated[str | None, BeforeValidator(lambda v: v if v is None else str(v))] = None
    date_column: StrictStr | None = None
    item_column: StrictStr | None = None
    quantity_column: StrictStr | None = None
    known: Annotated[tuple[StrictStr, ...], BeforeValidator(_names)] = ()
    sheet: StrictStr | None = None
    encoding: StrictStr | None = None
    delimiter: Annotated[str | None, BeforeValidator(_mark)] = None
    decimal: Annotated[str | None, _one_of(".", ",")] = None
    date_order: Annotated[str | None, _one_of("dmy", "mdy", "ymd")] = None
    sum_to: Annotated[str | None, _one_of("day", "week")] = None
    missing_days: Annotated[str | None, _one_of("zero", "skip")] = None
    empty_cells: Annotated[str | None, _one_of("zero", "skip")] = None
    text_cells: Annotated[str | None, _one_of("zero", "skip")] = None
    negative: Annotated[str | None, _one_of("zero", "net")] = None
    repeated_dates: Annotated[str | None, _one_of("sum")] = None
    totals_row: Annotated[str | None, _one_of("skip", "keep")] = None
    partial_week: Annotated[str | None, _one_of("skip")] = None
