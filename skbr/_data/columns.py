"""Read one column of a table as a pandas Series, the same whatever held it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._core.arrays import Array
from skbr._data.containers import as_dictionary, is_polars
from skbr._data.level_order import declared_order


def read_column(table: Any, position: int) -> tuple[pd.Series, Array]:
    """Return the values that are not missing, and the positions of their rows.

    The values have a NumPy type, or are text, a Categorical, or times in a zone.
    """
    if isinstance(table, pd.DataFrame):
        column = table.iloc[:, position]
    elif is_polars(table):
        return _from_polars(table.to_series(position))
    elif sparse.issparse(table):
        column = pd.Series(table[:, position : position + 1].toarray()[:, 0])
    else:
        values = table[:, position]
        if type(values) is np.ndarray and values.dtype.kind in "biu":  # None can be missing.
            return pd.Series(values), np.arange(len(values))
        rows = np.flatnonzero(~np.ma.getmaskarray(values))
        return _present(pd.Series(np.asarray(values).ravel()[rows]), rows)
    if (dictionary := as_dictionary(column)) is not None:
        column = dictionary.to_pandas()
    return _present(column, np.arange(len(column)))


def _from_polars(column: Any) -> tuple[pd.Series, Array]:
    # Not to_pandas, which needs pyarrow.
    rows, column = np.flatnonzero(column.is_not_null().to_numpy()), column.drop_nulls()
    if declared := declared_order(column):
        values = pd.Series(pd.Categorical(column.to_list(), declared, ordered=True))
    elif column.dtype.is_integer() or column.dtype.is_float() or column.dtype.is_temporal():
        values = pd.Series(column.to_numpy())
        if zone := getattr(column.dtype, "time_zone", None):
            values = values.dt.tz_localize("UTC").dt.tz_convert(zone)
    else:  # A polars Categorical declares no levels of its own, so it is text.
        values = pd.Series(column.to_list(), dtype=object)
    return _present(values, rows)


def _present(values: pd.Series, rows: Array) -> tuple[pd.Series, Array]:
    if (is_missing := values.isna().to_numpy()).any():
        values, rows = values[~is_missing], rows[~is_missing]
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "mM":
        import pyarrow

        values = pyarrow.array(values).to_pandas(date_as_object=False)
    if isinstance(dtype, np.dtype | pd.CategoricalDtype) or dtype.kind in "mM":
        return values.reset_index(drop=True).infer_objects(), rows
    # Unless it is told the type, pandas 2.1 gives objects, which forget the width of a float.
    array = np.asarray(values, getattr(dtype, "numpy_dtype", None) if dtype.kind == "f" else None)
    # A nullable type can still hold NaN as a value.
    return _present(pd.Series(array, dtype=object if dtype.kind == "O" else None), rows)
