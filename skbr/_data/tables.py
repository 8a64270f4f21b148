"""Select and replace parts of a table in any container, without converting the rest.

A *table* is a pandas or polars frame, a 2-d array, which may be masked, or a sparse matrix.
"""

from collections import Counter
from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._core.arrays import Array
from skbr._data.containers import as_array, check_in_memory, from_arrow, is_arrow, is_polars
from skbr._text import listing


def as_table(X: Any, name: str = "X") -> Any:
    """Return X as a table in memory. `name` is what the error messages call it."""
    check_in_memory(X, name)
    if isinstance(X, dict) and not sparse.issparse(X):
        raise TypeError(f"{name} is a dict. Pass pandas.DataFrame({name}).")
    X = X.to_frame() if hasattr(type(X), "to_frame") else from_arrow(X)
    if not (isinstance(X, np.ndarray | pd.DataFrame) or sparse.issparse(X) or is_polars(X)):
        X = as_array(X)
    if len(X.shape) != 2:
        raise ValueError(
            f"{name} has shape {X.shape}, but must have two dimensions. Reshape your data: for one "
            f"row, use {name}.reshape(1, -1), and for one column, {name}.reshape(-1, 1)."
        )
    if sparse.issparse(X):
        return X if X.format in {"csr", "csc", "coo"} else X.tocsr()
    # Files such as FITS and NetCDF give big-endian numbers, which pandas cannot sort or take from.
    if isinstance(X, np.ndarray) and not X.dtype.isnative:
        return X.astype(X.dtype.newbyteorder("="))
    if isinstance(X, pd.DataFrame):
        for position, dtype in enumerate(X.dtypes):
            if isinstance(dtype, np.dtype) and not dtype.isnative:
                X = X.copy(deep=False)
                X.isetitem(position, X.iloc[:, position].to_numpy().astype(dtype.newbyteorder("=")))
    return X


def check_not_empty(table: Any) -> None:
    if 0 in table.shape:
        raise ValueError(f"X has shape {table.shape}. Give at least one row and one column.")


def check_unique_names(names: list[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"X has more than one column named {listing(repeated)}. Give each column its own name."
        )


def column_labels(table: Any) -> pd.Index:
    """Return the column labels of a data frame, or the column positions of any other table."""
    if isinstance(table, pd.DataFrame):
        return table.columns
    return pd.Index(table.columns) if is_polars(table) else pd.RangeIndex(table.shape[1])


def column_name(table: Any, position: int) -> Any:
    """Return a column's label, or "x0", "x1", ... if the table has no labels."""
    return table.columns[position] if hasattr(table, "columns") else f"x{position}"


def names_as_text(table: Any) -> list[str]:
    """Return the `column_name` of every column, as a string."""
    return [str(column_name(table, position)) for position in range(table.shape[1])]


def default_names(n_columns: int) -> list[str]:
    """Return the names that scikit-learn gives columns which have none."""
    return [f"x{index}" for index in range(n_columns)]


def names_in_pipeline(table: Any) -> list[str]:
    """Return what transformers call the columns: their own names if those are text, or x0, x1..."""
    labels = list(column_labels(table))
    return labels if all(isinstance(each, str) for each in labels) else default_names(len(labels))


def find_column(X: Any, key: Any, argument: str) -> tuple[Any, int]:
    """Return X as a table, and the position of the column whose name or position is `key`.

    `argument` is the name of the parameter that held `key`, for the error messages.
    """
    if not isinstance(key, Hashable):
        raise ValueError(
            f"{argument} must be the name or position of one column of X, not a "
            f"{type(key).__name__}. If that is y, leave it out: this function takes none."
        )
    X = X.tocsc() if sparse.issparse(X) else as_table(X)
    names = list(getattr(X, "columns", []))
    if key in names:
        return X, names.index(key)
    if isinstance(key, Integral) and -X.shape[1] <= key < X.shape[1]:
        return X, int(key) % X.shape[1]
    choices = f"one of {listing(names, 20)}, or " if names else ""
    raise ValueError(
        f"{argument}={key!r} is not a column of X. Use {choices}a position below {X.shape[1]}."
    )


def take_rows(data: Any, rows: Array) -> Any:
    """Select rows by position from a table or a vector. None is returned as it is."""
    if data is None:
        return None
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.iloc[rows]
    if is_arrow(data):
        return data.take(rows)
    if sparse.issparse(data):
        return data.tocsr()[rows]
    keeps_its_type = isinstance(data, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray)
    return data[rows] if keeps_its_type or is_polars(data) else as_array(data)[rows]


def take_columns(table: Any, start: int, stop: int) -> Any:
    """Return the columns ``start:stop``, laid out to be sent to a worker and read one by one."""
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, start:stop]
    if sparse.issparse(table) and table.format == "coo":
        found = np.flatnonzero((start <= table.col) & (table.col < stop))
        entries = table.data[found], (table.row[found], table.col[found] - start)
        return sparse.csc_array(entries, shape=(table.shape[0], stop - start))
    columns = table[:, start:stop]
    if sparse.issparse(columns):
        return columns.tocsc()
    if is_polars(columns) or np.ma.isMaskedArray(columns):
        return columns
    return np.array(columns, order="F")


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
        if pd.api.types.is_numeric_dtype(dtype):
            dtype = np.float32 if _stays_float32(dtype, values) else None
        X.isetitem(position, pd.Series(values.copy(), X.index, dtype))
        return X
    if values.dtype.kind in "mM":  # As Python's own times. Nanoseconds would turn into integers.
        values = values.astype(f"{values.dtype.kind}8[us]").astype(object)
    if is_polars(X):
        old = X.to_series(position)
        if old.dtype.is_temporal():
            return X.with_columns(type(old)(old.name, values.tolist()).cast(old.dtype))
        keeps_type = not old.dtype.is_numeric() or _stays_float32(old.dtype, values)
        dtype = old.dtype if keeps_type else None
        return X.with_columns(type(old)(old.name, values.tolist(), dtype=dtype))
    if sparse.issparse(X):
        dtype = np.float32 if _stays_float32(X.dtype, values) else float
        column = sparse.csc_array(values[:, None].astype(dtype))
        return sparse.hstack([X[:, :position], column, X[:, position + 1 :]], format="csc")
    X = as_array(X)
    dtype = float if {X.dtype.kind, values.dtype.kind} <= set("biuf") else object
    X = X.astype(np.float32 if _stays_float32(X.dtype, values) else dtype)
    X[:, position] = values
    return X


