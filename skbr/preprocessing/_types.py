"""Record the type of each column in the fit, and convert new data to those types."""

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


def read_table(X: Any) -> tuple[Any, list[str] | None]:
    """Validate X, and return it as a table with its column names, or None if none is a string."""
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


def read_complete_column(table: Any, position: int, name: str) -> pd.Series:
    """Return a column as a Series, or raise an error if it has missing values."""
    (values, rows), n_rows = read_column(table, position), table.shape[0]
    if not len(rows) and n_rows > 1:
        raise ValueError(
            f"Column {name!r} is empty: every value is missing (NaN). Fill it in, or leave it out."
        )
    if len(rows) < n_rows:
        raise ValueError(
            f"Column {name!r} has missing values (NaN) "
            f"{describe_rows(~np.isin(range(n_rows), rows))}. Drop those rows from X and y, or "
            "impute them. For prediction, use SimpleImputer().set_output(transform='pandas'). For "
            "confidence intervals and tests, use multiple imputation with "
            "inference.pool_imputations."
        )
    return values


def describe_column(values: pd.Series, name: str) -> Column:
    """Record a training column's kind, with its categories or its date dtype if it has any."""
    kind = kind_of(values, name)
    if kind != "categorical":
        is_date = pd.api.types.infer_dtype(values) == "date"
        dtype = str(values.dtype) if values.dtype.kind in "mM" else "date" if is_date else ""
        return Column(kind=kind, categories=[], is_ordered=False, dtype=dtype)
    categories = [as_level(level) for level in _widen_floats(values).cat.categories]
    if len(set(categories)) < len(categories):
        raise ValueError(f"Column {name!r} has categories that print alike. Rename them.")
    return Column(kind=kind, categories=categories, is_ordered=bool(values.cat.ordered), dtype="")


def convert_to_fitted_type(
    values: pd.Series, column: Column, name: str, is_exact: bool
) -> pd.Series:
    """Convert a column to the type that it had in the fit, so that expressions mean the same.

    `is_exact` says that the column is used in an expression, where the last digits of a float can
    decide a comparison or a level.
    """
    if column["dtype"] is not None and (is_exact or column["kind"] != "number"):
        values = _widen_floats(values)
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


def _widen_floats(values: pd.Series) -> pd.Series:
    """Convert float16 and float32 to float64 by their shortest decimals: 0.1, not 0.10000000149."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if (categories := values.cat.categories).dtype.kind != "f":
            return values
        return values.cat.rename_categories(_widen_floats(pd.Series(categories)).to_numpy())
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return values
    distinct, codes = np.unique(values.to_numpy(), return_inverse=True)
    return pd.Series(distinct.astype(str).astype(np.float64)[codes])


def _as_times(values: pd.Series, dtype: str, name: str) -> pd.Series:
    """Convert dates and times to the unit and the time zone that they had in the fit."""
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
    """Convert a numeric column to float64, rejecting infinity."""
    # Floats cannot wrap around as small integer types do, for example when they are squared.
    numbers = values.astype(np.float64)
    if (is_infinite := np.isinf(numbers.to_numpy())).any():
        raise ValueError(
            f"Column {name!r} has infinity {describe_rows(is_infinite)}. Drop those rows from X "
            "and y, or fix the step that produced it, such as a division by 0."
        )
    # Keep integers that float64 cannot represent exactly, such as long identifiers.
    return values.copy() if values.dtype.kind in "iu" and numbers.abs().max() >= 2**53 else numbers


def find_codes(values: pd.Series, levels: list[Level], subject: str) -> Array:
    """Return each value's index among the levels, or raise an error for an unseen level.

    `subject` names the column or the expression at the start of the error message.
    """
    codes, distinct = pd.factorize(values)
    found = [as_level(value) for value in distinct]
    positions = {level: position for position, level in enumerate(levels)}
    if unseen := [level for level in found if level not in positions]:
        raise ValueError(
            f"{subject} has levels that the fit did not see: {listing(unseen)}. It saw "
            f"{listing(levels)}. Fix their spelling or type, merge rare levels, or declare every "
            "level before splitting the data, with astype('category') or C(..., levels=[...])."
        )
    return np.array([positions[level] for level in found])[codes]


def describe_rows(mask: Any) -> str:
    """Describe the rows that `mask` marks, as in "in 3 rows, first at position 7"."""
    rows = np.flatnonzero(mask)
    return f"in {len(rows):,} {plural('row', len(rows))}, first at position {rows[0]}"
