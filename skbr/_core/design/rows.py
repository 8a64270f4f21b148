"""Data as a sequence of row blocks, so that no step needs memory in proportion to the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Generic, TypeVar

import numpy as np

from skbr._core.arrays import Array, Matrix
from skbr._core.design.structure import Structure

Part = TypeVar("Part")
Result = TypeVar("Result")

# In array elements. A block's temporaries should stay in the processor's cache.
BLOCK_SIZE = 200_000
_LARGEST_HELD = 1_000_000


@dataclass(frozen=True)
class Chunk:
    """Rows of the user's data: class indices, weights, and an offset for each logit."""

    X: Matrix
    codes: Array
    weights: Array
    offset: Array | None

    def __getitem__(self, rows: slice | Array) -> Chunk:
        offset = None if self.offset is None else self.offset[rows]
        return Chunk(self.X[rows], self.codes[rows], self.weights[rows], offset)

    def counts(self, n_classes: int) -> Array:
        """Return the weight on each class, of shape (n_classes, n_rows)."""
        return (self.codes == np.arange(n_classes)[:, None]) * self.weights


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
            return Rows([step(part) for part in self.parts], held=True)
        return type(self)(self.parts, (*self.steps, step))  # type: ignore[return-value]

    def reduce(
        self, summarise: Callable[[Part], Result], combine: Callable[[Any, Any], Any] = add
    ) -> Result:
        if self.held:
            return reduce(combine, map(summarise, self.parts))
        results: Any = self.parts
        for step in (*self.steps, summarise):
            results = map(step, results)
        return reduce(combine, results)


def row_slices(n_rows: int, width: int, least: int = 1) -> list[slice]:
    """Cut rows of `width` elements each into blocks of nearly equal size."""
    if not n_rows:
        return []
    n_blocks = -(-n_rows // max(BLOCK_SIZE // width, least))
    size = -(-n_rows // n_blocks)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def cut_rows(
    X: Matrix, offset: Array | None, width: int
) -> Iterator[tuple[slice, Matrix, Array | None]]:
    """Yield blocks of rows to predict, each with its place and its offset."""
    for rows in row_slices(X.shape[0], width):
        yield rows, X[rows], None if offset is None else offset[rows]


def split(data: Chunk, structure: Structure) -> Rows[Chunk]:
    """Cut data into blocks, leaving out the rows without weight."""
    n_rows, n_columns = len(data.codes), structure.n_columns
    n_pairs = structure.n_classes * (structure.n_classes - 1) // 2
    width = n_columns + (n_pairs - 1) * int(np.count_nonzero(structure.widths > 1)) + 4
    # Each block returns matrices of n_columns squared, which a short block would not repay.
    slices = row_slices(n_rows, width, least=min(max(16 * n_columns, 64), 50 * BLOCK_SIZE // width))

    def cut(rows: slice) -> Chunk:
        chunk = data[rows]
        return chunk if chunk.weights.all() else chunk[chunk.weights > 0]

    if len(slices) > 1:
        slices = [rows for rows in slices if data.weights[rows].any()]
    is_small = n_rows * (n_columns + n_pairs + 4 * structure.n_classes) <= _LARGEST_HELD
    is_plain = type(data.X) is np.ndarray and not isinstance(data.X.base, np.memmap)
    return Rows(slices, held=len(slices) == 1 or (is_small and is_plain)).map(cut)


def thin(data: Chunk, stride: int) -> Chunk:
    """Take one row in `stride`, weighted to stand for the rest."""
    # Jitter the rows, because data from a designed experiment repeat with a period.
    n_rows = len(data.codes) // stride
    rows = np.arange(n_rows) * stride + np.random.default_rng(0).integers(stride, size=n_rows)
    sample = data[rows]
    return replace(sample, weights=sample.weights * stride)
