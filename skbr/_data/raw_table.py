"""Encode the additive model's input as a matrix of floats.

That input is a *raw* table: it may hold numbers, text, categories, dates and missing values. A
factor becomes the codes of its levels, a date becomes seconds, and a missing value becomes NaN.
"""

from __future__ import annotations

import operator
from functools import partial
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skbr._core.arrays import Array
from skbr._data.classes import group_spellings
from skbr._data.columns import read_column
from skbr._data.containers import is_dask
from skbr._data.kinds import as_level, diagnose_misread_text, kind_of
from skbr._data.level_order import merge_orders
from skbr._data.tables import as_table, check_not_empty, check_unique_names
from skbr._notes import Note, NoteKind, warn
from skbr._text import listing

USE_A_LINEAR_MODEL = 'use CumulativeLinkClassifier(bias_reduction="none", alpha="auto")'
UNSEEN = -1  # The code of a level that is not among a factor's levels.
# Numbers that were read as text still work as a factor if they have at most this many values.
_MOST_HARMLESS_LEVELS = 10
_MISREAD_TEXT = NoteKind(
    "misread_text",
    "Column {column!r} holds text that {found}, so each of its {n_levels:,} values became a "
    "separate level.",
    "{advice}, or confirm that it is a factor with astype('category').",
)
_LOOKALIKE_LEVELS = NoteKind(
    "lookalike_levels",
    "Column {column!r} has levels that differ only in case or spacing, such as {levels:list}. Each "
    "is a level of its own.",
    "To merge them, clean the column, as with .str.strip().str.lower().",
)

RawKind = Literal["number", "boolean", "date", "duration", "text", "factor", "empty"]
_KIND_WORDS = {
    "number": "numbers",
    "boolean": "True and False",
    "date": "dates",
    "duration": "durations",
    "text": "text",
}


class ColumnEncoding(TypedDict):
    """How a column was encoded in the fit. This is part of the format of saved models."""

    name: str
    # Both "factor" (declared to be categorical) and "text" (not declared) have levels.
    kind: RawKind
    levels: list[str]  # Stored as text, so that 1, 1.0 and "1" are the same level.
    is_ordered: bool


class _ColumnSurvey(NamedTuple):
    """The kinds, levels and declared orders that a column has in one or more partitions."""

    kinds: frozenset[RawKind]
    levels: frozenset[str]
    orders: frozenset[tuple[str, ...]]


def as_raw_table(X: Any) -> Any:
    """Validate X as a dense table that is not empty. A Dask collection is returned as it is."""
    if is_dask(X):
        return X
    if sparse.issparse(X):
        raise TypeError(
            "X is a sparse matrix, but the additive model takes dense, raw columns. Pass the table "
            f"from before any one-hot encoding. For word counts and the like, {USE_A_LINEAR_MODEL}."
        )
    table = as_table(X)
    if isinstance(table, np.ndarray) and not np.ma.isMaskedArray(table):
        return check_array(table, dtype=None, ensure_all_finite=False, input_name="X")
    check_not_empty(table)
    return table


def learn_columns(X: Any, names: list[str], is_factor: Array | None) -> list[ColumnEncoding]:
    """Determine the encoding of each column from the training data.

    Text columns always have levels. So do the columns that the mask `is_factor` marks or, if it is
    None, the Categoricals.
    """
    check_unique_names(names)
    survey = partial(_survey, names, is_factor)
    if is_dask(X):
        from skbr._data import dask

        found = dask.reduce_partitions(survey, _merge_surveys, X=X)
    else:
        found = survey(X)
    return list(map(_choose_encoding, names, found))


def _survey(names: list[str], is_factor: Array | None, X: Any) -> list[_ColumnSurvey]:
    """Record the kind, levels and declared order of each column of a table in memory."""
    table, found = as_raw_table(X), []
    for position, name in enumerate(names):
        values, _ = read_column(table, position)
        is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
        is_declared = is_categorical if is_factor is None else is_factor[position]
        kind = "factor" if is_declared and len(values) else _kind_of_values(values, name)
        levels = map(_as_text, values.unique()) if kind in {"text", "factor"} else ()
        is_ordered = is_categorical and values.cat.ordered
        orders = [tuple(map(_as_text, values.cat.categories))] if is_ordered else []
        found.append(
            _ColumnSurvey(frozenset({kind} - {"empty"}), frozenset(levels), frozenset(orders))
        )
    return found


def _merge_surveys(left: list[_ColumnSurvey], right: list[_ColumnSurvey]) -> list[_ColumnSurvey]:
    """Combine the surveys of two partitions, column by column, by taking unions."""
    return [_ColumnSurvey._make(map(operator.or_, *both)) for both in zip(left, right, strict=True)]


def _choose_encoding(name: str, survey: _ColumnSurvey) -> ColumnEncoding:
    """Turn a column's survey into its encoding, provided that all partitions agree on its kind."""
    if len(survey.kinds) > 1:
        raise TypeError(
            f"Column {name!r} holds "
            f"{' and '.join(sorted(_KIND_WORDS[kind] for kind in survey.kinds))} in different "
            "partitions. Give it one type, for example with read_csv's dtype."
        )
    kind: RawKind = next(iter(survey.kinds), "empty")
    order = merge_orders(map(list, survey.orders)) if survey.levels else None
    return ColumnEncoding(
        name=name, kind=kind, levels=order or sorted(survey.levels), is_ordered=bool(order)
    )


def _kind_of_values(values: pd.Series, name: str) -> RawKind:
    """Return the kind of a column's values, looking through a Categorical to its categories."""
    if not len(values):
        return "empty"
    values = _without_categories(values)
    kind = kind_of(values, name)
    if kind == "date":
        return "duration" if "timedelta" in pd.api.types.infer_dtype(values) else "date"
    assert kind != "categorical"
    return kind


