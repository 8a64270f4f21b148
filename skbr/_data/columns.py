"""Read and replace one column of whatever a Pipeline takes."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._data.containers import as_array, as_dictionary, column_names, from_arrow
from skbr._data.order import declared_order
from skbr._data.validation import check_in_memory
from skbr._text import listing


def find_column(X: Any, key: Any, argument: str) -> tuple[Any, int]:
    """Return X as a data frame, array or sparse matrix, and the position of a column."""
    check_in_memory(X)
    if not isinstance(key, Hashable):
        raise ValueError(
            f"{argument} must be the name or position of one column of X, not a "
            f"{type(key).__name__}. If that is y, leave it out: this function takes none."
        )
    X = from_arrow(X)
    names = column_names(X) or []
    if not names:
        X = X.tocsc() if sparse.issparse(X) else as_array(X)
        if X.ndim != 2:
            raise ValueError("X must have two dimensions. For one row, use X.reshape(1, -1).")
    if key in names:
        return X, names.index(key)
    if isinstance(key, Integral) and -X.shape[1] <= key < X.shape[1]:
        return X, int(key) % X.shape[1]
    choices = f"one of {listing(names, 20)}, or " if names else ""
    raise ValueError(
        f"{argument}={key!r} is not a column of X. Use {choices}a position below {X.shape[1]}."
    )


def read_column(X: Any, position: int) -> pd.Series:
    """Return a column's values, less any that are missing."""
    column = X.iloc[:, position] if isinstance(X, pd.DataFrame) else X[:, [position]]
    if not isinstance(column, pd.Series):
        declared = declared_order(column)
        column = pd.Series(np.ravel(column.toarray() if sparse.issparse(X) else np.asarray(column)))
        column = column.astype(pd.CategoricalDtype(declared, ordered=True)) if declared else column
    elif (dictionary := as_dictionary(column)) is not None:
        return dictionary.to_pandas().dropna()
    return column.infer_objects().dropna()


def two_levels(X: Any, position: int, levels: Any) -> list[Any]:
    """Return the reference value of a column and the one to compare with it."""
    if levels is not None:
        if np.shape(levels) != (2,):
            raise ValueError(f"levels={levels!r} is not valid. Use a pair, (reference, other).")
        return list(levels)
    column = read_column(X, position)
    found = column.unique().tolist()
    declared = declared_order(column)
    found.sort(key=declared.index if declared else None)
    if len(found) != 2:
        name = X.columns[position] if hasattr(X, "columns") else position
        raise ValueError(
            f"Column {name!r} holds the values {listing(found)}. Name the two to compare with "
            "levels=(reference, other)."
        )
    return found


def with_column(X: Any, position: int, values: Any) -> Any:
    """Return a copy of X with a column set to one value, or to a value for each row."""
    values = np.broadcast_to(values, X.shape[0])
    if isinstance(X, pd.DataFrame):
        dtype, X = X.dtypes.iloc[position], X.copy(deep=False)
        if (
            isinstance(dtype, pd.CategoricalDtype)
            and not pd.Index(values).isin(dtype.categories).all()
        ):
            raise ValueError(f"{listing(values[:1])} is not one of {listing(dtype.categories)}.")
        is_numeric = pd.api.types.is_numeric_dtype(dtype)
        X.isetitem(position, pd.Series(values.copy(), X.index, None if is_numeric else dtype))
        return X
    if hasattr(X, "with_columns"):  # polars
        old = X.to_series(position)
        dtype = None if old.dtype.is_numeric() else old.dtype
        return X.with_columns(type(old)(old.name, values.tolist(), dtype=dtype))
    if sparse.issparse(X):
        column = sparse.csc_array(values[:, None].astype(float))
        return sparse.hstack([X[:, :position], column, X[:, position + 1 :]], format="csc")
    X = X.astype(float if {X.dtype.kind, values.dtype.kind} <= set("biuf") else object)
    X[:, position] = values
    return X
