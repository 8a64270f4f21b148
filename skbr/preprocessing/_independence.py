"""Refuse an expression like ``x - x.mean()``, which would mean something else on new rows."""

import ast
import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skbr.preprocessing._functions import STATEFUL
from skbr.preprocessing._levels import subject
from skbr.preprocessing._state import Variable
from skbr.preprocessing._variables import Columns, ExpressionError, evaluate, run_code

_SAMPLE = 300


def check_row_by_row(variable: Variable, columns: Columns) -> None:
    """Try the expression and each call within it, which the training rows may never bring out."""
    if (code := variable["code"]) is None:
        return
    whole = evaluate(variable, columns)
    # The extremes are where a row alone differs most from a row among the others.
    first = whole.reshape(len(whole), -1)[:, 0]
    rows = np.unique(
        [*range(0, len(whole), len(whole) // _SAMPLE + 1), first.argmin(), first.argmax()]
    )
    sample = _take({position: columns[position] for position in variable["columns"]}, rows)

    def part(node: ast.AST, columns: Columns) -> Any:
        return run_code(ast.unparse(node), columns, copy.deepcopy(variable["states"]))

    is_own = _is_row_by_row(partial(evaluate, variable), sample)
    for node in _calls(ast.parse(code, mode="eval").body):
        try:
            result = part(node, sample)
        except ExpressionError:  # The call cannot run on its own, as when it is inside a lambda.
            continue
        if np.isscalar(result) or isinstance(result, pd.Timestamp | pd.Timedelta):
            is_own = False
        elif isinstance(result, pd.Series | np.ndarray):
            is_own = is_own and _is_row_by_row(partial(part, node), sample)
    if not is_own:
        raise ValueError(
            f"{subject(variable)} depends on the other rows, so it would change its meaning "
            "with each frame. Use center(...) or scale(...), which remember the training rows, "
            "or write the constant as a number."
        )


def _calls(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the calls and subscripts of columns, but for settings that the fit remembers."""
    children = list(ast.iter_child_nodes(node))
    name = getattr(getattr(node, "func", None), "id", "")
    if isinstance(node, ast.Call) and name in {*STATEFUL, "C"}:
        children = [*node.args[:1], *(k.value for k in node.keywords if k.arg in {"x", "data"})]
    elif name == "len" or (
        isinstance(node, ast.Subscript) and ast.unparse(node.value).endswith(".shape")
    ):
        return
    elif isinstance(node, ast.Call | ast.Subscript) and not name.startswith("_"):
        is_column = isinstance(node, ast.Subscript) and ast.unparse(node.value) == "_columns"
        if "_columns" in ast.unparse(node) and not is_column:
            yield node
    for child in children:
        yield from _calls(child)


def _is_row_by_row(function: Callable[[Columns], Any], columns: Columns) -> bool:
    whole = np.asarray(function(columns))
    n_rows = len(next(iter(columns.values())))
    if whole.shape[:1] != (n_rows,):
        return False
    is_number = whole.dtype.kind in "biuf"
    order = whole.reshape(n_rows, -1)[:, 0].argsort() if is_number else np.arange(n_rows)
    for rows in order[:1], order[-1:], [0], [n_rows - 1], order[: n_rows // 2 + 1], order[::-3]:
        try:
            found, expected = np.asarray(function(_take(columns, rows))), whole[rows]
        except (ValueError, KeyError, IndexError):
            return False
        if is_number and found.shape == expected.shape:
            size = np.abs(whole[np.isfinite(whole)].astype(float)).max(initial=0)
            is_same = np.allclose(found, expected, 0, 1e-9 * size, equal_nan=True)
        else:
            is_same = np.array_equal(found.astype(str), expected.astype(str))
        if not is_same:
            return False
    return True


def _take(columns: Columns, rows: Any) -> Columns:
    return {at: values.iloc[rows].reset_index(drop=True) for at, values in columns.items()}
