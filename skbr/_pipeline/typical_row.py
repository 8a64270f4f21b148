"""Make a typical raw row, and vary one of its columns."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skbr._core.arrays import Array, dense_floats
from skbr._data.columns import read_column
from skbr._data.tables import take_rows, with_column
from skbr._pipeline.model import Model

_MOST_PROBES = 50


def _repeat_first(X: Any, n_rows: int) -> Any:
    rows = take_rows(X, np.zeros(n_rows, dtype=int))
    return rows.reset_index(drop=True) if isinstance(rows, pd.DataFrame) else rows


def vary(row: Any, position: int, values: Array) -> Any:
    return with_column(_repeat_first(row, len(values)), position, values)


def middle_row(view: Model, X: Any) -> Any:
    row, doubtful = _repeat_first(X, 1), []
    for position in range(X.shape[1]):
        column = read_column(X, position)[0]
        if column.empty:  # A column that the Pipeline ignores can hold nothing.
            continue
        middle = column.mode().iloc[0]
        if is_numeric_dtype(column):
            mode, middle = middle, column.sort_values().iloc[(len(column) - 1) // 2]  # It occurs.
            if mode != middle and not column.is_unique:
                doubtful.append((position, column, mode))
        row = with_column(row, position, middle)
    for position, column, mode in doubtful:
        if is_code(view, row, position, column):
            row = with_column(row, position, mode)
    return row


def is_code(view: Model, row: Any, position: int, column: pd.Series) -> bool:
    """Tell whether the transformers know a column's numbers, and nothing between them.

    An encoder refuses a value just beside a code, or takes it for something quite different.
    Trying that finds every kind of encoder, however it is nested.
    """
    values = np.sort(column.value_counts().index[:_MOST_PROBES].to_numpy())
    if not view.transformers or len(values) < 3:
        return False
    step = 1e-3 * np.diff(values.astype(float)).min()

    def features(values: Array) -> Array | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                made = view.transform(vary(row, position, values))
        except (KeyError, TypeError, ValueError):
            return None
        made = dense_floats(made)
        return made if np.isfinite(made).all() else None

    if (exact := features(values)) is None:
        return False
    if (beside := features(np.r_[values[:-1] + step, values[1:] - step])) is None:
        return True
    changes = np.abs(beside - np.vstack([exact[:-1], exact[1:]]))
    jumps = changes > 0.03 * np.ptp(exact, axis=0) + 1e-9 * np.abs(exact).max(axis=0)
    above, below = jumps.any(axis=1).reshape(2, -1)
    # A bin or a threshold makes a jump on one side of a value alone.
    return bool((above[1:] & below[:-1]).any() or (above[0] and below[-1]))
