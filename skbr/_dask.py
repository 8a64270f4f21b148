"""Data held by Dask. The sums over rows run on the workers, and only their results come back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import compress, pairwise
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
from skbr._validation import check_weights, is_dask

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
        self._parts, _ = _cut_alike(X=X, y=y, sample_weight=sample_weight, offset=offset)
        if not self._parts:
            raise ValueError("X has no rows.")
        self.n_rows, self.tally = _tree_reduce(_tally, _merge_tallies, self._parts)
        # A frame read from files may know its categories only in its partitions.
        declared = declared_order(y)
        if declared and set(self.tally.labels.tolist()) <= set(declared):
            self.tally = self.tally._replace(declared=declared)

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
    task = dask.delayed(function)
    results = [
        da.from_delayed(task(*part), (n_rows, *like.shape[1:]), like.dtype)
        for part, n_rows in zip(*_cut_alike(X=X, offset=offset), strict=True)
    ]
    return da.concatenate(results) if results else da.from_array(like[:0], chunks=1)


def mean_score(
    score: Callable[..., float], X: Any, y: Any, sample_weight: Any, offset: Any
) -> float:
    """Average a score that is itself an average over rows."""

    def sums(partition: Any) -> Array:
        X, y, sample_weight, offset = partition
        weights = check_weights(sample_weight, len(y))
        return weights.sum() * np.array([score(X, y, weights, offset) if weights.any() else 0, 1])

    parts, _ = _cut_alike(X=X, y=y, sample_weight=sample_weight, offset=offset)
    weighted, total = _tree_reduce(sums, add, parts) if parts else (0, 0)
    if not total:
        raise ValueError("There is nothing to score: no row has a weight above zero.")
    return float(weighted / total)


def _cut_alike(**data: Any) -> tuple[list[tuple[Any, ...]], list[int]]:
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
    return dask.compute(*map(dask.delayed(len), parts))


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
        values = np.asarray(values)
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


def _tally(partition: Any) -> tuple[int, Tally]:
    table = MemoryTable(*partition)
    return table.n_rows, table.tally


def _merge_tallies(left: tuple[int, Tally], right: tuple[int, Tally]) -> tuple[int, Tally]:
    first, second = left[1], right[1]
    labels, codes = np.unique(np.concatenate([first.labels, second.labels]), return_inverse=True)
    weights = np.bincount(codes, np.concatenate([first.weights, second.weights]))
    declared = first.declared if first.declared == second.declared else None
    return left[0] + right[0], Tally(labels, weights, declared)
