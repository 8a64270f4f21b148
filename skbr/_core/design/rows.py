"""Data as a sequence of row blocks, so that no step needs memory in proportion to the rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from skbr._core.arrays import Array, Matrix
from skbr._core.design.sparsity import as_csr, sparse_width
from skbr._core.design.structure import Structure
from skbr._core.threads import results_of

Part = TypeVar("Part")
Result = TypeVar("Result")

# In array elements. A block's temporaries should stay in the processor's cache.
BLOCK_SIZE = 200_000
_LARGEST_BLOCK = 10_000_000
_LARGEST_HELD, _LARGEST_HELD_SPARSE = 1_000_000, 100_000_000

# Until it has once freed a larger array, glibc gives each block's temporaries back to the system,
# and getting them again takes a quarter of the time. This one is never touched.
np.empty(8 * BLOCK_SIZE)


class Block(NamedTuple):
    """Some rows, all of which have weight."""

    features: Any  # The user's X, until a basis makes `Features` of it.
    counts: Array  # (n_categories, n_rows)
    totals: Array  # (n_rows,)
    offset: Array | None  # Added to the predictors: (n_predictors, n_rows).


def add(left: Any, right: Any) -> Any:
    """Add two numbers or arrays, or two tuples of them."""
    if isinstance(left, tuple):
        return tuple(map(add, left, right))
    return left + right


@dataclass(frozen=True)
class Rows(Generic[Part]):
    """Blocks of rows that can be mapped and reduced.

    Small data are *held*: `map` runs at once and keeps its results. Other data are streamed:
    `map` adds a step that every `reduce` repeats, one block at a time.
    """

    parts: Sequence[Any]
    steps: tuple[Callable[[Any], Any], ...] = ()
    held: bool = False

    def map(self, step: Callable[[Part], Result]) -> Rows[Result]:
        if self.held:
            return Rows(list(map(step, self.parts)), held=True)
        return type(self)(self.parts, (*self.steps, step))  # type: ignore[return-value]

    def reduce(
        self, summarise: Callable[[Part], Result], combine: Callable[[Any, Any], Any] = add
    ) -> Result:
        if len(self.parts) == 1 and not self.steps:
            return summarise(self.parts[0])

        def run(part: Any) -> Result:
            for step in self.steps:
                part = step(part)
            return summarise(part)

        with results_of(run, self.parts) as results:
            return reduce(combine, results)

    def first(self, summarise: Callable[[Part], Result]) -> Result:
        """Summarise the first block alone."""
        return Rows[Part](self.parts[:1], self.steps).reduce(summarise)


def row_slices(n_rows: int, width: int, least: int = 1) -> list[slice]:
    """Cut rows of `width` elements each into blocks of nearly equal size."""
    if not n_rows:
        return []
    n_blocks = -(-n_rows // max(BLOCK_SIZE // max(width, 1), least))
    size = -(-n_rows // n_blocks)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def split(
    structure: Structure, X: Matrix, codes: Array, weights: Array, offset: Array | None
) -> Rows[Block]:
    """Cut rows, each with the index of its category, into blocks. Leave out those of weight 0."""
    n_rows, n_columns = len(codes), structure.n_columns
    n_categories, n_pairs = structure.family.n_categories, structure.family.pairs[0].shape[0]
    n_free = int(np.count_nonzero(structure.widths > 1))
    width = n_columns + (n_pairs - 1) * n_free + 4
    # Each block returns matrices of n_columns squared, which a short block would not repay.
    least, room = min(max(16 * n_columns, 64), _LARGEST_BLOCK // width), _LARGEST_HELD
    is_plain = type(X) is np.ndarray and not isinstance(X.base, np.memmap)
    stored = sparse_width(X)
    is_sparse = stored is not None
    if stored is None:
        stored, room = n_columns, room * is_plain
    else:
        # These blocks too are made dense if they are badly conditioned.
        least = min(_LARGEST_BLOCK // width, 2 * BLOCK_SIZE // stored)
        room = min(max(room, n_rows * n_columns // 8), _LARGEST_HELD_SPARSE)
    slices = row_slices(n_rows, width, least)
    categories = np.arange(n_categories, dtype=codes.dtype)[:, None]
    has_gaps = not weights.all()

    def cut(rows: Any) -> Block:
        if has_gaps and not weights[rows].all():
            rows = rows.start + np.flatnonzero(weights[rows])
        shift = structure.shift(None if offset is None else offset[rows])
        features = as_csr(X[rows]) if is_sparse else X[rows]
        return Block(features, (codes[rows] == categories) * weights[rows], weights[rows], shift)

    if has_gaps and len(slices) > 1:
        slices = [rows for rows in slices if weights[rows].any()]
    is_small = n_rows * (stored + n_pairs + 4 * n_categories) <= room
    return Rows(slices, held=len(slices) == 1 or is_small).map(cut)


def subsample(
    structure: Structure, X: Matrix, codes: Array, weights: Array, offset: Array | None
) -> Rows[Block] | None:
    """Take a few of many rows, weighted to stand for the rest."""
    stride = min(len(codes) // max(40 * structure.n_columns, 2000), 50)
    # Rare levels would be missed, and sparse rows are cheap anyway.
    if stride < 4 or sparse_width(X) is not None:
        return None
    # Jitter the rows, because data from a designed experiment repeat with a period.
    n_rows = len(codes) // stride
    rows = np.arange(n_rows) * stride + np.random.default_rng(0).integers(stride, size=n_rows)
    if not weights[rows].any():
        return None
    offset = None if offset is None else offset[rows]
    return split(structure, X[rows], codes[rows], weights[rows] * stride, offset)
