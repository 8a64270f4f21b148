"""The data of a fit as plain numbers, and the ways to cut them into blocks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix
from skbr._core.design.rows import BLOCK_SIZE, Block, Result, Rows, add, row_slices
from skbr._core.design.sparsity import as_csr, sparse_width
from skbr._core.design.structure import Structure

# All sizes are in array elements. Blocks are held in memory between passes only if together they
# are no larger than a `_LARGEST_HELD` size.
_LARGEST_BLOCK = 10_000_000
_LARGEST_HELD, _LARGEST_HELD_SPARSE = 1_000_000, 100_000_000
_LARGEST_HELD_EXPANDED = 3_000_000
_LEAST_COARSE_BLOCK = 2_000_000


class Data(Protocol):
    """The data of a fit: `Observations` in memory, or partitions of them on Dask."""

    def map(self, step: Callable[[Observations], Observations]) -> Data:
        """Apply a function to each partition."""

    def cut(self, cutter: Cutter, structure: Structure) -> Rows[Block]:
        """Cut each partition into blocks, with a function such as `split`."""

    def reduce(
        self, summarise: Callable[[Observations], Result], combine: Callable[[Any, Any], Any] = add
    ) -> Result:
        """Summarise each partition and combine the summaries, by default by adding them."""


class Observations(NamedTuple):
    """Rows in memory, which are `Data` of one partition. Some may have a weight of 0."""

    X: Matrix
    codes: Array  # The index of each row's category.
    weights: Array
    offset: Array | None  # Of shape (n_rows, n_logits).
    groups: Array | None = None  # The code of each row's group.

    def map(self, step: Callable[[Observations], Observations]) -> Observations:
        return step(self)

    def cut(self, cutter: Cutter, structure: Structure) -> Rows[Block]:
        return cutter(structure, self)

    def reduce(
        self, summarise: Callable[[Observations], Result], combine: Callable[[Any, Any], Any] = add
    ) -> Result:
        return summarise(self)

    def take(self, rows: Any) -> Observations:
        return Observations._make(None if values is None else values[rows] for values in self)


Cutter = Callable[[Structure, Observations], Rows[Block]]


def gather(data: Data, share: float = 1) -> Observations:
    """Bring the rows of positive weight into memory, or a seeded random `share` of them."""

    def weighted(part: Observations) -> list[Observations]:
        is_kept = part.weights > 0
        if share < 1:
            is_kept &= np.random.default_rng(0).random(len(is_kept)) < share
        return [part if is_kept.all() else part.take(np.flatnonzero(is_kept))]

    if len(parts := data.reduce(weighted)) == 1:
        return parts[0]
    Xs, *others = zip(*parts, strict=True)
    X = sparse.vstack(Xs, format="csr") if sparse.issparse(Xs[0]) else np.vstack(Xs)
    joined = [None if pieces[0] is None else np.concatenate(pieces) for pieces in others]
    return Observations._make([X, *joined])


def count_groups(data: Data, category: int | None = None) -> int:
    """Count the groups that have some weight, in any category or in a given one."""

    def distinct(part: Observations) -> Array:
        is_used = (part.weights > 0) & (category is None or part.codes == category)
        return np.empty(0) if part.groups is None else np.unique(part.groups[is_used])

    return len(data.reduce(distinct, np.union1d))


def split(structure: Structure, data: Observations) -> Rows[Block]:
    """Cut rows into blocks that are small enough to be made dense and whitened."""
    X, n_rows, n_columns = data.X, len(data.codes), structure.n_columns
    n_categories, n_pairs = structure.family.n_categories, structure.family.pairs[0].shape[0]
    n_free = int(np.count_nonzero(structure.widths > 1))
    width = n_columns + (n_pairs - 1) * n_free + 4
    # Each block yields matrices of n_columns squared, which cost too much for only a few rows.
    least, room = min(max(16 * n_columns, 64), _LARGEST_BLOCK // width), _LARGEST_HELD
    stored = sparse_width(X)
    is_sparse = stored is not None
    if stored is None:
        stored, room = n_columns, room * _is_plain(X)
    else:
        # Sparse blocks must be small too, since they are made dense if they are ill-conditioned.
        least = min(_LARGEST_BLOCK // width, 2 * BLOCK_SIZE // stored)
        room = min(max(room, n_rows * n_columns // 8), _LARGEST_HELD_SPARSE)
    is_small = n_rows * (stored + n_pairs + 4 * n_categories) <= room
    slices = row_slices(n_rows, width, least)
    return _blocks(structure, data, slices, as_csr if is_sparse else None, is_small)


def split_coarsely(structure: Structure, data: Observations) -> Rows[Block]:
    """Cut rows into large blocks of floats for matrix-vector products. Sparse rows stay sparse."""
    X, n_rows, n_pairs = data.X, len(data.codes), structure.family.pairs[0].shape[0]
    width = X.size // n_rows + n_pairs + 4 * structure.family.n_categories
    # Each block yields a vector as long as the parameters, which costs too much for a few rows.
    slices = row_slices(n_rows, width, max(_LEAST_COARSE_BLOCK, 10 * structure.n_params) // width)
    is_held = n_rows * n_pairs <= max(X.size, _LARGEST_BLOCK)
    if sparse.issparse(X):
        return _blocks(structure, data, slices, as_csr, is_held)
    is_held = is_held and _is_plain(X) and X.itemsize >= 4
    return _blocks(structure, data, slices, lambda X: np.asarray(X, np.float64), is_held)


def split_for_expansion(structure: Structure, data: Observations, width: int) -> Rows[Block]:
    """Cut rows into blocks that will each be expanded to a design of about `width` columns."""
    n_rows, width = len(data.codes), width + 4 * structure.family.pairs[0].shape[0]
    # Each block yields a matrix of the width squared, which costs too much for only a few rows.
    slices = row_slices(n_rows, width, min(2 * width, _LARGEST_BLOCK // width))
    return _blocks(structure, data, slices, None, n_rows * width <= _LARGEST_HELD_EXPANDED)


def subsample(structure: Structure, data: Observations) -> Rows[Block] | None:
    """Return a systematic sample of many rows, weighted up to the whole, or None for few rows."""
    stride = min(len(data.codes) // max(40 * structure.n_columns, 2000), 50)
    # Sparse data are not sampled: rare levels would be missed, and their rows are cheap anyway.
    if stride < 4 or sparse_width(data.X) is not None:
        return None
    # Jitter the rows, because data from a designed experiment repeat with a period.
    n_rows = len(data.codes) // stride
    jitter = np.random.default_rng(0).integers(stride, size=n_rows)
    few = data.take(np.arange(n_rows) * stride + jitter)
    if not few.weights.any():
        return None
    return split(structure, few._replace(weights=few.weights * stride))


def _is_plain(X: Matrix) -> bool:
    """Tell whether X is a dense array in memory, as opposed to a memory-mapped file."""
    return type(X) is np.ndarray and not isinstance(X.base, np.memmap)


def _blocks(
    structure: Structure,
    data: Observations,
    slices: list[slice],
    convert: Callable[[Matrix], Matrix] | None,
    is_held: bool,
) -> Rows[Block]:
    """Make a block of each slice, without the rows of weight 0."""
    categories = np.arange(structure.family.n_categories, dtype=data.codes.dtype)[:, None]
    has_gaps = not data.weights.all()

    def cut(rows: Any) -> Block:
        if has_gaps and not data.weights[rows].all():
            rows = rows.start + np.flatnonzero(data.weights[rows])
        X, codes, weights, offset, groups = data.take(rows)
        counts = (codes == categories) * weights
        return Block(convert(X) if convert else X, counts, weights, structure.shift(offset), groups)

    if has_gaps and len(slices) > 1:
        slices = [rows for rows in slices if data.weights[rows].any()]
    return Rows(slices, held=len(slices) == 1 or is_held).map(cut)
