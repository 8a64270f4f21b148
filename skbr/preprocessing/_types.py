"""Type columns as numbers, truth values, text, categories or dates, and hold them to that."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skbr._core.arrays import Array
from skbr._data.columns import read_column
from skbr._data.containers import as_array
from skbr._data.kinds import KIND_WORDS, Level, as_level, kind_of
from skbr._data.tables import as_table, check_not_empty, check_unique_names
from skbr._text import listing, plural
from skbr.preprocessing._state import Column


def name_columns(X: Any) -> tuple[Any, list[str] | None]:
    """Return X as a table, with its column names if it has any."""
    if sparse.issparse(X):
        raise TypeError("FormulaTransformer takes no sparse input. Pass X.toarray().")
    if not hasattr(X := as_table(X), "columns"):
        return check_array(as_array(X), dtype=None, ensure_all_finite=False, input_name="X"), None
    check_not_empty(X)
    if not any(isinstance(name, str) for name in X.columns):
        return X, None
    names = [str(name) for name in X.columns]
    check_unique_names(names)
    return X, names


def complete_column(table: Any, position: int, name: str) -> pd.Series:
    """Return a column, unless it has missing values."""
    (values, rows), n_rows = read_column(table, position), table.shape[0]
    if not len(rows) and n_rows > 1:
        raise ValueError(
            f"Column {name!r} is empty: every value is missing (NaN). Fill it in, or leave it out."
        )
    if len(rows) < n_rows:
        raise ValueError(
            f"Column {name!r} has missing values (NaN) {where(~np.isin(range(n_rows), rows))}. "
            "Drop those rows from X and y, or impute them: to predict, with "
            "SimpleImputer().set_output(transform='pandas'), and for limits and tests, several "
            "times over, as the manual's recipe for inference.pool_imputations shows."
        )
    return values


def describe_column(values: pd.Series, name: str) -> Column:
    kind = kind_of(values, name)
    if kind != "categorical":
        is_date = pd.api.types.infer_dtype(values) == "date"
        dtype = str(values.dtype) if values.dtype.kind in "mM" else "date" if is_date else ""
        return Column(kind=kind, categories=[], is_ordered=False, dtype=dtype)
    categories = [as_level(level) for level in _as_written(values).cat.categories]
    if len(set(categories)) < len(categories):
        raise ValueError(f"Column {name!r} has categories that print alike. Rename them.")
    return Column(kind=kind, categories=categories, is_ordered=bool(values.cat.ordered), dtype="")


def conform(values: pd.Series, column: Column, name: str, is_exact: bool) -> pd.Series:
    """Give a column the type that it had in the fit, so that an expression means the same.

    `is_exact` says that its last digits matter, as they do to a level or a comparison.
    """
    if column["dtype"] is not None and (is_exact or column["kind"] != "number"):
        values = _as_written(values)
    kind, categories = column["kind"], column["categories"]
    if kind == "categorical":
        codes = find_codes(values, categories, f"Column {name!r}")
        return pd.Series(pd.Categorical.from_codes(codes, categories, column["is_ordered"]))
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = pd.Series(np.asarray(values))
    found = kind_of(values, name)
    if kind == "boolean":
        return pd.Series(find_codes(values, [False, True], f"Column {name!r}") == 1)
    if kind == "number" and found in {"number", "boolean"}:
        return _as_numbers(values, name)
    if found != kind:
        raise ValueError(
            f"Column {name!r} held {KIND_WORDS.get(kind, kind)} in the fit, but now holds "
            f"{KIND_WORDS.get(found, found)} such as {listing(values[:1])}. Convert it, for "
            f"example with {'pandas.to_numeric' if kind == 'number' else 'astype'}."
        )
    if kind == "text":
        codes, distinct = pd.factorize(values)
        return pd.Series(np.array([as_level(text) for text in distinct], dtype=object)[codes])
    return _as_times(values, column["dtype"], name) if column["dtype"] else values.copy()


def _as_written(values: pd.Series) -> pd.Series:
    """Widen narrow floats to the decimals that they stand for: 0.1, not 0.10000000149."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if (categories := values.cat.categories).dtype.kind != "f":
            return values
        return values.cat.rename_categories(_as_written(pd.Series(categories)).to_numpy())
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return values
    distinct, codes = np.unique(values.to_numpy(), return_inverse=True)
    return pd.Series(distinct.astype(str).astype(np.float64)[codes])


def _as_times(values: pd.Series, dtype: str, name: str) -> pd.Series:
    """Restate times in the unit and the zone of the fit."""
    try:
        if dtype == "date":
            return pd.to_datetime(values).dt.date
        return values.copy() if str(values.dtype) == dtype else values.astype(dtype)
    except (TypeError, ValueError):
        raise ValueError(
            f"Column {name!r} held {dtype} in the fit, but now holds {values.dtype}. Convert it, "
            "for example with .dt.tz_localize or .dt.tz_convert."
        ) from None


def _as_numbers(values: pd.Series, name: str) -> pd.Series:
    # As floats, so that the square of a small integer type cannot wrap round.
    numbers = values.astype(np.float64)
    if (is_infinite := np.isinf(numbers.to_numpy())).any():
        raise ValueError(
            f"Column {name!r} has infinity {where(is_infinite)}. Drop those rows from X and y, or "
            "mend the step that made it, such as a division by 0."
        )
    # Except identifiers that are too long for a float to tell apart.
    return values.copy() if values.dtype.kind in "iu" and numbers.abs().max() >= 2**53 else numbers


def find_codes(values: pd.Series, levels: list[Level], subject: str) -> Array:
    """Return the position of each value among the levels."""
    codes, distinct = pd.factorize(values)
    found = [as_level(value) for value in distinct]
    positions = {level: position for position, level in enumerate(levels)}
    if unseen := [level for level in found if level not in positions]:
        raise ValueError(
            f"{subject} has levels that the fit did not see: {listing(unseen)}. It saw "
            f"{listing(levels)}. Mend their spelling or type, merge rare levels, or declare every "
            "level before splitting the data, with astype('category') or C(..., levels=[...])."
        )
    return np.array([positions[level] for level in found])[codes]


def where(mask: Any) -> str:
    rows = np.flatnonzero(mask)
    return f"in {len(rows):,} {plural('row', len(rows))}, first at position {rows[0]}"
