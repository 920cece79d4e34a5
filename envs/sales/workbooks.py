"""An xlsx workbook as a sheet."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

from ..validation import InputError, unknown
from .headers import evidence, folded, listing
from .options import Reading
from .sheets import (
    MAX_BYTES,
    MAX_ROWS,
    SEARCHED_ROWS,
    Numbered,
    Sheet,
    below_header,
    cell_text,
    check_rows,
)

_MAX_UNPACKED_BYTES = 5 * MAX_BYTES


def open_workbook(data: bytes, reading: Reading) -> Sheet:
    """The sheet that `reading` names, or else the one whose header fits best."""
    tabs = _tabs(data)
    titles = [tab.title for tab in tabs]
    if reading.sheet is not None:
        tabs = [tab for tab in tabs if folded(tab.title) == folded(reading.sheet)]
        if not tabs:
            raise unknown("sheet", reading.sheet, titles, "sheet")
    if len(tabs) == 1:
        return below_header(tabs[0].rows(), reading, point_is_decimal=True)
    sheets = []
    for tab in tabs:
        if tab.head:  # read out here, so that damage is an error
            with suppress(InputError):  # a sheet of notes or charts
                sheets.append(below_header(tab.rows(), reading, point_is_decimal=True))
    best = max((evidence(sheet.names, reading) for sheet in sheets), default=0)
    named = [sheet for sheet in sheets if evidence(sheet.names, reading) == best]
    if len(named) != 1:
        raise InputError(f"cannot tell which to read; {listing(titles, 'sheets')}", "sheet")
    return named[0]


class _Tab:
    """A worksheet whose rows are kept, since parsing them takes most of a reading's time."""

    def __init__(self, worksheet: Any) -> None:
        self._worksheet, self.title = worksheet, worksheet.title

    def rows(self) -> Iterator[Numbered]:
        """All rows. Those below `head` are parsed only once they are asked for."""
        yield from enumerate(self.head, 1)
        yield from islice(enumerate(self._all, 1), len(self.head), None)

    @cached_property
    def head(self) -> list[tuple[str, ...]]:
        """The rows in which the header is looked for."""
        return self._parsed(SEARCHED_ROWS)

    @cached_property
    def _all(self) -> list[tuple[str, ...]]:
        rows = self._parsed(SEARCHED_ROWS + MAX_ROWS + 1)
        check_rows(len(rows) - SEARCHED_ROWS)
        return rows

    def _parsed(self, most: int) -> list[tuple[str, ...]]:
        texts: dict[str, str] = {}  # so that equal cells share their memory
        try:
            self._worksheet.reset_dimensions()  # some programs write them wrongly
            return [
                tuple([texts.setdefault(text, text) for text in map(cell_text, row)])
                for row in islice(self._worksheet.iter_rows(values_only=True), most)
            ]
        except Exception as error:  # a sheet is parsed only as it is read
            raise InputError(f"sheet {self.title!r} is damaged ({error}); save it again") from None


@lru_cache(maxsize=1)  # the retailers of a system, or the items of a sweep, share a file
def _tabs(data: bytes) -> list[_Tab]:
    import openpyxl

    try:
        entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(entry.file_size for entry in entries) > _MAX_UNPACKED_BYTES:
            raise InputError(f"unpacks to more than the limit of {_MAX_UNPACKED_BYTES // 10**6} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not concern us
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # a damaged archive shows as any of many errors
        raise InputError(f"is not a readable xlsx workbook ({error}); save it again") from None
    return [_Tab(worksheet) for worksheet in book.worksheets]
