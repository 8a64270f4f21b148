"""Read the columns of any table as numbers, truth values, text, categories or dates."""

import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skbr._text import listing
from skbr.preprocessing._state import Array, Column, Kind, Level

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal"], "number"),
    **dict.fromkeys(["date", "datetime", "datetime64", "time", "period"], "date"),
    **dict.fromkeys(["timedelta", "timedelta64"], "date"),
    "boolean": "boolean",
    "string": "text",
    "categorical": "categorical",
}
_WORDS = {"number": "numbers", "boolean": "True and False", "date": "dates or times"}


def read_table(X: Any) -> tuple[Any, list[str] | None]:
    """Return X as a data frame or an array, with its column names if it has any."""
    if hasattr(type(X), "collect"):
        raise TypeError("X is a lazy frame. Pass X.collect().")
    if hasattr(type(X), "__dask_graph__"):
        raise TypeError("FormulaTransformer needs X in memory. Pass X.compute().")
    if sparse.issparse(X):
        raise TypeError("FormulaTransformer takes no sparse input. Pass X.toarray().")
    if isinstance(X, dict):
        raise TypeError("X is a dict. Pass pandas.DataFrame(X).")
    if hasattr(type(X), "column_names"):
        raise TypeError("X is an Arrow table. Pass X.to_pandas().")
    if not (isinstance(X, pd.DataFrame) or hasattr(type(X), "to_series")):
        if np.ma.isMaskedArray(X):
            X = np.ma.filled(X.astype(object), np.nan)
        # NumPy would make text of the numbers in a list of mixed rows.
        dtype = object if isinstance(X, list | tuple) else None
        return check_array(X, dtype=dtype, ensure_all_finite=False, input_name="X"), None
    if 0 in X.shape:
        raise ValueError(f"X has shape {X.shape}. Give at least one row and one column.")
    if not any(isinstance(name, str) for name in X.columns):
        return X, None
    names = pd.Index([str(name) for name in X.columns])
    if names.has_duplicates:
        raise ValueError(
            f"X has more than one column named {listing(names[names.duplicated()].unique())}. "
            "Give each column its own name."
        )
    return X, names.to_list()


def take_column(table: Any, position: int, name: str) -> pd.Series:
    """Return a column with no missing value, in a NumPy type or as a Categorical."""
    if isinstance(table, pd.DataFrame):
        values = _from_pandas(table.iloc[:, position].reset_index(drop=True))
    elif isinstance(table, np.ndarray):
        values = pd.Series(table[:, position])
    else:
        values = _from_polars(table.to_series(position))
    # Asked again after the conversion, since a nullable type can hold NaN as a value.
    if not values.isna().any() and not isinstance(values.dtype, np.dtype):
        is_kept = isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "mM"
        values = values if is_kept else pd.Series(values.to_numpy())
    is_missing = values.isna().to_numpy()
    if is_missing.all() and len(values) > 1:
        raise ValueError(
            f"Column {name!r} is empty: every value is missing (NaN). Fill it in, or leave it out."
        )
    if is_missing.any():
        raise ValueError(
            f"Column {name!r} has missing values (NaN) {where(is_missing)}. Drop those rows from "
            "X and y, or impute them, for example with SimpleImputer."
        )
    return values


def _from_pandas(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.ArrowDtype) and str(values.dtype).startswith("dictionary"):
        import pyarrow

        return pyarrow.array(values).to_pandas()
    return values


def _from_polars(values: Any) -> pd.Series:
    # Not to_pandas, which needs pyarrow.
    if str(values.dtype).startswith("Enum"):
        return pd.Series(pd.Categorical(values.to_list(), list(values.dtype.categories), True))
    # A polars Categorical declares no levels of its own, so it is text.
    is_plain = values.dtype.is_integer() or values.dtype.is_float() or values.dtype.is_temporal()
    return pd.Series(values.to_numpy()) if is_plain else pd.Series(values.to_list(), dtype=object)


def kind_of(values: pd.Series, name: str) -> Kind:
    if values.dtype.kind in "mM":
        return "date"
    if kind := _KINDS.get(pd.api.types.infer_dtype(values)):
        return kind
    examples = {type(value): value for value in values}.values()
    if all(
        isinstance(value, int | float | Decimal | np.integer | np.floating) for value in examples
    ):
        return "number"
    raise TypeError(
        f"Column {name!r} holds values such as {listing(examples, 3)}, but a column of this "
        "argument must be all strings or all real numbers. Convert it with pandas.to_numeric, or "
        "with astype(str) to make it a factor."
    )


def describe_column(values: pd.Series, name: str) -> Column:
    kind = kind_of(values, name)
    if kind != "categorical":
        return Column(kind=kind, categories=[], is_ordered=False)
    categories = [as_level(level) for level in values.cat.categories]
    if len(set(categories)) < len(categories):
        raise ValueError(f"Column {name!r} has categories that print alike. Rename them.")
    return Column(kind=kind, categories=categories, is_ordered=bool(values.cat.ordered))


def conform(values: pd.Series, column: Column, name: str) -> pd.Series:
    """Give a column the type that it had in the fit, so that an expression means the same."""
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
            f"Column {name!r} held {_WORDS.get(kind, kind)} in the fit, but now holds "
            f"{_WORDS.get(found, found)} such as {listing(values[:1])}. Convert it, for example "
            f"with {'pandas.to_numeric' if kind == 'number' else 'astype'}."
        )
    if kind == "text":
        codes, distinct = pd.factorize(values)
        return pd.Series(np.array([as_level(text) for text in distinct], dtype=object)[codes])
    return values.copy()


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


def as_level(value: Any) -> Level:
    """Return a built-in value that is the same however a column stores it."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        return int(value) if float(value).is_integer() else float(value)
    return composed(str(value))


def composed(text: str) -> str:
    """Spell accents in one way: some systems store them apart from their letters."""
    return unicodedata.normalize("NFC", text)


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
    return f"in {len(rows):,} row{'s' * (len(rows) > 1)}, first at position {rows[0]}"
