"""Learn each variable of a formula from the training rows, and evaluate it on any rows."""

import copy
from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.kinds import kind_of
from skbr._notes import warn
from skbr._text import listing
from skbr.preprocessing._functions import Factor, Spline, namespace
from skbr.preprocessing._levels import learn_factor, name_in_message
from skbr.preprocessing._state import Column, Source, Variable
from skbr.preprocessing._types import describe_rows, find_codes

# The columns that the formula uses, by their positions in the training frame.
Columns = dict[int, pd.Series]


class ExpressionError(ValueError):
    """The user's expression failed. The exception that it raised is the ``__cause__``."""


def learn_variable(source: Source, columns: Columns, reference: Any) -> Variable:
    """Evaluate a variable on the training rows, and record its state, levels and labels.

    `reference` is the reference level that the user chose for it, or None.
    """
    states: dict[int, dict[str, Any]] = defaultdict(dict)
    result = _compute(source, columns, states)
    variable = Variable(
        **source,
        states=[_to_built_in_types(states[index]) for index in range(max(states, default=-1) + 1)],
        levels=None,
        labels=[""],
        reference=None,
        contrasts=None,
        contrast_labels=[],
    )
    values = _as_values(result, source, columns)
    if isinstance(result, Factor):
        learn_factor(variable, result._replace(data=values), reference, is_declared=True)
    elif values.ndim == 2:
        variable["labels"] = [str(number + 1) for number in range(values.shape[1])]
        variable["reference"] = 0 if isinstance(result, Spline) and result.sums_to_one else None
    elif (kind := kind_of(values, source["name"])) == "date":
        raise ValueError(
            f"{name_in_message(source)} holds dates or times, which have no natural unit. Convert "
            "it to a number, such as (dates - start).dt.days, or to a factor, or leave it out."
        )
    elif kind != "number":
        learn_factor(variable, Factor(values), reference, is_declared=kind == "categorical")
    return variable


def evaluate(variable: Variable, columns: Columns) -> Array:
    """Evaluate a fitted variable on any rows.

    Return the index of each row's level for a factor, or else floats of shape (n_rows, n_labels).
    """
    result = _compute(variable, columns, copy.deepcopy(variable["states"]))
    values = _as_values(result, variable, columns)
    if variable["levels"] is not None:
        return find_codes(values, variable["levels"], name_in_message(variable))
    return np.asarray(values, dtype=float).reshape(len(values), len(variable["labels"]))


def _compute(source: Source, columns: Columns, states: Any) -> Any:
    """Return a variable's column or run its code, turning a failure into a helpful error."""
    if source["code"] is None:
        return columns[source["columns"][0]]
    used = {position: columns[position] for position in source["columns"]}
    try:
        try:
            return run_code(source["code"], used, states)
        except ExpressionError as error:
            # A column of datetime.date objects has no .dt accessor and no vectorised arithmetic,
            # so try again with such columns as datetime64.
            dates = {at: v for at, v in used.items() if pd.api.types.infer_dtype(v) == "date"}
            if not (dates and isinstance(error.__cause__, AttributeError | TypeError)):
                raise
            times = {
                position: values.astype("datetime64[us]") for position, values in dates.items()
            }
            return run_code(source["code"], used | times, states)
    except ExpressionError as error:
        hints = "".join(
            _text_column_hint(values) for values in used.values() if values.dtype.kind == "O"
        )
        if "truth value" in str(error):
            hints = " Join conditions as in (a > 1) & (a < 5), with | for or, or use a.isin([...])."
        raise ValueError(
            f"{name_in_message(source)} cannot be computed: {str(error).rstrip('.')}.{hints}"
        ) from error.__cause__


