"""The columns that all tables of results share."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from skbr._core.arrays import Array


def normal_quantile(level: float) -> float:
    """Return the half-width of a two-sided interval, in standard errors."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(
            f"level={level!r} is not valid. Use a number between 0 and 1, such as 0.95."
        )
    return float(ndtri(0.5 + level / 2))


def table(columns: dict[str, Array], index: Any, level: float, method: str) -> pd.DataFrame:
    """Make a table whose heading says how its limits were found."""
    frame = pd.DataFrame(columns, index=index)
    frame.columns.name = f"{100 * level:g}% {method}"
    return frame


def wald_table(
    estimates: Array, errors: Array, index: Any, level: float, method: str, null: Any = 0
) -> pd.DataFrame:
    margins = normal_quantile(level) * errors
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (estimates - null) / errors
    columns = {
        "estimate": estimates,
        "std_error": errors,
        "z": z,
        "p_value": 2 * ndtr(-np.abs(z)),
        "lower": estimates - margins,
        "upper": estimates + margins,
    }
    return table(columns, index, level, method)


def logit_limits(logits: Array, errors: Array, level: float) -> dict[str, Array]:
    """Form the limits of probabilities on the logit scale, so that they stay in range."""
    margins = normal_quantile(level) * errors
    return {"lower": expit(logits - margins), "upper": expit(logits + margins)}


def row_index(X: Any, n_rows: int) -> pd.Index:
    return X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(n_rows)
