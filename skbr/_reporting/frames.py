"""The data frames that results are returned in."""

from typing import Any

import pandas as pd

from skbr._kinds.ridge import SHRUNK


def name_intervals(level: float, method: str) -> str:
    """Name confidence intervals, as in "95% Wald". A ridge has none, and so has no level."""
    return method if method == SHRUNK else f"{100 * level:g}% {method}"


def result_frame(
    columns: dict[str, Any], index: Any, level: float, method: str, *remarks: str
) -> pd.DataFrame:
    """Make a data frame whose top left corner says how its intervals were found."""
    frame = pd.DataFrame(columns, index=index)
    frame.columns.name = ", ".join(filter(None, [name_intervals(level, method), *remarks]))
    return frame


def row_index(X: Any, n_rows: int) -> pd.Index:
    """Return the index for a result that has one row for each row of X."""
    return X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(n_rows)