def run_code(code: str, columns: Columns, states: Any) -> Any:
    """Evaluate an expression, giving NaN in the rows whose value depends on comparing a NaN.

    A comparison such as ``log(x) > 0`` is silently False where ``log(x)`` is NaN. If that occurs,
    the expression is run twice, with such comparisons False and then True. If the results differ,
    the return value is NaN in the rows where they do, and 0 elsewhere, for the caller to report.
    """
    has_met_nan = False

    def run(guess: bool) -> Any:
        def compared(values: Any, *operands: Any) -> Any:
            nonlocal has_met_nan
            is_undefined = reduce(np.logical_or, (np.asarray(pd.isna(each)) for each in operands))
            if not np.any(is_undefined):
                return values
            has_met_nan = True
            return values | is_undefined if guess else values & ~is_undefined

        scope = namespace() | {"_columns": columns, "_states": states, "_compared": compared}
        # The result is checked for NaN and infinity, with a better message than NumPy's.
        with np.errstate(all="ignore"):
            try:
                return eval(code, scope)
            except Exception as error:  # This is the user's code, which can raise anything.
                raise ExpressionError(str(error)) from error

    result = run(guess=False)
    if not has_met_nan:
        return result
    both = result, run(guess=True)
    try:
        first, second = (np.asarray(r.data if isinstance(r, Factor) else r) for r in both)
        return result if np.array_equal(first, second) else np.where(first == second, 0.0, np.nan)
    except (TypeError, ValueError) as error:  # The two results differ in shape, or are no arrays.
        raise ExpressionError(str(error)) from error


def warn_of_unknown_unit(variable: Variable, columns: Columns, types: dict[int, Column]) -> None:
    """Warn if a variable depends on a date's unit, which format 1 of the state did not record."""
    for position in variable["columns"]:
        values = columns[position]
        if types[position]["dtype"] is None and values.dtype.kind in "mM":
            each = [
                evaluate(variable, columns | {position: values.dt.as_unit(u)}) for u in ("us", "ns")
            ]
            if not np.allclose(each[0], each[1]):
                warn(
                    f"{name_in_message(variable)} depends on the unit of {values.name!r}, which "
                    "skbr 0.2 did not save. The result is wrong unless the unit is as in the fit. "
                    "Refit it."
                )


def _text_column_hint(values: pd.Series) -> str:
    """Return a hint for an error message, with values that kept a column from being numeric."""
    texts = values.drop_duplicates().astype(str)
    odd = texts[pd.to_numeric(texts, errors="coerce").isna()]
    shown = listing((odd if len(odd) else texts)[:3])
    return (
        f" Column {values.name!r} holds text, such as {shown}. If it is meant as numbers, fix "
        "those values and convert it with pandas.to_numeric, or if as dates, with to_datetime."
    )


def _as_values(result: Any, source: Source, columns: Columns) -> Any:
    """Return an expression's result as a Series or a matrix, with a finite value for each row."""
    if source["code"] is None:
        return result
    values = result.data if isinstance(result, Factor) else result
    values = values.values if isinstance(values, Spline) else values
    if not isinstance(values, pd.Series | pd.Categorical):
        values = np.asarray(values)
    n_rows = len(columns[source["columns"][0]])
    if values.shape[:1] != (n_rows,) or values.ndim > (1 if isinstance(result, Factor) else 2):
        raise ValueError(
            f"{name_in_message(source)} has shape {values.shape}. It must give a value for each of "
            f"the {n_rows} rows."
        )
    values = values.astype(float) if values.ndim == 2 else pd.Series(values)
    is_bad = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
    if (is_bad := np.asarray(is_bad).reshape(n_rows, -1).any(axis=1)).any():
        inputs = [columns[position] for position in source["columns"]]
        row = is_bad.argmax()
        found = " and ".join(f"{each.name!r} is {listing([each.iloc[row]])}" for each in inputs)
        raise ValueError(
            f"{name_in_message(source)} is NaN or infinite {describe_rows(is_bad)}, where {found}. "
            "Drop those rows from X and y, or use an expression that is defined there, such as "
            "np.log1p for zeros."
        )
    return values


def _to_built_in_types(state: Any) -> Any:
    """Replace NumPy scalars by Python's, and tuples by lists, throughout a nested state."""
    if isinstance(state, dict):
        return {key: _to_built_in_types(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [_to_built_in_types(value) for value in state]
    return state.item() if isinstance(state, np.generic) else state
