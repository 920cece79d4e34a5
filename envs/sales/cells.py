"""Numbers and dates as people write them. Each function reads a column's distinct texts."""

import calendar
import re
from collections.abc import Callable
from datetime import date

import numpy as np

from ..arrays import Floats
from ..validation import InputError

Where = Callable[[int], str]  # names the first row that holds the text with this index

_SPACERS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_TIME = re.compile(r"(?:[ T]+|, ?)\d{1,2}:\d\d.*")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_ORDERS = ("ymd", "dmy", "mdy")
_SPREADSHEET_ZERO = date(1899, 12, 30).toordinal()


def read_numbers(
    texts: list[str], decimal: str | None, point_is_decimal: bool, where: Where
) -> Floats:
    """Each text's value, or NaN if it is not a number."""
    values, marked = np.full(len(texts), np.nan), {}
    for i, text in enumerate(texts):
        if text.isascii() and text.isdigit():
            values[i] = float(text)
        else:
            marked[i] = _SPACERS.sub("", text.strip().lstrip("'").replace("\u2212", "-"))
    mark = decimal or _decimal_mark(marked, point_is_decimal, where)
    group, matches = ",."[mark == ","], _NUMBER[mark].fullmatch
    for i, text in marked.items():
        if matches(text):
            values[i] = float(text.replace(group, "").replace(mark, "."))
    return values


def _decimal_mark(texts: dict[int, str], point_is_decimal: bool, where: Where) -> str:
    """The mark shown by the first text that reads one way only."""
    unclear = None
    for i, text in texts.items():
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if len(marks) == 1:
            return marks[0]
        if marks and unclear is None and ("," in text or ("." in text and not point_is_decimal)):
            unclear = i
    if unclear is not None:
        raise InputError(
            f"{where(unclear)} is ambiguous: its mark could set off decimals or thousands; "
            'set decimal = "." or decimal = ","'
        )
    return "."


def looks_like_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    bare = _SPACERS.sub("", text.strip())
    return any(pattern.fullmatch(bare) for pattern in _NUMBER.values())


def looks_like_date(text: str) -> bool:
    """Whether `text` has the parts of a date. Of plain numbers, only 20240331 and its like do."""
    if (parts := _parts(text)) is None:
        return False
    compact = len(text.strip()) == 8 and text.strip().isdigit()
    return not np.isnan(_ordinal(parts, "ymd")) if compact else not looks_like_number(text)


def read_dates(texts: list[str], order: str | None, where: Where) -> tuple[Floats, bool]:
    """Each text's day number (NaN if none), and whether those are calendar days or only a count."""
    days = [_TIME.sub("", text.strip()) if ":" in text else text.strip() for text in texts]
    first = {day: i for i, day in reversed(list(enumerate(days)))}
    numeric = {
        day: float(day.replace(",", "."))
        for day in first
        if re.fullmatch(r"\d{1,7}([.,]\d+)?", day)
    }
    if 2 * len(numeric) > len(first):
        serial = all(10_000 <= value < 80_000 for value in numeric.values())
        found = {
            day: float(int(value) + serial * _SPREADSHEET_ZERO) for day, value in numeric.items()
        }
        return np.array([found.get(day, np.nan) for day in days]), serial
    parts = {day: _parts(day) for day in first}
    order = order or _order({first[day]: (day, own) for day, own in parts.items() if own}, where)
    found = {day: _ordinal(own, order) for day, own in parts.items() if own}
    return np.array([found.get(day, np.nan) for day in days]), True


def _parts(text: str) -> tuple[int, int, int, bool] | None:
    """Three numbers, and whether they are certain to be year, month and day."""
    text = _WEEKDAY.sub("", _TIME.sub("", text.strip()).lower())
    if len(text) > 40:
        return None
    if re.fullmatch(r"(19|20)\d{6}", text):
        return int(text[:4]), int(text[4:6]), int(text[6:]), True
    tokens = re.findall(r"[0-9]+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    digits = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    months = [
        k for k, name in enumerate(_MONTHS, 1) for w in words if len(w) > 2 and name.startswith(w)
    ]
    if (
        len(words) == len(months) == 1
        and len(digits) in (1, 2)
        and len(max(digits, key=len)) >= 6 - 2 * len(digits)
    ):
        day, year = sorted(["1", *digits][-2:], key=lambda token: len(token) == 4)
        return int(year), months[0], int(day), True
    if words or len(digits) not in (2, 3):
        return None
    if len(digits[0]) == 4 and len(digits[1]) <= 2:
        return int(digits[0]), int(digits[1]), int([*digits, "1"][2]), True
    return (int(digits[0]), int(digits[1]), int(digits[2]), False) if len(digits) == 3 else None


def _order(parts: dict[int, tuple[str, tuple[int, int, int, bool]]], where: Where) -> str:
    open_ones = {i: (text, own) for i, (text, own) in parts.items() if not own[3]}
    misses = {
        order: sum(np.isnan(_ordinal(own, order)) for _, own in open_ones.values())
        for order in ("dmy", "mdy")
    }
    if open_ones and all(re.match(r"\d\d-\d\d-\d\d$", text) for text, _ in open_ones.values()):
        # The year may come first here. It does not if another reading spans less time.
        spans = {o: np.ptp([_ordinal(own, o) for _, own in open_ones.values()]) for o in _ORDERS}
        if not np.isnan(spans["ymd"]) and not any(spans[o] < spans["ymd"] for o in misses):
            problem = f"{where(min(open_ones))} is ambiguous: the year could come first or last"
            raise InputError(f'{problem}; set date_order = "ymd", "dmy" or "mdy"')
    if not open_ones or misses["dmy"] != misses["mdy"]:
        return min(misses, key=misses.__getitem__)
    if all("." in text for text, _ in open_ones.values()):
        return "dmy"  # nobody writes the month first with dots
    raise InputError(
        f"{where(min(open_ones))} is ambiguous: the day or the month could come first; "
        'set date_order = "dmy" or date_order = "mdy"'
    )


def _ordinal(parts: tuple[int, int, int, bool], order: str) -> float:
    order = "ymd" if parts[3] else order
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    year += (2000 if year < 69 else 1900) * (year < 100)
    if not (
        1000 <= year <= 9999
        and 1 <= month <= 12
        and 1 <= day <= calendar.monthrange(year, month)[1]
    ):
        return np.nan
    return float(date(year, month, day).toordinal())
