"""Check that several arguments describe the same rows, by their lengths and pandas indexes."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skbr._notes import warn


def check_same_rows(**data: Any) -> None:
    """Check that each argument has as many rows as the first, and compare their indexes."""
    (first, table), *others = data.items()
    for name, other in others:
        shape = other.shape if hasattr(other, "shape") else np.shape(other)
        if shape and shape[0] != table.shape[0]:
            raise ValueError(
                f"{first} has {table.shape[0]:,} rows and {name} has {shape[0]:,}. Give each a row "
                f"for each observation: if those are the columns of {first}, pass {first}.T."
            )
    check_index_order(**data)


def check_index_order(**data: Any) -> None:
    """Warn if two pandas arguments have the same index labels in a different order.

    skbr pairs rows by position, whereas a user of pandas may expect them to be paired by label. The
    keywords are the names that the warning uses.
    """
    indexes = {n: v.index for n, v in data.items() if isinstance(v, pd.Series | pd.DataFrame)}
    warned: set[str] = set()
    for first, name in combinations(indexes, 2):
        if not {first, name} & warned and _is_shuffled(indexes[first], indexes[name]):
            warned.add(name)
            warn(
                f"The indexes of {first} and {name} hold the same labels in another order. Rows "
                f"are paired by position. To pair them by label, pass {name}.loc[{first}.index]; "
                f"if their order is right, pass {name}.set_axis({first}.index)."
            )


def _is_shuffled(left: pd.Index, right: pd.Index) -> bool:
    """Tell whether two indexes hold the same labels in a different order."""
    if len(left) != len(right) or left.nlevels != right.nlevels or left.equals(right):
        return False
    # The lists are compared too, because `equals` can be False for indexes that differ only in
    # dtype, such as int64 and Int64.
    return left.isin(right).all() and right.isin(left).all() and left.tolist() != right.tolist()
