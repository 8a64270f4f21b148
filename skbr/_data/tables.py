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
    if isinstance(X, dict):
        raise TypeError(f"{name} is a dict. Pass pandas.DataFrame({name}).")
    X = X.to_frame() if hasattr(type(X), "to_frame") else from_arrow(X)
    if not (isinstance(X, np.ndarray | pd.DataFrame) or sparse.issparse(X) or is_polars(X)):
        X = as_array(X)
    if len(X.shape) != 2:
        raise ValueError(
            f"{name} has shape {X.shape}, but must have two dimensions. Reshape your data: for one "
            f"row, use {name}.reshape(1, -1), and for one column, {name}.reshape(-1, 1)."
        )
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
        is_numeric = pd.api.types.is_numeric_dtype(dtype)
        X.isetitem(position, pd.Series(values.copy(), X.index, None if is_numeric else dtype))
        return X
    if is_polars(X):
        old = X.to_series(position)
        dtype = None if old.dtype.is_numeric() else old.dtype
        return X.with_columns(type(old)(old.name, values.tolist(), dtype=dtype))
    if sparse.issparse(X):
        column = sparse.csc_array(values[:, None].astype(float))
        return sparse.hstack([X[:, :position], column, X[:, position + 1 :]], format="csc")
    X = as_array(X)
    X = X.astype(float if {X.dtype.kind, values.dtype.kind} <= set("biuf") else object)
    X[:, position] = values
    return X


def mix_rows(table: Any, rows: Array, sources: dict[int, Array]) -> Any:
    """Return the given `rows` of a table, with some columns filled from other rows.

    `sources` maps a column's position to the rows from which its values are taken instead.
    """
    mixed = take_rows(table, rows)
    if isinstance(table, pd.DataFrame):
        mixed = mixed.reset_index(drop=True)
        for position, others in sources.items():
            mixed.isetitem(position, table.iloc[:, position].array.take(others))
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
    """Concatenate the rows of several tables, or vectors, of the same type."""
    first = from_arrow(parts[0])
    if isinstance(first, pd.Categorical | pd.Series):
        return pd.concat(map(pd.Series, parts), ignore_index=True)
    if isinstance(first, pd.DataFrame):
        return pd.concat(map(from_arrow, parts), ignore_index=True)
    if is_polars(first):
        import polars

        return polars.concat(parts)
    return (
        sparse.vstack(parts, "csr")
        if sparse.issparse(first)
        else np.concatenate([*map(as_array, parts)])
    )
