"""Split y, weights and other per-row arguments into partitions that match those of a Dask X."""

from itertools import compress, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.containers import as_array, is_dask


def align_partitions(**data: Any) -> tuple[list[tuple[Any, ...]], list[int]]:
    """Split every argument at the partition boundaries of X, which must be the first.

    Return a tuple of the arguments' delayed pieces for each non-empty partition, and the number of
    rows in each. None and scalars are repeated for every partition.
    """
    pieces = _delayed_partitions(data)
    lengths = _lengths(data["X"], pieces["X"])
    columns = [
        pieces[name] if name == "X" else _repartition(name, values, pieces.get(name, []), lengths)
        for name, values in data.items()
    ]
    return list(compress(zip(*columns, strict=True), lengths)), [n for n in lengths if n]


def _delayed_partitions(data: dict[str, Any]) -> dict[str, list[Any]]:
    """Return the delayed partitions of each Dask argument, split by rows only."""
    X, pieces = data["X"], {}
    divisions = getattr(X, "divisions", ())
    same_divisions = [
        name for name, values in data.items() if getattr(values, "divisions", None) == divisions
    ]
    if len(same_divisions) > 1:
        # Compute these in a single graph. Separately, the columns of one shuffled frame would each
        # repeat the shuffle, and could end with their rows in different orders.
        bundles = X.map_partitions(
            lambda *frames: pd.Series([frames]),
            *(data[name] for name in same_divisions[1:]),
            meta=(None, object),
            enforce_metadata=False,
            transform_divisions=False,
        ).to_delayed()
        pieces = {name: [b.iloc[0][i] for b in bundles] for i, name in enumerate(same_divisions)}
    for name, values in data.items():
        if isinstance(values, da.Array):
            whole_rows = values.rechunk(dict.fromkeys(range(1, values.ndim), -1))
            pieces[name] = whole_rows.to_delayed().ravel().tolist()
        elif is_dask(values) and name not in pieces:
            pieces[name] = values.to_delayed()
    return pieces


def _lengths(values: Any, parts: list[Any]) -> tuple[int, ...]:
    """Return the number of rows in each partition, computing them if Dask does not know them."""
    if isinstance(values, da.Array) and not np.isnan(values.shape[0]):
        return values.chunks[0]
    return dask.compute(*map(dask.delayed(_n_rows), parts))


def _n_rows(part: Any) -> int:
    return part.shape[0]  # A sparse matrix has no len.


def _repartition(name: str, values: Any, parts: list[Any], lengths: tuple[int, ...]) -> list[Any]:
    """Split one argument into pieces with the given numbers of rows.

    `parts` holds the argument's present partitions if it is a Dask collection.
    """
    if values is None or np.isscalar(values):
        return [values] * len(lengths)
    own = _lengths(values, parts) if is_dask(values) else (len(values),)
    if sum(own) != sum(lengths):
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {sum(lengths)} rows and {name} has "
            f"{sum(own)}. Give one value for each row."
        )
    spans = list(pairwise(np.cumsum([0, *lengths]).tolist()))
    if not is_dask(values):
        values = as_array(values)
        return [dask.delayed(values[start:stop]) for start, stop in spans]
    if own == lengths:
        return parts
    own_spans = list(pairwise(np.cumsum([0, *own]).tolist()))
    return [
        dask.delayed(_concatenate_slices)(
            [
                (part, max(start - first, 0), stop - first)
                for part, (first, last) in zip(parts, own_spans, strict=True)
                if first < stop and start < last
            ]
        )
        for start, stop in spans
    ]


def _concatenate_slices(pieces: list[tuple[Any, int, int]]) -> Array:
    """Join ``part[start:stop]`` for each ``(part, start, stop)``."""
    return np.concatenate([as_array(part)[start:stop] for part, start, stop in pieces])
