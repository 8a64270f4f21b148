"""Recognise and convert Dask, Arrow and polars objects, without requiring those libraries."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skbr._core.arrays import Array


def is_dask(data: Any) -> bool:
    # Testing for `__dask_graph__` would also match xarray objects that are in memory.
    return hasattr(type(data), "to_delayed")


def map_partitions(function: Callable[[Any], Any], frame: Any) -> tuple[Any, ...]:
    """Apply a function to each partition of a Dask frame, and return the computed results.

    The frame is not computed as a whole, because Dask cannot concatenate partitions whose ordered
    categories differ.
    """
    import dask

    return dask.compute(*map(dask.delayed(function), frame.to_delayed()))


def is_arrow(data: Any) -> bool:
    return type(data).__module__.startswith("pyarrow")


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.")


def refuse_lazy_frame(X: Any, name: str = "X") -> None:
    """Raise a TypeError for a query that has yet to be run, such as a polars LazyFrame."""
    if hasattr(type(X), "collect"):
        raise TypeError(f"{name} is a lazy frame. Pass {name}.collect().")


def check_in_memory(X: Any, name: str = "X") -> None:
    """Raise a TypeError for a Dask collection or a lazy frame."""
    refuse_lazy_frame(X, name)
    if is_dask(X):
        raise TypeError(
            f"This function needs {name} in memory. Compute it with {name}.compute(). If it is too "
            "large, pass a sample of the rows, or one part of them at a time."
        )


def column_names(X: Any) -> list[Any] | None:
    """Return the column names of a data frame or an Arrow table, or None if X has none."""
    if is_arrow(X):  # The `columns` of an Arrow table are its values, not its names.
        return getattr(X, "column_names", None)
    return list(X.columns) if hasattr(X, "columns") else None


def column_types(X: Any) -> Any:
    """Return the dtype of each column of a data frame or an Arrow table."""
    return X.schema.types if is_arrow(X) else getattr(X, "dtypes", [])


def from_arrow(X: Any) -> Any:
    """Return an Arrow table as a pandas frame with the same columns, and anything else as it is."""
    return X.to_pandas(ignore_metadata=True) if is_arrow(X) and column_names(X) else X


def as_arrow_dictionary(values: Any) -> Any:
    """Return a dictionary-encoded (categorical) Arrow column as a ChunkedArray, or else None."""
    dtype = getattr(values, "type" if is_arrow(values) else "dtype", None)
    if not hasattr(getattr(dtype, "pyarrow_dtype", dtype), "index_type"):
        return None
    import pyarrow

    values = values if is_arrow(values) else pyarrow.array(values)
    return values if hasattr(values, "chunks") else pyarrow.chunked_array([values])


def as_array(values: Any) -> Array:
    """Convert to a NumPy array, keeping missing values recognisable as missing.

    np.asarray alone would expose the values under a mask, and turn NaN in a list of strings into
    the string "nan".
    """
    if type(values) is np.ndarray:
        return values
    if is_dask(values):
        if hasattr(values, "divisions"):
            return np.concatenate(map_partitions(as_array, values))
        values = values.compute()
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        return np.array([as_array(row) for row in values])
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        return np.ma.filled(values.astype(object), np.nan)
    if (dictionary := as_arrow_dictionary(values)) is not None:
        values = dictionary.cast(dictionary.type.value_type)
    array = np.asarray(from_arrow(values))
    # If a list holds any string, NumPy converts its numbers and NaN to strings too.
    is_text_list = isinstance(values, list | tuple) and array.dtype.kind == "U"
    return np.asarray(values, dtype=object) if is_text_list else array
