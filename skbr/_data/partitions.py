"""Cut X and the arguments that go with its rows into matching Dask partitions."""

from itertools import compress, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.containers import as_array, is_dask


def cut_alike(**data: Any) -> tuple[list[tuple[Any, ...]], list[int]]:
    """Cut the other arguments where X is cut. Return the pieces that hold rows, and how many."""
    pieces = _partition_together(data)
    lengths = _lengths(data["X"], pieces["X"])
    columns = [
        pieces[name] if name == "X" else _align(name, values, pieces.get(name, []), lengths)
        for name, values in data.items()
    ]
    return list(compress(zip(*columns, strict=True), lengths)), [n for n in lengths if n]


def _partition_together(data: dict[str, Any]) -> dict[str, list[Any]]:
    """Return delayed pieces, which hold whole rows, of the arguments that are lazy."""
    X, pieces = data["X"], {}
    divisions = getattr(X, "divisions", ())
    alike = [
        name for name, values in data.items() if getattr(values, "divisions", None) == divisions
    ]
    if len(alike) > 1:
        # Taken apart, columns of one frame would each run its shuffles, and end in another order.
        bundles = X.map_partitions(
            lambda *frames: pd.Series([frames]),
            *(data[name] for name in alike[1:]),
            meta=(None, object),
            enforce_metadata=False,
            transform_divisions=False,
        ).to_delayed()
        pieces = {name: [b.iloc[0][i] for b in bundles] for i, name in enumerate(alike)}
    for name, values in data.items():
        if isinstance(values, da.Array):
            whole_rows = values.rechunk(dict.fromkeys(range(1, values.ndim), -1))
            pieces[name] = whole_rows.to_delayed().ravel().tolist()
        elif is_dask(values) and name not in pieces:
            pieces[name] = values.to_delayed()
    return pieces


def _lengths(values: Any, parts: list[Any]) -> tuple[int, ...]:
    if isinstance(values, da.Array) and not np.isnan(values.shape[0]):
        return values.chunks[0]
    return dask.compute(*map(dask.delayed(_n_rows), parts))


def _n_rows(part: Any) -> int:
    return part.shape[0]  # A sparse matrix has no len.


def _align(name: str, values: Any, parts: list[Any], lengths: tuple[int, ...]) -> list[Any]:
    """Cut a value for each row into pieces of these lengths, given its own if it is lazy."""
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
        dask.delayed(_splice)(
            [
                (part, max(start - first, 0), stop - first)
                for part, (first, last) in zip(parts, own_spans, strict=True)
                if first < stop and start < last
            ]
        )
        for start, stop in spans
    ]


def _splice(pieces: list[tuple[Any, int, int]]) -> Array:
    return np.concatenate([as_array(part)[start:stop] for part, start, stop in pieces])
