"""The data frames that results are returned in."""

from typing import Any

import pandas as pd

from skbr._contrasts.wald import wald_columns
from skbr._core.arrays import Array
from skbr._pipeline.model import SHRUNK


def name_limits(level: float, method: str) -> str:
    """Name confidence intervals, as in "95% Wald". A ridge has none, and so has no level."""
    return method if method.startswith(SHRUNK) else f"{100 * level:g}% {method}"


def table(columns: dict[str, Array], index: Any, level: float, method: str) -> pd.DataFrame:
    """Make a table whose heading says how its limits were found."""
    frame = pd.DataFrame(columns, index=index)
    frame.columns.name = name_limits(level, method)
    return frame


def wald_table(
    estimates: Array,
    errors: Array,
    index: Any,
    level: float,
    method: str,
    null: Any = 0,
    df: Any = None,
) -> pd.DataFrame:
    return table(wald_columns(estimates, errors, level, null, df), index, level, method)


def row_index(X: Any, n_rows: int) -> pd.Index:
    return X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(n_rows)
