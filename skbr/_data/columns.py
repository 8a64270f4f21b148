"""Read one column of any supported table as a pandas Series."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._core.arrays import Array
from skbr._data.containers import as_arrow_dictionary, is_polars
from skbr._data.level_order import declared_order


def read_column(table: Any, position: int) -> tuple[pd.Series, Array]:
    """Return a column's non-missing values, and the positions of their rows.

    The values have a NumPy dtype, or are text, a Categorical or time-zone-aware times. Nullable and
    Arrow dtypes are converted, so that callers need not handle them.
    """
    if isinstance(table, pd.DataFrame):
        column = table.iloc[:, position]
    elif is_polars(table):
        return _read_polars_column(table.to_series(position))
    elif sparse.issparse(table):
        column = pd.Series(table[:, position : position + 1].toarray()[:, 0])
    else:
        values = table[:, position]
        # These dtypes cannot hold a missing value.
        if type(values) is np.ndarray and values.dtype.kind in "biu":
            return pd.Series(values), np.arange(len(values))
        rows = np.flatnonzero(~np.ma.getmaskarray(values))
        return _drop_missing(pd.Series(np.asarray(values).ravel()[rows]), rows)
    if (dictionary := as_arrow_dictionary(column)) is not None:
        column = dictionary.to_pandas()
    return _drop_missing(column, np.arange(len(column)))


def name_missing_values(table: Any, position: int, rows: Array) -> Array:
    """Say how each of these missing values is written, since encoders tell None from NaN."""
    if isinstance(table, pd.DataFrame) and table.dtypes.iloc[position] == np.dtype(object):
        values = table.iloc[:, position].to_numpy()[rows]
    elif type(table) is np.ndarray and table.dtype == object:
        values = table[rows, position]
    else:
        return np.full(len(rows), "NaN")
    return np.array(["NaN" if isinstance(each, float) else str(each) for each in values], dtype=str)


def _read_polars_column(column: Any) -> tuple[pd.Series, Array]:
    """Do the work of `read_column` for a polars Series."""
    # Series.to_pandas is avoided because it needs pyarrow, which may not be installed.
    rows, column = np.flatnonzero(column.is_not_null().to_numpy()), column.drop_nulls()
    if declared := declared_order(column):
        values = pd.Series(pd.Categorical(column.to_list(), declared, ordered=True))
    elif column.dtype.is_integer() or column.dtype.is_float() or column.dtype.is_temporal():
        values = pd.Series(column.to_numpy())
        if zone := getattr(column.dtype, "time_zone", None):
            values = values.dt.tz_localize("UTC").dt.tz_convert(zone)
    else:  # This includes a polars Categorical, which has no fixed set of levels.
        values = pd.Series(column.to_list(), dtype=object)
    return _drop_missing(values, rows)


def _drop_missing(values: pd.Series, rows: Array) -> tuple[pd.Series, Array]:
    """Drop missing values and their `rows`, and convert nullable and Arrow dtypes to NumPy's."""
    if (is_missing := values.isna().to_numpy()).any():
        values, rows = values[~is_missing], rows[~is_missing]
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "mM":
        import pyarrow

        values = pyarrow.array(values).to_pandas(date_as_object=False)
    if isinstance(dtype, np.dtype | pd.CategoricalDtype) or dtype.kind in "mM":
        return values.reset_index(drop=True).infer_objects(), rows
    # Without an explicit dtype, pandas 2.1 returns Python objects, and float32 values could no
    # longer be told from float64 ones.
    array = np.asarray(values, getattr(dtype, "numpy_dtype", None) if dtype.kind == "f" else None)
    # Check again, because a nullable float column can hold NaN as well as NA.
    return _drop_missing(pd.Series(array, dtype=object if dtype.kind == "O" else None), rows)
