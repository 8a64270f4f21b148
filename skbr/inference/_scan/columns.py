"""Take a few columns at a time from a table that may be too large to convert."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._core.arrays import Array
from skbr._data.containers import is_dask
from skbr._data.validation import check_features
from skbr._text import warn


def check_table(table: Any, name: str) -> Any:
    """Return a data frame, array or sparse matrix whose columns can be sliced."""
    if is_dask(table) or hasattr(type(table), "collect"):
        raise TypeError(
            f"{name} is lazy, and a scan needs it in memory or memory-mapped. Compute it, in "
            "parts if it is large. For a Dask cluster, use joblib.parallel_config('dask')."
        )
    if sparse.issparse(table) and table.format not in {"csc", "csr", "coo"}:
        raise TypeError(f"{name} has the sparse format {table.format!r}. Pass {name}.tocsc().")
    if hasattr(table, "to_frame"):
        table = table.to_frame()
    elif not hasattr(table, "shape"):
        table = np.asarray(table)
    if len(table.shape) != 2:
        raise ValueError(
            f"{name} has shape {table.shape}, but needs two dimensions. For one column, use "
            f"{name}.reshape(-1, 1)."
        )
    return table


def check_same_rows(**arguments: Any) -> None:
    """Check that the arguments, of which the first is a table, describe the same rows."""
    (first, table), *others = arguments.items()
    for name, other in others:
        shape = other.shape if hasattr(other, "shape") else np.shape(other)
        if shape and shape[0] != table.shape[0]:
            raise ValueError(
                f"{first} has {table.shape[0]:,} rows and {name} has {shape[0]:,}. Give each a row "
                f"for each observation: if those are the columns of {first}, pass {first}.T."
            )
    indexed = [
        (n, a.index) for n, a in arguments.items() if isinstance(a, pd.Series | pd.DataFrame)
    ]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]) and index.isin(indexed[0][1]).all():
            warn(
                f"{indexed[0][0]} and {name} have the same index in different orders, and rows "
                f"are matched by position. To match them by label, pass {name}.loc["
                f"{indexed[0][0]}.index]."
            )


def labels_of(table: Any) -> pd.Index:
    if isinstance(table, pd.DataFrame):
        return table.columns
    if hasattr(table, "column_names"):  # Arrow
        return pd.Index(table.column_names)
    return pd.Index(table.columns) if _is_polars(table) else pd.RangeIndex(table.shape[1])


def take_columns(table: Any, start: int, stop: int) -> Any:
    """Return neighbouring columns, in a form that is cheap to send and to read one by one."""
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, start:stop]
    if hasattr(table, "column_names"):  # Arrow
        return table.select(range(start, stop)).to_pandas()
    if sparse.issparse(table) and table.format == "coo":
        found = np.flatnonzero((start <= table.col) & (table.col < stop))
        entries = table.data[found], (table.row[found], table.col[found] - start)
        return sparse.csc_array(entries, shape=(table.shape[0], stop - start))
    columns = table[:, start:stop]
    if sparse.issparse(columns):
        return columns.tocsc()
    if _is_polars(columns) or np.ma.isMaskedArray(columns):
        return columns
    return np.array(columns, order="F")


def each_column(columns: Any) -> Iterator[Any]:
    """Yield each of the result of `take_columns`, as a Series or a 1-d array."""
    for index in range(columns.shape[1]):
        if isinstance(columns, pd.DataFrame):
            yield columns.iloc[:, index]
        elif sparse.issparse(columns):
            yield columns[:, index : index + 1].toarray()[:, 0]
        else:
            yield columns[:, index]


def find_present(column: Any) -> Array:
    """Tell which values of a column are not missing."""
    if np.ma.isMaskedArray(column):
        return ~(np.ma.getmaskarray(column) | pd.isna(column.data))
    return ~pd.isna(np.asarray(column))


def as_numbers(column: Any) -> Array:
    """Return a candidate with no missing values as floats, if a fit would take it."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        column = np.asarray(column)  # Many times quicker to check than a frame.
    table = column.to_frame() if hasattr(column, "to_frame") else np.asarray(column)[:, None]
    numbers = check_features(table)
    return np.ravel(numbers.toarray() if sparse.issparse(numbers) else numbers).astype(np.float64)


def take_rows(data: Any, is_kept: Array) -> Any:
    if data is None or is_kept.all():
        return data
    if _is_polars(data):
        return data[np.flatnonzero(is_kept)]
    if sparse.issparse(data):
        return data.tocsr()[is_kept]
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[is_kept]
    return np.asanyarray(data)[is_kept]


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.")
