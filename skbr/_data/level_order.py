"""Read the order of levels that a column's dtype declares."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skbr._data.containers import (
    as_arrow_dictionary,
    column_names,
    is_arrow,
    is_dask,
    map_partitions,
)


def declared_order(y: Any) -> list[Any] | None:
    """Return the levels, lowest first, if the dtype of y is ordered, and otherwise None.

    The ordered dtypes are an ordered Categorical, an ordered Arrow dictionary and a polars Enum. Of
    a table, the first column is read.
    """
    if isinstance(y, np.ndarray):
        return None
    # Test ndim first, because a Dask Series also has a `columns` attribute.
    if getattr(y, "ndim", 2) == 2 and (names := column_names(y)):
        y = y.column(0) if is_arrow(y) else y[names[0]]
    dtype: Any = getattr(y, "dtype", None)
    is_categorical = isinstance(dtype, pd.CategoricalDtype)
    if is_dask(y) and (not y.cat.known if is_categorical else str(dtype).startswith("dictionary")):
        # When a Dask frame is read from files, only its partitions know their categories.
        return merge_orders(filter(None, map_partitions(declared_order, y)))
    if is_categorical:
        return dtype.categories.to_list() if dtype.ordered else None
    if (dictionary := as_arrow_dictionary(y)) is not None and dictionary.type.ordered:
        return merge_orders(chunk.dictionary.to_pandas().to_list() for chunk in dictionary.chunks)
    return dtype.categories.to_list() if type(dtype).__name__ == "Enum" else None


def merge_orders(orders: Iterable[list[Any]]) -> list[Any] | None:
    """Merge the orders of levels in the chunks of a column into a single order.

    Return None if they contradict each other, or if more than one order agrees with them all.
    """
    sorter: TopologicalSorter[Any] = TopologicalSorter()
    neighbours: set[tuple[Any, Any]] = set()
    for order in orders:
        neighbours.update(pairwise(order))
        for level in order[:1]:
            sorter.add(level)
    for lower, higher in neighbours:
        sorter.add(higher, lower)
    try:
        merged = list(sorter.static_order())
    except CycleError:
        return None
    # A topological order is unique only if each consecutive pair in it was given.
    return merged if merged and neighbours.issuperset(pairwise(merged)) else None
