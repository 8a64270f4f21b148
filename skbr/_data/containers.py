"""What differs between the libraries that hold users' data, none of which need be installed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._text import warn

_INDEXED = pd.Series, pd.DataFrame


def is_dask(data: Any) -> bool:
    # Not `__dask_graph__`, which xarray has even for data in memory.
    return hasattr(type(data), "to_delayed")


def map_partitions(function: Callable[[Any], Any], frame: Any) -> tuple[Any, ...]:
    """Compute a function of each partition. Dask cannot join those whose ordered levels differ."""
    import dask

    return dask.compute(*map(dask.delayed(function), frame.to_delayed()))


def is_arrow(data: Any) -> bool:
    return type(data).__module__.startswith("pyarrow")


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
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        return np.ma.filled(values.astype(object), np.nan)
    if (dictionary := as_dictionary(values)) is not None:
        values = dictionary.cast(dictionary.type.value_type)
    array = np.asarray(from_arrow(values))
    # Beside text, NumPy makes text of a list's NaN and of its numbers.
    is_text_list = isinstance(values, list | tuple) and array.dtype.kind == "U"
    return np.asarray(values, dtype=object) if is_text_list else array


def check_pairing(**data: Any) -> None:
    """Warn if pandas would pair the rows of these arguments otherwise than by position."""
    first = None
    for name, values in data.items():
        if not isinstance(values, _INDEXED):
            continue
        if first is None:
            first, index = name, values.index
        elif _is_shuffled(index, values.index):
            warn(
                f"The indexes of {first} and {name} hold the same labels in another order. Rows "
                f"are paired by position. To pair them by label, pass {name}.loc[{first}.index]; "
                f"if their order is right, pass {name}.set_axis({first}.index)."
            )


def _is_shuffled(left: pd.Index, right: pd.Index) -> bool:
    if len(left) != len(right) or left.nlevels != right.nlevels or left.equals(right):
        return False
    # `equals` can also tell types apart, such as int64 and Int64.
    return left.isin(right).all() and right.isin(left).all() and left.tolist() != right.tolist()