def _without_categories(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.astype(values.cat.categories.dtype)
    return values


def _as_text(value: Any) -> str:
    return str(as_level(value))


def has_levels(column: ColumnEncoding) -> bool:
    return column["kind"] in {"text", "factor"}


def encode_table(columns: list[ColumnEncoding], X: Any, is_new: bool = False) -> Array:
    """Encode X as a matrix of floats, with a column for each of `columns`.

    With `is_new`, X is data to predict for, and unseen levels that look like mistakes give a
    warning.
    """
    table = as_raw_table(X)
    matrix = np.full(table.shape, np.nan, order="F")
    for position, column in enumerate(columns):
        if column["kind"] == "empty":
            continue
        values, rows = read_column(table, position)
        if len(rows) and has_levels(column):
            matrix[rows, position] = _level_codes(column, values, is_new)
        elif len(rows):
            matrix[rows, position] = _as_numbers(column, values)
    return matrix


def _level_codes(column: ColumnEncoding, values: pd.Series, is_new: bool) -> Array:
    """Return each value's index among the column's levels, or UNSEEN if it is not one of them."""
    codes, distinct = pd.factorize(values)
    texts = list(map(_as_text, distinct))
    known = {level: code for code, level in enumerate(column["levels"])}
    if is_new and known and (unseen := [text for text in texts if text not in known]):
        _warn_of_unseen(column, unseen, values)
    return np.array([known.get(text, UNSEEN) for text in texts])[codes]


def _warn_of_unseen(column: ColumnEncoding, unseen: list[str], values: pd.Series) -> None:
    """Warn of unseen levels that look like known ones with another spelling or type.

    Other unseen levels are normal in new data, and give no warning.
    """
    name, levels = column["name"], column["levels"]
    groups = group_spellings([*levels, *unseen])
    if misspelt := [g for g in groups if not set(g).isdisjoint(levels) and set(g) - set(levels)]:
        known, other = misspelt[0][0], misspelt[0][-1]
        warn(
            f"Column {name!r} has the level {other!r}, which the model does not know, so it gets "
            f"the average effect. If it means {known!r}, correct its spelling."
        )
    elif column["kind"] == "text" and values.dtype.kind in "biuf":
        warn(
            f"Column {name!r} held text in the fit, such as {listing(levels, 3)}, but now holds "
            f"numbers such as {listing(unseen, 3)}. They count as unseen, and get the average "
            "effect. Read the column in the same way as for the fit."
        )


def _as_numbers(column: ColumnEncoding, values: pd.Series) -> Array:
    """Convert a column without levels to finite floats, checking that its kind is as in the fit."""
    name, values = column["name"], _without_categories(values)
    kind, found = column["kind"], _kind_of_values(values, name)
    if found != kind and {found, kind} != {"number", "boolean"}:
        raise ValueError(
            f"Column {name!r} held {_KIND_WORDS[kind]} in the fit, but now holds "
            f"{_KIND_WORDS[found]} such as {listing(values[:1])}. Convert it, for example with "
            "pandas.to_numeric or pandas.to_datetime."
        )
    if kind in {"date", "duration"}:
        return _as_seconds(values, kind, name)
    numbers = values.to_numpy(dtype=np.float64)
    if np.isinf(numbers).any():
        raise ValueError(
            f"Column {name!r} contains infinity. Replace it by NaN, which counts as missing, or "
            "fix the step that produced it, such as a logarithm of 0 or a division by 0."
        )
    return numbers


def _as_seconds(values: pd.Series, kind: RawKind, name: str) -> Array:
    """Convert durations to seconds, and dates to seconds since the start of 1970 in UTC."""
    if kind == "duration":
        return pd.to_timedelta(values).dt.total_seconds().to_numpy()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    try:
        times = pd.to_datetime(values, utc=True).dt.tz_localize(None)
    except (TypeError, ValueError):
        raise TypeError(
            f"Column {name!r} holds times that are not dates, such as {listing(values[:1])}. "
            "Convert it to numbers, such as the hour of the day."
        ) from None
    return times.to_numpy().astype("datetime64[us]").astype(np.int64) / 1e6


def decode(column: ColumnEncoding, numbers: Array) -> Array:
    """Convert encoded numbers, none of them missing, back to the column's original values."""
    if has_levels(column):
        return np.array(column["levels"], dtype=object)[numbers.astype(int)]
    if column["kind"] in {"date", "duration"}:
        unit = "datetime64[us]" if column["kind"] == "date" else "timedelta64[us]"
        return (numbers * 1e6).round().astype(np.int64).astype(unit)
    return numbers > 0.5 if column["kind"] == "boolean" else numbers


def suspicious_text(columns: list[ColumnEncoding]) -> list[Note]:
    """Return notes on text columns that look like numbers or dates, or have misspelt levels."""
    notes = []
    for column in columns:
        name, levels = column["name"], column["levels"]
        if column["kind"] != "text":
            continue
        sample = levels[:: len(levels) // 1000 + 1]
        diagnosis = diagnose_misread_text(sample, "Convert it with pandas.to_datetime")
        if diagnosis and len(levels) > _MOST_HARMLESS_LEVELS:
            found, advice = diagnosis
            notes.append(
                _MISREAD_TEXT(column=name, found=found, n_levels=len(levels), advice=advice)
            )
        elif len(levels) <= 100 and (alike := group_spellings(levels)):
            notes.append(_LOOKALIKE_LEVELS(column=name, levels=alike[0]))
    return notes
