"""Data as a sequence of row blocks, so that no step needs memory in proportion to the rows."""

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

# In array elements. A block's temporaries should stay in the processor's cache.
BLOCK_SIZE = 200_000

# Until it has once freed a larger array, glibc gives each block's temporaries back to the system,
# and getting them again takes a quarter of the time. This one is never touched.
np.empty(8 * BLOCK_SIZE)


class Block(NamedTuple):
    """Some rows, all of which have weight."""

    features: Any  # The user's X, until a basis makes `Features` of it.
    counts: Array  # (n_categories, n_rows)
    totals: Array  # (n_rows,)
    offset: Array | None  # Added to the predictors: (n_predictors, n_rows).
    groups: Array | None = None  # The code of each row's group.

    def take(self, rows: slice | Array) -> Block:
        """Return some of the user's rows."""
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

        with map_in_threads(run, self.parts) as results:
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