def _stays_float32(dtype: Any, values: Array) -> bool:
    """Tell whether a column is float32 and can hold these values, so that they match its levels."""
    if str(dtype).lower() != "float32" or values.dtype.kind != "f":
        return False
    return bool((values.astype(np.float32) == values).all())


def mix_rows(table: Any, rows: Array, sources: dict[int, Array]) -> Any:
    """Return the given `rows` of a table, with some columns filled from other rows.

    `sources` maps a column's position to the rows from which its values are taken instead.
    """
    mixed = take_rows(table, rows)
    if isinstance(table, pd.DataFrame):
        mixed = mixed.reset_index(drop=True)
        for position, others in sources.items():
            column = table.iloc[:, position]
            # Without the dtype, pandas would infer one for objects, and turn None into NaN.
            mixed.isetitem(position, pd.Series(column.array.take(others), dtype=column.dtype))
    elif is_polars(table):
        mixed = mixed.with_columns([table.to_series(at)[others] for at, others in sources.items()])
    elif sparse.issparse(table):
        mixed, table = mixed.toarray(), table.tocsr()
        for position, others in sources.items():
            mixed[:, position] = table[others][:, [position]].toarray()[:, 0]
        return type(table)(mixed)
    else:
        for position, others in sources.items():
            mixed[:, position] = table[others, position]
    return mixed


def stack_rows(parts: list[Any]) -> Any:
    """Concatenate the rows of several tables, or vectors. Their columns may differ in dtype."""
    first = from_arrow(parts[0])
    if isinstance(first, pd.Categorical | pd.Series):
        return _stack_series([pd.Series(part) for part in parts])
    if isinstance(first, pd.DataFrame):
        frames = [pd.DataFrame(from_arrow(part)) for part in parts]
        stacked = pd.concat(frames, ignore_index=True)
        for at, dtype in enumerate(stacked.dtypes):
            if any(frame.dtypes.iloc[at] != dtype for frame in frames):
                stacked.isetitem(at, _stack_series([frame.iloc[:, at] for frame in frames]))
        return stacked
    if is_polars(first):
        import polars

        return polars.concat(parts, how="vertical_relaxed" if len(first.shape) > 1 else "vertical")
    if sparse.issparse(first):
        return sparse.vstack(parts, "csr")
    return np.concatenate([*map(as_array, parts)])


def _stack_series(parts: list[pd.Series]) -> pd.Series:
    """Concatenate columns. Categories keep their order, which pandas drops if they differ."""
    stacked = pd.concat(parts, ignore_index=True)
    dtypes = [part.dtype for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]
    if not dtypes or isinstance(stacked.dtype, pd.CategoricalDtype):
        return stacked
    observed = stacked.dropna().unique().tolist()
    # Take the order from the part that lists most of the values, and leave out unused categories.
    fullest = max(dtypes, key=lambda dtype: dtype.categories.isin(observed).sum())
    levels = [*fullest.categories[fullest.categories.isin(observed)], *observed]
    return stacked.astype(pd.CategoricalDtype(list(dict.fromkeys(levels)), fullest.ordered))
