"""Reject expressions such as ``x - x.mean()``, whose value in a row depends on the other rows.

Such an expression would be computed differently for the training data and for new data.
"""

import ast
import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skbr.preprocessing._functions import STATEFUL
from skbr.preprocessing._levels import name_in_message
from skbr.preprocessing._state import Variable
from skbr.preprocessing._variables import Columns, ExpressionError, evaluate, run_code

_SAMPLE_SIZE = 300


def check_row_by_row(variable: Variable, columns: Columns) -> None:
    """Raise an error if a variable's value in one row depends on the other rows.

    The expression is evaluated on subsets of a sample of the rows. Each call within it is tested
    too, because the training data can hide a dependence in the final result. A call that reduces a
    column to a single value always counts as a dependence.
    """
    if (code := variable["code"]) is None:
        return
    whole = evaluate(variable, columns)
    # Include the extreme rows, which are the most likely to change when they are evaluated alone.
    first = whole.reshape(len(whole), -1)[:, 0]
    rows = np.unique(
        [*range(0, len(whole), len(whole) // _SAMPLE_SIZE + 1), first.argmin(), first.argmax()]
    )
    sample = _take_rows({position: columns[position] for position in variable["columns"]}, rows)

    def evaluate_call(node: ast.AST, columns: Columns) -> Any:
        return run_code(ast.unparse(node), columns, copy.deepcopy(variable["states"]))

    is_independent = _is_row_by_row(partial(evaluate, variable), sample)
    for node in _calls_to_check(ast.parse(code, mode="eval").body):
        try:
            result = evaluate_call(node, sample)
        except ExpressionError:  # The call cannot run on its own, as when it is inside a lambda.
            continue
        if np.isscalar(result) or isinstance(result, pd.Timestamp | pd.Timedelta):
            is_independent = False
        elif isinstance(result, pd.Series | np.ndarray):
            is_independent = is_independent and _is_row_by_row(partial(evaluate_call, node), sample)
    if not is_independent:
        raise ValueError(
            f"{name_in_message(variable)} depends on the other rows, so it would change its "
            "meaning on new data. Use center(...) or scale(...), which remember the training rows, "
            "or write the constant as a number."
        )


def _calls_to_check(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the calls and subscripts in an expression that take a column as input.

    Of a stateful function or ``C``, only the data argument is searched, since the fit stores the
    other arguments' effect. ``len(...)``, ``.shape[...]`` and the helpers that the parser inserts
    are not yielded.
    """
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
        yield from _calls_to_check(child)


def _is_row_by_row(function: Callable[[Columns], Any], columns: Columns) -> bool:
    """Tell whether `function` gives each row the same value in several subsets of the rows."""
    whole = np.asarray(function(columns))
    n_rows = len(next(iter(columns.values())))
    if whole.shape[:1] != (n_rows,):
        return False
    is_number = whole.dtype.kind in "biuf"
    order = whole.reshape(n_rows, -1)[:, 0].argsort() if is_number else np.arange(n_rows)
    for rows in order[:1], order[-1:], [0], [n_rows - 1], order[: n_rows // 2 + 1], order[::-3]:
        try:
            found, expected = np.asarray(function(_take_rows(columns, rows))), whole[rows]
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


def _take_rows(columns: Columns, rows: Any) -> Columns:
    return {at: values.iloc[rows].reset_index(drop=True) for at, values in columns.items()}
