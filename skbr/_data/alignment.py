"""Check that arguments describe the same rows: in number, and by their indexes."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from skbr._text import warn


def check_same_rows(**data: Any) -> None:
    """Check the lengths of the arguments against the first, which is a table, and their indexes."""
    (first, table), *others = data.items()
    for name, other in others:
        shape = other.shape if hasattr(other, "shape") else np.shape(other)
        if shape and shape[0] != table.shape[0]:
            raise ValueError(
                f"{first} has {table.shape[0]:,} rows and {name} has {shape[0]:,}. Give each a row "
                f"for each observation: if those are the columns of {first}, pass {first}.T."
            )
    check_pairing(**data)


def check_pairing(**data: Any) -> None:
    """Warn if pandas would pair the rows of these arguments otherwise than by position."""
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
    if len(left) != len(right) or left.nlevels != right.nlevels or left.equals(right):
        return False
    # `equals` can also tell types apart, such as int64 and Int64.
    return left.isin(right).all() and right.isin(left).all() and left.tolist() != right.tolist()
