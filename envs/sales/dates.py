"""Dates as people write them, read from a column's distinct texts."""

import calendar
import re
from datetime import date
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..validation import InputError
from .numbers import Where, looks_like_number

_TIME = re.compile(r"(?:[ T]+|, ?)\d{1,2}:\d\d.*")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_ORDERS = ("ymd", "dmy", "mdy")
_SPREADSHEET_ZERO = date(1899, 12, 30).toordinal()
_SERIAL_DAYS = (10_000, 80_000)  # a spreadsheet's numbers for the years 1927 to 2119
_LONGEST = 40  # characters in a date


class _Parts(NamedTuple):
    """A date's three numbers, and whether they are certain to be year, month and day."""

    numbers: tuple[int, int, int]
    certain: bool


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
        serial = all(_SERIAL_DAYS[0] <= value < _SERIAL_DAYS[1] for value in numeric.values())
        zero = _SPREADSHEET_ZERO if serial else 0
        found = {day: float(zero + int(value)) for day, value in numeric.items()}
        return np.array([found.get(day, np.nan) for day in days]), serial
    parts = {day: own for day in first if (own := _parts(day))}
    open_ones = {day: own for day, own in parts.items() if not own.certain}
    order = order or _order(open_ones, first, where)
    found = {day: _ordinal(own, order) for day, own in parts.items()}
    return np.array([found.get(day, np.nan) for day in days]), True


def _parts(text: str) -> _Parts | None:
    text = _WEEKDAY.sub("", _TIME.sub("", text.strip()).lower())
    if len(text) > _LONGEST:
        return None
    if re.fullmatch(r"(19|20)\d{6}", text):
        return _Parts((int(text[:4]), int(text[4:6]), int(text[6:])), certain=True)
    tokens = re.findall(r"[0-9]+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    digits = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    if words:
        return _with_month_name(words[0], digits) if len(words) == 1 else None
    if len(digits) not in (2, 3):
        return None
    first, second, third = map(int, [*digits, "1"][:3])  # a month stands for its first day
    year_first = len(digits[0]) == 4 and len(digits[1]) <= 2
    return _Parts((first, second, third), year_first) if year_first or len(digits) == 3 else None


def _with_month_name(word: str, digits: list[str]) -> _Parts | None:
    months = [k for k, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)]
    if not months or len(digits) not in (1, 2):
        return None
    # Alone, a year needs four digits: Jan-24 could be a day.
    if max(map(len, digits)) < (4 if len(digits) == 1 else 2):
        return None
    day, year = sorted(["1", *digits][-2:], key=lambda token: len(token) == 4)
    return _Parts((int(year), months[0], int(day)), certain=True)


def _order(open_ones: dict[str, _Parts], first: dict[str, int], where: Where) -> str:
    """The order of day, month and year in the dates that do not show it, if they allow one only."""
    if not open_ones:
        return "dmy"
    days = {order: [_ordinal(parts, order) for parts in open_ones.values()] for order in _ORDERS}
    misses = {order: np.isnan(days[order]).sum() for order in ("dmy", "mdy")}
    example = min(first[text] for text in open_ones)
    if all(re.fullmatch(r"\d\d-\d\d-\d\d", text) for text in open_ones):
        # The year may come first here. It does not if another reading spans less time.
        spans = {order: np.ptp(days[order]) for order in _ORDERS}
        if not np.isnan(spans["ymd"]) and not any(spans[o] < spans["ymd"] for o in misses):
            problem = f"{where(example)} is ambiguous: the year could come first or last"
            raise InputError(f'{problem}; set date_order = "ymd", "dmy" or "mdy"')
    if misses["dmy"] != misses["mdy"]:
        return "dmy" if misses["dmy"] < misses["mdy"] else "mdy"
    if all("." in text for text in open_ones):
        return "dmy"  # nobody writes the month first with dots
    raise InputError(
        f"{where(example)} is ambiguous: the day or the month could come first; "
        'set date_order = "dmy" or date_order = "mdy"'
    )


def _ordinal(parts: _Parts, order: str) -> float:
    order = "ymd" if parts.certain else order
    year, month, day = (parts.numbers[order.index(letter)] for letter in "ymd")
    if year < 100:
        year += 2000 if year < 69 else 1900  # as in POSIX
    has_month = 1000 <= year <= 9999 and 1 <= month <= 12
    if not (has_month and 1 <= day <= calendar.monthrange(year, month)[1]):
        return np.nan
    return float(date(year, month, day).toordinal())
