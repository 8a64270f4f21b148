"""What differs between the libraries that hold users' data, none of which need be installed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skbr._core.arrays import Array


def is_dask(data: Any) -> bool:
    # Not `__dask_graph__`, which xarray has even for data in memory.
    return hasattr(type(data), "to_delayed")


def map_partitions(function: Callable[[Any], Any], frame: Any) -> tuple[Any, ...]:
    """Compute a function of each partition. Dask cannot join those whose ordered levels differ."""
    import dask

    return dask.compute(*map(dask.delayed(function), frame.to_delayed()))


def is_arrow(data: Any) -> bool:
    return type(data).__module__.startswith("pyarrow")


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.")


def refuse_lazy_frame(X: Any, name: str = "X") -> None:
    if hasattr(type(X), "collect"):
        raise TypeError(f"{name} is a lazy frame. Pass {name}.collect().")


def check_in_memory(X: Any, name: str = "X") -> None:
    refuse_lazy_frame(X, name)
    if is_dask(X):
        raise TypeError(
            f"This function needs {name} in memory. Compute it, with {name}.compute(), in parts or "
            "for a sample of the rows if it is large."
        )


def column_names(X: Any) -> list[Any] | None:
    if is_arrow(X):  # Its `columns` are the values.
        return getattr(X, "column_names", None)
    return list(X.columns) if hasattr(X, "columns") else None


def column_types(X: Any) -> Any:
    return X.schema.types if is_arrow(X) else getattr(X, "dtypes", [])


def from_arrow(X: Any) -> Any:
    """Return an Arrow table as a pandas frame with the same columns, and anything else as it is."""
    return X.to_pandas(ignore_metadata=True) if is_arrow(X) and column_names(X) else X


def as_dictionary(values: Any) -> Any:
    """Return a dictionary-encoded column as a chunked Arrow array, and None for any other."""
    dtype = getattr(values, "type" if is_arrow(values) else "dtype", None)
    if not hasattr(getattr(dtype, "pyarrow_dtype", dtype), "index_type"):
        return None
    import pyarrow

    values = values if is_arrow(values) else pyarrow.array(values)
    return values if hasattr(values, "chunks") else pyarrow.chunked_array([values])


def as_array(values: Any) -> Array:
    """Convert to NumPy, without turning a missing value into one that looks real."""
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
    if (dictionary := as_dictionary(values)) is not None:
        values = dictionary.cast(dictionary.type.value_type)
    array = np.asarray(from_arrow(values))
    # Beside text, NumPy makes text of a list's NaN and of its numbers.
    is_text_list = isinstance(values, list | tuple) and array.dtype.kind == "U"
    return np.asarray(values, dtype=object) if is_text_list else array
