"""Turn a table of counts into weighted rows."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse


def from_counts(X: Any, counts: Any) -> tuple[Any, Any, NDArray[np.float64]]:
    """Turn a table with a column for each class into ``(X, y, sample_weight)``.

    Each row of the table becomes one row for each class, in order, even where the count is zero.
    To expand an offset in the same way, use ``np.repeat(offset, n_classes, axis=0)``.

    Parameters
    ----------
    X : {array-like, data frame, sparse matrix} of shape (n_rows, n_features)
        The features of each row of the table.
    counts : {array-like, data frame} of shape (n_rows, n_classes)
        The number of observations of each class. For an ordinal response, put the lowest level
        first. The column names of a data frame become the labels, which are otherwise 0, 1, ...

    Returns
    -------
    X : of shape (n_rows * n_classes, n_features)
        The rows, repeated.
    y : ndarray or pandas.Categorical
        The labels. Text labels are returned as an ordered Categorical, so that an ordinal model
        takes the order of the columns. A logistic model does not, so set its ``baseline``.
    sample_weight : ndarray
        The counts.

    Examples
    --------
    No events in 20 exposed, and 6 in 300 unexposed:

    >>> from skbr import BiasReducedLogisticRegression
    >>> from skbr.datasets import from_counts
    >>> table = from_counts([[1], [0]], [[20, 0], [294, 6]])
    >>> BiasReducedLogisticRegression().fit(*table).coef_.round(4)
    array([[0.0999]])
    """
    try:
        cells = np.array(counts, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"counts must hold numbers, with none missing: {error}") from None
    if not (hasattr(X, "columns") or sparse.issparse(X)):
        X = np.asarray(X)
    if len(X.shape) != 2:
        raise ValueError("X must have two dimensions. For one feature, use X.reshape(-1, 1).")
    if cells.ndim != 2 or cells.shape[1] < 2 or len(cells) != X.shape[0]:
        raise ValueError(
            f"counts has shape {cells.shape}. Give a row for each of the {X.shape[0]} rows of X "
            "and a column for each class, such as failures and successes."
        )
    if len(invalid := np.argwhere(~(np.isfinite(cells) & (cells >= 0)))):
        row, column = invalid[0]
        raise ValueError(
            f"counts has {cells[row, column]:g} in row {row}, column {column}. Every count must be "
            "finite and at least 0: write 0 for an empty cell."
        )
    n_rows, n_classes = cells.shape
    labels = pd.Index(list(getattr(counts, "columns", range(n_classes))))
    if labels.has_duplicates:
        raise ValueError("counts repeats a column name. Give each class one column.")
    codes = np.tile(np.arange(n_classes), n_rows)
    if labels.dtype.kind in "biuf":
        y = labels.to_numpy()[codes]
    else:
        y = pd.Categorical.from_codes(codes, labels, ordered=True)

    rows = np.arange(n_rows).repeat(n_classes)
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows].reset_index(drop=True), y, cells.ravel()
    return (X.tocsr() if sparse.issparse(X) else X)[rows], y, cells.ravel()
