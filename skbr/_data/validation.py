"""Validate the features, sample weights and offsets of the linear models."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skbr._core.arrays import Array, Matrix
from skbr._data.alignment import check_index_order
from skbr._data.containers import (
    as_array,
    column_names,
    column_types,
    from_arrow,
    refuse_lazy_frame,
)
from skbr._data.kinds import INFERRED_KINDS
from skbr._text import listing, plural

# Prefixes of the names of text, categorical and time dtypes in pandas, polars and Arrow.
_NON_NUMERIC_DTYPES = (
    "str",
    "large_str",
    "categor",
    "dictionary",
    "enum",
    "date",
    "time",
    "duration",
)


def check_features(X: Any) -> Matrix:
    """Return X as a finite, numeric array or CSR matrix, copying it only if that is necessary."""
    names = None
    if not (type(X) is np.ndarray and _is_numeric_dtype(X.dtype) and X.ndim == 2 and X.size):
        refuse_lazy_frame(X)
        names = column_names(X)
        X = _convert_features(X, names)
    values = X.data if sparse.issparse(X) else X
    if values.dtype.kind == "f":
        # One pass, with no temporary array, detects NaN, infinity and values that would overflow.
        with np.errstate(all="ignore"):
            is_suspect = not np.isfinite(_sum_of_squares(values))
        if is_suspect:
            _refuse_non_finite(X, names)
    return X


def _convert_features(X: Any, names: Sequence[Any] | None) -> Matrix:
    """Convert X to a numeric array or CSR matrix, rejecting text, categories and dates."""
    shape, kind = getattr(X, "shape", ()), getattr(getattr(X, "dtype", None), "kind", "O")
    if shape[1:] == (0,):
        # scikit-learn's estimator checks require this error, with the wording of its first
        # sentence.
        raise ValueError(
            f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required. For a model "
            "with intercepts alone, pass numpy.zeros((len(y), 1)), whose slope is left out as "
            "aliased."
        )
    # Categories and dates could be converted to numbers without an error, and the model would then
    # fit a meaningless slope to their internal codes.
    if names is not None:
        is_non_numeric = np.array(
            [str(dtype).lower().startswith(_NON_NUMERIC_DTYPES) for dtype in column_types(X)]
        )
    else:
        is_non_numeric = np.full(shape[1:2], kind in "mM")
    if is_non_numeric.any():
        raise _text_error(is_non_numeric, names)
    # The solver converts each block of rows to float64 as it uses it, so any numeric dtype can be
    # kept, which avoids a copy of X.
    is_numeric = isinstance(X, np.ndarray) or sparse.issparse(X)
    dtype = None if is_numeric and _is_numeric_dtype(X.dtype) else np.float64
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(float), np.nan)
    try:
        return check_array(X, "csr", dtype=dtype, ensure_all_finite=False, input_name="X")
    except (TypeError, ValueError):
        _refuse_text_or_missing(X, names)
        raise


def _is_numeric_dtype(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biuf" and dtype.itemsize <= 8


def _sum_of_squares(values: Array) -> float:
    """Return the sum of the squares of all entries in float64, without copying the array."""
    if values.flags.forc and values.dtype == np.float64:
        flat = values.ravel("K")
        return flat.dot(flat)
    return np.einsum(values, range(values.ndim), values, range(values.ndim), [], dtype=np.float64)


def _refuse_text_or_missing(X: Any, names: Sequence[Any] | None) -> None:
    """Raise an error that names the columns with text or missing values, if there are any.

    scikit-learn's own error does not say which columns it failed to convert.
    """
    if sparse.issparse(X):
        return
    table = np.asarray(from_arrow(X), dtype=object)
    if table.ndim != 2:
        return
    is_missing = pd.isna(table)
    is_text = [
        _holds_text_or_dates(column[~missing])
        for column, missing in zip(table.T, is_missing.T, strict=True)
    ]
    if any(is_text):
        raise _text_error(np.array(is_text), names) from None
    if is_missing.any():
        raise _missing_error(is_missing.any(axis=0), names) from None


def _holds_text_or_dates(values: Array) -> bool:
    inferred = pd.api.types.infer_dtype(values)
    if inferred in INFERRED_KINDS:
        return INFERRED_KINDS[inferred] in {"text", "date"}
    return inferred == "bytes" or any(isinstance(value, str) for value in values)


def _refuse_non_finite(X: Matrix, names: Sequence[Any] | None) -> NoReturn:
    """Raise an error that names the columns with NaN, infinity or values too large to square."""
    largest = np.zeros(X.shape[1])
    with np.errstate(invalid="ignore"):
        if sparse.issparse(X):
            np.maximum.at(largest, X.indices, np.abs(X.data))
        else:
            largest += np.maximum(X.max(axis=0), -X.min(axis=0))
    if (has_nan := np.isnan(largest)).any():
        raise _missing_error(has_nan, names)
    if (has_inf := np.isinf(largest)).any():
        raise ValueError(
            f"X contains infinity in {_list_columns(has_inf, names)}. Drop those rows, or fix the "
            "step that produced it, such as a logarithm of 0 or a division by 0."
        )
    raise ValueError(
        f"X has values too large to square in {_list_columns(largest > 1e140, names)}. Rescale "
        "them, or drop the rows if they are codes for missing values."
    )


def _text_error(mask: Array, names: Sequence[Any] | None) -> ValueError:
    return ValueError(
        f"X holds text, categories or dates in {_list_columns(mask, names)}. Convert them to "
        "numbers, or encode them first, with skbr.preprocessing.FormulaTransformer() or "
        "OneHotEncoder(drop='first')."
    )


def _missing_error(mask: Array, names: Sequence[Any] | None) -> ValueError:
    return ValueError(
        f"X contains missing values (NaN) in {_list_columns(mask, names)}. Drop those rows, or "
        "impute them. For prediction, use SimpleImputer in a Pipeline. For confidence intervals "
        "and tests, use multiple imputation with inference.pool_imputations."
    )


def _list_columns(mask: Array, names: Sequence[Any] | None) -> str:
    """Name the columns that `mask` marks, as in "columns 'age', 'dose'"."""
    found = [index if names is None else names[index] for index in np.flatnonzero(mask).tolist()]
    return f"{plural('column', len(found))} {listing(found)}"


def check_weights(sample_weight: Any, n_rows: int) -> Array:
    """Validate `sample_weight`, and return a non-negative weight for each row.

    The result may be the caller's own array, or read-only, so it must not be modified.
    """
    if sample_weight is None:
        return np.ones(n_rows)
    weights = _as_finite_floats(sample_weight, "sample_weight")
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}. Give one weight for each of the {n_rows} "
            "rows of X."
        )
    if n_rows and weights.min() < 0:
        row = weights.argmin()
        raise ValueError(
            f"Negative values in sample_weight, such as {weights[row]:g} at position {row}. A "
            "weight counts how often its row occurs: use 0 to leave a row out."
        )
    return weights


def normalize_weights(sample_weight: Any, rows: Any) -> Array:
    """Validate `sample_weight` for the table or vector `rows`, and scale it to sum to 1."""
    check_index_order(X=rows, sample_weight=sample_weight)
    weights = check_weights(sample_weight, rows.shape[0] if hasattr(rows, "shape") else len(rows))
    if not weights.any():
        raise ValueError("There is nothing to average: no row has a weight above zero.")
    return weights / weights.sum()


def check_offset(offset: Any, n_rows: int, n_logits: int) -> Array | None:
    """Validate `offset`, and broadcast it to shape (n_rows, n_logits) without copying it."""
    if offset is None:
        return None
    values = _as_finite_floats(offset, "offset")
    if values.shape not in {(n_rows,), (n_rows, 1), (n_rows, n_logits)}:
        raise ValueError(
            f"offset has shape {values.shape}. Give a value for each row, shape ({n_rows},), or "
            f"for each row and logit, shape ({n_rows}, {n_logits})."
        )
    return np.broadcast_to(values.reshape(n_rows, -1), (n_rows, n_logits))


def _as_finite_floats(values: Any, name: str) -> Array:
    """Convert the argument called `name` to float64, rejecting anything but finite real numbers."""
    try:
        given = as_array(values)
        numbers = given if given.dtype.kind in "mMc" else given.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers, with none missing: {error}") from None
    if numbers.dtype.kind != "f":
        raise ValueError(
            f"{name} must hold numbers, not {numbers.dtype}. Convert it to real numbers: for "
            "example, divide durations by a unit such as pandas.Timedelta(days=1)."
        )
    if not np.isfinite(numbers).all():
        position = np.argwhere(~np.isfinite(np.atleast_1d(numbers)))[0, 0]
        raise ValueError(
            f"{name} contains NaN or infinity, first at position {position}. Drop those rows or "
            "give them finite values."
        )
    return numbers
