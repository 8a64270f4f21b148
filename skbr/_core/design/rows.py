"""Data as a sequence of blocks of rows, so that working memory does not grow with the rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from skbr._core.arrays import Array
from skbr._core.threads import map_in_threads

Part = TypeVar("Part")
Result = TypeVar("Result")

# The size of a block, in array elements. Its temporary arrays should fit in the processor's cache.
BLOCK_SIZE = 200_000

# glibc returns each block's temporary arrays to the system until it has once freed a larger array,
# and getting them back takes a quarter of a fit's time. So allocate and free one now. It is never
# written to, and so takes no memory.
np.empty(8 * BLOCK_SIZE)


class Block(NamedTuple):
    """Some rows of the data, with their outcomes as weighted counts.

    Rows of weight 0 are left out when the data are cut into blocks.
    """

    features: Any  # Rows of the user's X, or their `Features` once a `Basis` has whitened them.
    counts: Array  # Of shape (n_categories, n_rows): each row's weight in each category.
    totals: Array  # Of shape (n_rows,): the weight of each row.
    offset: Array | None  # Of shape (n_predictors, n_rows). It is added to the predictors.
    groups: Array | None = None  # The code of each row's group.

    def take(self, rows: slice | Array) -> Block:
        """Return some of the rows, of a block that has not been whitened."""
        offset = None if self.offset is None else self.offset[:, rows]
        groups = None if self.groups is None else self.groups[rows]
        return Block(self.features[rows], self.counts[:, rows], self.totals[rows], offset, groups)

    def weighted(self, factors: Array) -> Block:
        """Multiply the weight of each row by a factor."""
        return self._replace(counts=self.counts * factors, totals=self.totals * factors)


def add(left: Any, right: Any) -> Any:
    """Add two numbers or arrays, or two tuples of them."""
    if isinstance(left, tuple):
        return tuple(map(add, left, right))
    return left + right


@dataclass(frozen=True)
class Rows(Generic[Part]):
    """A sequence of blocks of rows, or of values computed from them, to be mapped and reduced.

    Small data are *held*: `map` runs at once and keeps its results. Other data are streamed: `map`
    only adds a step, which every `reduce` repeats for one block at a time.
    """

    parts: Sequence[Any]
    steps: tuple[Callable[[Any], Any], ...] = ()
    held: bool = False

    def map(self, step: Callable[[Part], Result]) -> Rows[Result]:
        """Apply a function to each block, now if the rows are held and otherwise when needed."""
        if self.held:
            return Rows(list(map(step, self.parts)), held=True)
        return type(self)(self.parts, (*self.steps, step))  # type: ignore[return-value]

    def reduce(
        self, summarise: Callable[[Part], Result], combine: Callable[[Any, Any], Any] = add
    ) -> Result:
        """Summarise each block and combine the summaries, by default by adding them."""
        if len(self.parts) == 1 and not self.steps:
            return summarise(self.parts[0])

        def run(part: Any) -> Result:
            for step in self.steps:
                part = step(part)
            return summarise(part)

        with map_in_threads(run, self.parts) as results:
            return reduce(combine, results)

    def first(self, summarise: Callable[[Part], Result]) -> Result:
        """Summarise the first block alone."""
        return Rows[Part](self.parts[:1], self.steps).reduce(summarise)


def row_slices(n_rows: int, width: int, least: int = 1) -> list[slice]:
    """Cut rows of `width` elements into slices of nearly equal size, up to `BLOCK_SIZE` elements.

    Blocks may always have `least` rows, even if that makes them larger.
    """
    if not n_rows:
        return []
    n_blocks = -(-n_rows // max(BLOCK_SIZE // max(width, 1), least))
    size = -(-n_rows // n_blocks)
    return [slice(start, start + size) for start in range(0, n_rows, size)]
