"""Find the equal rows of a table in any container, whatever its columns hold."""

from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._core.arrays import Array
from skbr._data.classes import factorize
from skbr._data.containers import as_array, from_arrow, is_polars


def label_equal_rows(*tables: Any) -> Array:
    """Number the distinct rows of some tables that lie side by side, and return each row's number.

    Missing values are equal to each other. Any table but the first may be None.
    """
    columns = chain.from_iterable(_columns(table) for table in tables if table is not None)
    labels = np.zeros(1, dtype=np.intp)
    for column in columns:
        if pd.api.types.infer_dtype(column) == "mixed":  # Lists and dicts cannot be hashed.
            column = np.array(list(map(repr, column)), dtype=object)
        codes, values = factorize(column)
        if len(values) == len(codes):  # One continuous column is enough to tell all rows apart.
            return codes
        labels = pd.factorize(labels * (len(values) + 1) + codes + 1)[0]
    return labels


def _columns(table: Any) -> Iterator[Array]:
    """Yield the columns of a table. A sparse one has a single column, of each row's bytes."""
    if sparse.issparse(table):
        rows = sparse.csr_array(table, dtype=float, copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        entries = np.column_stack([rows.indices, rows.data])
        yield np.array([entries[a:b].tobytes() for a, b in pairwise(rows.indptr)], dtype=object)
    elif is_polars(table) and hasattr(table, "columns"):
        yield from map(as_array, table)
    elif isinstance(table := from_arrow(table), pd.DataFrame | list | tuple | dict):
        yield from (as_array(column) for _, column in pd.DataFrame(table).items())
    else:
        values = as_array(table)
        yield from values.reshape(len(values), -1).T
