"""Learn each variable of a formula from the training rows, and evaluate it on any rows."""

import copy
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from skbr._text import listing
from skbr.preprocessing._functions import Factor, Spline, namespace
from skbr.preprocessing._levels import learn_factor, subject
from skbr.preprocessing._state import Array, Source, Variable
from skbr.preprocessing._types import find_codes, kind_of, where

# The columns that the formula uses, by their positions in the training frame.
Columns = dict[int, pd.Series]


def learn(source: Source, columns: Columns, reference: Any) -> Variable:
    states: dict[int, dict[str, Any]] = defaultdict(dict)
    result = _run(source, columns, states)
    variable = Variable(
        **source,
        states=[_built_in(states[index]) for index in range(max(states, default=-1) + 1)],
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
            f"{subject(source)} holds dates or times, which have no natural unit. Convert it to a "
            "number, such as (dates - start).dt.days, or to a factor, or leave it out."
        )
    elif kind != "number":
        learn_factor(variable, Factor(values), reference, is_declared=kind == "categorical")
    if source["code"] is not None:
        _check_row_by_row(variable, columns)
    return variable


def evaluate(variable: Variable, columns: Columns) -> Array:
    """Return each row's level as a position, or its numbers with shape (n_rows, n_labels)."""
    result = _run(variable, columns, copy.deepcopy(variable["states"]))
    values = _as_values(result, variable, columns)
    if variable["levels"] is not None:
        return find_codes(values, variable["levels"], subject(variable))
    return np.asarray(values, dtype=float).reshape(len(values), len(variable["labels"]))


def _run(source: Source, columns: Columns, states: Any) -> Any:
    if source["code"] is None:
        return columns[source["columns"][0]]
    scope = namespace() | {"_columns": columns, "_states": states}
    try:
        # The result is checked for NaN and infinity, with a better message than NumPy's.
        with np.errstate(all="ignore"):
            return eval(source["code"], scope)
    except Exception as error:  # A formula is code, which can raise anything.
        used = [columns[position] for position in source["columns"]]
        hints = "".join(_hint(values) for values in used if values.dtype.kind == "O")
        raise ValueError(
            f"{subject(source)} cannot be computed: {str(error).rstrip('.')}.{hints}"
        ) from error


def _hint(values: pd.Series) -> str:
    """Show the text that kept a column from being read as numbers."""
    texts = values.drop_duplicates().astype(str)
    odd = texts[pd.to_numeric(texts, errors="coerce").isna()]
    shown = listing((odd if len(odd) else texts)[:3])
    return (
        f" Column {values.name!r} holds text, such as {shown}. If it is meant as numbers, mend "
        "those values and convert it with pandas.to_numeric."
    )


def _as_values(result: Any, source: Source, columns: Columns) -> Any:
    """Return a Series or a matrix, with a finite value for each row."""
    if source["code"] is None:
        return result
    values = result.data if isinstance(result, Factor) else result
    values = values.values if isinstance(values, Spline) else values
    if not isinstance(values, pd.Series | pd.Categorical):
        values = np.asarray(values)
    n_rows = len(columns[source["columns"][0]])
    if values.shape[:1] != (n_rows,) or values.ndim > (1 if isinstance(result, Factor) else 2):
        raise ValueError(
            f"{subject(source)} has shape {values.shape}. It must give a value for each of the "
            f"{n_rows} rows."
        )
    values = values.astype(float) if values.ndim == 2 else pd.Series(values)
    is_bad = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
    if (is_bad := np.asarray(is_bad).reshape(n_rows, -1).any(axis=1)).any():
        inputs = [columns[position] for position in source["columns"]]
        row = is_bad.argmax()
        found = " and ".join(f"{each.name!r} is {listing([each.iloc[row]])}" for each in inputs)
        raise ValueError(
            f"{subject(source)} is NaN or infinite {where(is_bad)}, where {found}. Drop those rows "
            "from X and y, or use an expression that is defined there, such as np.log1p for zeros."
        )
    return values


def _check_row_by_row(variable: Variable, columns: Columns) -> None:
    """Refuse an expression like ``x - x.mean()``, which would mean something else on new rows."""
    whole = evaluate(variable, columns)
    # The extremes are where a row alone differs most from a row among the others.
    first = whole.reshape(len(whole), -1)[:, 0]
    for row in {0, len(whole) - 1, int(first.argmin()), int(first.argmax())}:
        alone = {at: columns[at].iloc[[row]].reset_index(drop=True) for at in variable["columns"]}
        try:
            difference = np.abs(evaluate(variable, alone)[0] - whole[row]).max()
        except ValueError:
            difference = np.inf
        if difference > 1e-9 * np.abs(whole).max():
            raise ValueError(
                f"{subject(variable)} depends on the other rows, so it would change its meaning "
                "with each frame. Use center(...) or scale(...), which remember the training rows, "
                "or write the constant as a number."
            )


def _built_in(state: Any) -> Any:
    if isinstance(state, dict):
        return {key: _built_in(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [_built_in(value) for value in state]
    return state.item() if isinstance(state, np.generic) else state
