"""The order that the type of a column declares for its levels."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skbr._data.containers import as_dictionary, column_names, is_arrow, is_dask, map_partitions


def declared_order(y: Any) -> list[Any] | None:
    """Return the levels of an ordered Categorical or Arrow dictionary, or of a polars Enum."""
    if isinstance(y, np.ndarray):
        return None
    if getattr(y, "ndim", 2) == 2 and (names := column_names(y)):  # A Dask Series has columns.
        y = y.column(0) if is_arrow(y) else y[names[0]]
    dtype: Any = getattr(y, "dtype", None)
    is_categorical = isinstance(dtype, pd.CategoricalDtype)
    if is_dask(y) and (not y.cat.known if is_categorical else str(dtype).startswith("dictionary")):
        # A frame read from files knows its levels only in its partitions.
        return merge_orders(filter(None, map_partitions(declared_order, y)))
    if is_categorical:
        return dtype.categories.to_list() if dtype.ordered else None
    if (dictionary := as_dictionary(y)) is not None and dictionary.type.ordered:
        return merge_orders(chunk.dictionary.to_pandas().to_list() for chunk in dictionary.chunks)
    return dtype.categories.to_list() if type(dtype).__name__ == "Enum" else None


def merge_orders(orders: Iterable[list[Any]]) -> list[Any] | None:
    """Return the only order that agrees with that of each piece of a column, if there is one."""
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
    return merged if merged and neighbours.issuperset(pairwise(merged)) else None
