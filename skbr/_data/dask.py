"""Fit and predict on Dask collections.

Sums over rows are computed on the workers, and only their results return to this process.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._core.design.observations import Cutter, Data, Observations
from skbr._core.design.rows import Block, Part, Result, Rows, add
from skbr._core.design.structure import Structure
from skbr._data.classes import Tally
from skbr._data.containers import is_dask
from skbr._data.dataset import Dataset, FeatureReader, MemoryDataset
from skbr._data.groups import merge_labels, read_groups
from skbr._data.level_order import declared_order
from skbr._data.partitions import align_partitions

_FAN_IN = 8  # The number of partial results that one task combines.


@dataclass(frozen=True)
class _PartitionedRows(Rows[Part]):
    """`Rows` whose parts are delayed Dask partitions.

    The first step splits a partition into blocks, or returns None if all its weights are zero.
    """

    def reduce(
        self, summarise: Callable[[Part], Result], combine: Callable[[Any, Any], Any] = add
    ) -> Result:
        cut, *steps = self.steps

        def on_worker(partition: Any) -> Result | None:
            if not (rows := cut(partition)):
                return None
            return Rows[Part](rows.parts, (*rows.steps, *steps)).reduce(summarise, combine)

        return _tree_reduce(on_worker, combine, self.parts)

    def first(self, summarise: Callable[[Part], Result]) -> Result:
        """Summarise the first block, computing partitions only until one has positive weight."""
        found = (replace(self, parts=[part]).reduce(summarise, _keep_first) for part in self.parts)
        return next(result for result in found if result is not None)


@dataclass(frozen=True)
class _PartitionedData:
    """The `Data` protocol for delayed partitions, which `encode` turns into `Observations`."""

    parts: list[Any]
    encode: Callable[[Any], Observations]

    def map(self, step: Callable[[Observations], Observations]) -> _PartitionedData:
        encode = self.encode
        return _PartitionedData(self.parts, lambda partition: step(encode(partition)))

    def cut(self, cutter: Cutter, structure: Structure) -> Rows[Block]:
        # A closure over `self` would send every partition along with each task.
        encode = self.encode

        def cut(partition: Any) -> Rows[Block] | None:
            data = encode(partition)
            return cutter(structure, data) if data.weights.any() else None

        return _PartitionedRows(self.parts, (cut,))

    def reduce(
        self, summarise: Callable[[Observations], Result], combine: Callable[[Any, Any], Any] = add
    ) -> Result:
        encode = self.encode
        return _tree_reduce(lambda partition: summarise(encode(partition)), combine, self.parts)


class DaskDataset(Dataset):
    """A data set whose X is a Dask array or data frame. The other arguments may be in memory."""

    def __init__(
        self,
        read_features: FeatureReader,
        X: Any,
        y: Any,
        sample_weight: Any,
        offset: Any,
        groups: Any = None,
    ) -> None:
        self.head, self._read_features = head(X), read_features
        self.n_features = self.head.shape[1]
        self.has_weights, self.has_offset = sample_weight is not None, offset is not None
        lazy_groups = groups if is_dask(groups) else None
        self._parts, lengths = align_partitions(
            X=X, y=y, sample_weight=sample_weight, offset=offset, groups=lazy_groups
        )
        if not self._parts:
            raise ValueError("X has no rows.")
        self.n_rows, self.tally = _tree_reduce(
            partial(_tally_partition, read_features), _merge_tallies, self._parts
        )
        declared = declared_order(y)
        # Dask does not check that partitions hold only the categories in a column's metadata, so
        # the declared order is used only if it covers every label that was found.
        covers_labels = declared and set(self.tally.labels.tolist()) <= set(declared)
        self.tally = self.tally._replace(declared=declared if covers_labels else None)
        self.group_labels = None
        if groups is not None:
            self._read_groups(groups, lengths)

    def _read_groups(self, groups: Any, lengths: list[int]) -> None:
        """Set `group_labels`, and replace the last item of each partition by its group codes."""
        if is_dask(groups):
            pieces = [(part[-1], n) for part, n in zip(self._parts, lengths, strict=True)]
            labels = _tree_reduce(lambda piece: read_groups(*piece).labels, merge_labels, pieces)
            shared = dask.delayed(labels, traverse=False)
            codes = [dask.delayed(_group_codes)(*piece, shared) for piece in pieces]
        else:
            labels, all_codes = read_groups(groups, sum(lengths))
            codes = list(map(dask.delayed, np.split(all_codes, np.cumsum(lengths)[:-1])))
        self.group_labels = labels
        self._parts = [(*part[:-1], own) for part, own in zip(self._parts, codes, strict=True)]

    def encode(self, categories: Array, class_weights: Array, n_logits: int) -> Data:
        # A closure over `self` would send every partition along with each task.
        read_features = self._read_features

        def encode(partition: Any) -> Observations:
            *rows, groups = partition
            data = MemoryDataset(read_features, *rows).encode(categories, class_weights, n_logits)
            return data._replace(groups=groups)

        return _PartitionedData(self._parts, encode)


def head(X: Any) -> Any:
    """Return a table in memory that has the columns of X and no rows."""
    if X.ndim != 2:
        raise ValueError(f"Expected 2D X, got {X.ndim}D. Reshape it to a column for each feature.")
    if isinstance(X, da.Array):
        if np.isnan(X.shape[1]):
            raise ValueError("The number of columns of X is unknown. Call X.compute_chunk_sizes().")
        return np.empty((0, X.shape[1]))
    return pd.DataFrame(columns=X.columns).astype(X.dtypes)


def map_rows(function: Callable[[Any, Any], Array], X: Any, offset: Any, like: Array) -> Any:
    """Apply ``function(X, offset)`` to each partition, and return a lazy Dask array.

    `like` is an example of a result, which gives the dtype and the shape of one row.
    """
    task = dask.delayed(function)
    results = [
        da.from_delayed(task(*part), (n_rows, *like.shape[1:]), like.dtype)
        for part, n_rows in zip(*align_partitions(X=X, offset=offset), strict=True)
    ]
    return da.concatenate(results) if results else da.from_array(like[:0], chunks=1)


def reduce_partitions(
    function: Callable[..., Result], combine: Callable[[Any, Any], Any] = add, **data: Any
) -> Result:
    """Apply `function` to each partition of the arguments, and combine the results.

    The first keyword must be X. `function` receives a partition of each argument, in that order.
    """
    parts, _ = align_partitions(**data)
    if not parts:
        raise ValueError("X has no rows.")
    return _tree_reduce(lambda partition: function(*partition), combine, parts)


def _tree_reduce(summarise: Callable[[Any], Any], combine: Any, parts: Any) -> Any:
    """Summarise each delayed part, and combine the results on the workers, a few at a time."""
    task, merge = dask.delayed(summarise), dask.delayed(partial(_combine_present, combine))
    results = [task(part) for part in parts]
    while len(results) > 1:
        results = [merge(results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
    return results[0].compute()


def _combine_present(combine: Any, results: list[Any]) -> Any:
    """Combine the results that are not None, or return None if there are none."""
    results = [result for result in results if result is not None]
    return reduce(combine, results) if results else None


def _keep_first(left: Result, right: Result) -> Result:
    return left


def _group_codes(groups: Any, n_rows: int, labels: Array) -> Array:
    return read_groups(groups, n_rows).codes_among(labels)


def _tally_partition(read_features: FeatureReader, partition: Any) -> tuple[int, Tally]:
    """Return a partition's number of rows with positive weight, and the tally of its labels."""
    dataset = MemoryDataset(read_features, *partition[:-1])
    return dataset.n_rows, dataset.tally


def _merge_tallies(left: tuple[int, Tally], right: tuple[int, Tally]) -> tuple[int, Tally]:
    first, second = left[1], right[1]
    labels, codes = np.unique(np.concatenate([first.labels, second.labels]), return_inverse=True)
    weights = np.bincount(codes, np.concatenate([first.weights, second.weights]))
    return left[0] + right[0], Tally(labels, weights, None)
