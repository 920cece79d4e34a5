"""A DataFrame, a Series, a dict of columns or an array as a sheet."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..validation import InputError, shown
from .dates import looks_like_date
from .sheets import SEARCHED_ROWS, Sheet, cell_text, check_rows


def open_data(data: Any) -> Sheet:
    """The table in `data`. Rows count from 0."""
    import pandas as pd

    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (ValueError, TypeError):
        raise InputError(f"must be a DataFrame or an array, not {shown(data)}") from None
    check_rows(len(frame))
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
        # A missing value has the code -1, which picks the empty text.
        columns.append(np.array([*map(cell_text, distinct.tolist()), ""], dtype=object)[codes])
    sample: list[Sequence[str]] = list(
        zip(*(column[:SEARCHED_ROWS] for column in columns), strict=True)
    )
    rows = enumerate(zip(*columns, strict=True))
    return Sheet(
        list(map(str, frame.columns)), sample, rows, point_is_decimal=True, skips_blank_rows=False
    )
