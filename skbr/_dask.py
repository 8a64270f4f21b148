"""Data held by Dask. The sums over rows run on the workers, and only their results come back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from skbr._core.problem import Data
from skbr._core.rows import Part, Result, Rows, add, split
from skbr._core.structure import Array, Structure
from skbr._labels import Tally, declared_order
from skbr._table import MemoryTable
from skbr._validation import is_dask

_FAN_IN = 8


@dataclass(frozen=True)
class _PartitionedRows(Rows[Part]):
    """Rows whose parts are delayed partitions, and whose first step cuts one into blocks."""

    def reduce(
        self, summarise: Callable[[Part], Result], combine: Callable[[Any, Any], Any] = add
    ) -> Result:
        cut, *steps = self.steps

        def on_worker(partition: Any) -> Result | None:
            rows = cut(partition)
            return reduce(Rows.map, steps, rows).reduce(summarise, combine) if rows else None

        return _tree_reduce(on_worker, combine, self.parts)


class DaskTable:
    """Data of which X is a Dask array or data frame."""

    def __init__(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> None:
        self.head = head(X)
        self.n_features, self._has_offset = self.head.shape[1], offset is not None
        parts, lengths = _partitions(X)
        others = {"y": y, "sample_weight": sample_weight, "offset": offset}
        aligned = [_align(name, values, lengths) for name, values in others.items()]
        self._parts = [
            part for part, n in zip(zip(parts, *aligned, strict=True), lengths, strict=True) if n
        ]
        if not self._parts:
            raise ValueError("X has no rows.")
        self.n_rows, labels, weights = _tree_reduce(_tally, _merge_tallies, self._parts)
        self.tally = Tally(labels, weights, declared_order(y))

    def data(self, classes: Array, class_weights: Array, structure: Structure) -> Data:
        def cut(partition: Any) -> Rows[Any] | None:
            chunk = MemoryTable(*partition).chunk(classes, class_weights)
            return split(chunk, structure) if chunk.weights.any() else None

        rows: Rows[Any] = _PartitionedRows(self._parts, (cut,))
        return Data(rows, rows.reduce(lambda chunk: chunk.weights.sum()), self._has_offset)


def head(X: Any) -> Any:
    """Return an empty table with the columns of X."""
    if X.ndim != 2:
        raise ValueError(f"Expected 2D X, got {X.ndim}D. Reshape it to a column for each feature.")
    if isinstance(X, da.Array):
        return np.empty((0, X.shape[1]))
    return pd.DataFrame(columns=X.columns).astype(X.dtypes)


def map_rows(function: Callable[[Any, Any], Array], X: Any, offset: Any, like: Array) -> Any:
    """Return, as a lazy Dask array, a function of each partition of X and of its offset."""
    parts, lengths = _partitions(X)
    task = dask.delayed(function)
    results = [
        da.from_delayed(task(part, shift), (n_rows, *like.shape[1:]), like.dtype)
        for part, shift, n_rows in zip(
            parts, _align("offset", offset, lengths), lengths, strict=True
        )
        if n_rows
    ]
    return da.concatenate(results) if results else da.from_array(like[:0], chunks=1)


def _partitions(data: Any) -> tuple[list[Any], tuple[int, ...]]:
    """Return delayed pieces that hold whole rows, and their lengths."""
    if isinstance(data, da.Array):
        data = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
        parts = data.to_delayed().ravel().tolist()
        if not np.isnan(data.shape[0]):
            return parts, data.chunks[0]
    else:
        parts = data.to_delayed()
    return parts, dask.compute(*map(dask.delayed(len), parts))


def _align(name: str, values: Any, lengths: tuple[int, ...]) -> list[Any]:
    """Cut a value for each row where X is cut."""
    if values is None or np.isscalar(values):
        return [values] * len(lengths)
    if is_dask(values):
        parts, own = _partitions(values)
    else:
        parts, own = [np.asarray(values)], (len(values),)
    if sum(own) != sum(lengths):
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {sum(lengths)} rows and {name} has "
            f"{sum(own)}. Give one value for each row."
        )
    spans = list(pairwise(np.cumsum([0, *lengths]).tolist()))
    if not is_dask(values):
        return [dask.delayed(parts[0][start:stop]) for start, stop in spans]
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
    return np.concatenate([np.asarray(part)[start:stop] for part, start, stop in pieces])


def _tree_reduce(summarise: Callable[[Any], Any], combine: Any, parts: Any) -> Any:
    task, merge = dask.delayed(summarise), dask.delayed(partial(_combine_some, combine))
    results = [task(part) for part in parts]
    while len(results) > 1:
        results = [merge(results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
    return results[0].compute()


def _combine_some(combine: Any, results: list[Any]) -> Any:
    results = [result for result in results if result is not None]
    return reduce(combine, results) if results else None


def _tally(partition: Any) -> tuple[int, Array, Array]:
    table = MemoryTable(*partition)
    return table.n_rows, table.tally.labels, table.tally.weights


def _merge_tallies(left: Any, right: Any) -> tuple[int, Array, Array]:
    labels, codes = np.unique(np.concatenate([left[1], right[1]]), return_inverse=True)
    return left[0] + right[0], labels, np.bincount(codes, np.concatenate([left[2], right[2]]))
