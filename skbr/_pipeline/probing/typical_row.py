"""Make up a typical raw row, in which a plot can vary one column."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skbr._core.arrays import Array
from skbr._data.columns import read_column
from skbr._data.tables import mix_rows, names_in_pipeline, with_column
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._pipeline.probing.made_up_rows import CannotProbeError, RowMaker
from skbr._pipeline.probing.raw_columns import show_value

_MOST_VALUES_TRIED = 50


def find_typical_row(fit: PipelineFit, X: Any) -> Any:
    """Return one row with the median of each measurement and the commonest level of each factor."""
    row, may_be_codes = mix_rows(X, np.zeros(1, dtype=int), {}), []
    for position in range(X.shape[1]):
        column = read_column(X, position)[0]
        if column.empty:  # A column that the Pipeline ignores can be wholly missing.
            continue
        typical = mode = column.mode().iloc[0]
        if is_numeric_dtype(column):
            typical = column.sort_values().iloc[(len(column) - 1) // 2]  # A median that occurs.
            if mode != typical and not column.is_unique:
                may_be_codes.append((position, column, mode))
        row = with_column(row, position, typical)
    for position, column, mode in may_be_codes:
        if holds_codes(fit, row, position, column):
            row = with_column(row, position, mode)
    return row


def holds_codes(fit: PipelineFit, row: Any, position: int, column: pd.Series) -> bool:
    """Tell whether a column's numbers are codes for levels, with no meaning between them.

    An encoder refuses a value just beside a code, or takes it for something quite different.
    Trying that finds every kind of encoder, however it is nested.
    """
    values = np.sort(column.value_counts().index[:_MOST_VALUES_TRIED].to_numpy())
    if not fit.transformers or len(values) < 3:
        return False
    # Where the tracer knows the codes, do not make their encoder warn of unknown values.
    name = names_in_pipeline(row)[position]
    terms = [term for term in fit.terms if term.column == name]
    levels = {
        level for term in terms if term.has_levels for level in (*term.labels, term.reference)
    }
    if levels.issuperset(map(show_value, values)):
        return True
    maker, step = RowMaker(fit, row), 1e-3 * np.diff(values.astype(float)).min()

    def features_at(values: Array) -> Array | None:
        try:
            features = maker.transform(np.zeros(len(values), dtype=int), {}, {position: values})
        except CannotProbeError:
            return None
        return features if np.isfinite(features).all() else None

    if (exact := features_at(values)) is None:
        return False
    if (beside := features_at(np.r_[values[:-1] + step, values[1:] - step])) is None:
        return True
    changes = np.abs(beside - np.vstack([exact[:-1], exact[1:]]))
    jumps = changes > 0.03 * np.ptp(exact, axis=0) + 1e-9 * np.abs(exact).max(axis=0)
    above, below = jumps.any(axis=1).reshape(2, -1)
    # A bin or a threshold makes a jump on only one side of a value, and a code on both.
    return bool((above[1:] & below[:-1]).any() or (above[0] and below[-1]))
