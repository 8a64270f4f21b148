"""Make up raw rows, and send them through a Pipeline.

A made-up row is a real one in which some columns take their values from other rows. No step has to
be known or trusted, since only what comes out counts.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_floats
from skbr._data.tables import (
    as_table,
    mix_rows,
    names_in_pipeline,
    with_column,
)
from skbr._data.validation import check_weights
from skbr._notes import collect_warnings
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._pipeline.probing.raw_columns import RawColumn

# As a share of a feature's range. It leaves room for a Pipeline that works in float32.
TOLERANCE = 1e-5
_VALUES_IN_A_BATCH = 4_000_000


class CannotProbeError(ValueError):
    """The Pipeline refuses made-up rows, or treats a row differently among different rows."""


class Swap(NamedTuple):
    """Made-up rows: each of `rows`, with the columns at `positions` taken from its donor row."""

    positions: list[int]
    rows: Array
    donors: Array


class RowMaker:
    """A fit and some real rows, from which other rows are made up and transformed."""

    def __init__(
        self, fit: PipelineFit, X: Any, sample_weight: Any = None, features: Any = None
    ) -> None:
        self.fit, self.table = fit, X.tocsr() if sparse.issparse(X) else as_table(X)
        self.has_weight = check_weights(sample_weight, self.table.shape[0]) > 0
        self._features, self._names = features, names_in_pipeline(self.table)
        self._columns: dict[int, RawColumn] = {}
        self._keeps_gaps: set[int] = set()  # The columns whose missing values are not filled.

    @cached_property
    def matrix(self) -> Matrix:
        """The features of the real rows."""
        made = self._run_pipeline(self.table) if self._features is None else self._features
        if sparse.issparse(made):
            return made.tocsr()
        return made if isinstance(made, np.ndarray) else dense_floats(made)

    def transform(
        self, rows: Array, donors: dict[int, Array], values: dict[int, Any] | None = None
    ) -> Array:
        """Return the features of made-up rows.

        `donors` has, by a column's position, the row from which each made-up row takes that
        column. `values` has, by position, the values that a column is set to.
        """
        raw = mix_rows(self.table, rows, self._fill_gaps(rows) | donors)
        for position, own in (values or {}).items():
            raw = with_column(raw, position, own)
        return dense_floats(self._run_pipeline(raw))

    def _fill_gaps(self, rows: Array) -> dict[int, Array]:
        """Return donors that give these rows a value wherever a number is missing.

        An imputer would fill the gap from the other columns, and so look like an interaction.
        """
        return {
            at: np.where(
                np.isin(rows, column.missing_rows), column.rows[len(column.values) - 1], rows
            )
            for at, column in self._columns.items()
            if len(column.missing_rows)
            and len(column.values)
            and column.is_numeric
            and at not in self._keeps_gaps
        }

    def _run_pipeline(self, raw: Any) -> Matrix:
        try:
            # Made-up rows can lie outside a step's domain, which is no news to the user.
            with collect_warnings(), np.errstate(all="ignore"):
                made = self.fit.transform(raw)
        except Exception as error:  # This is the user's code, which can refuse rows in any way.
            raise CannotProbeError(f"The Pipeline refuses these rows: {error}") from error
        if np.shape(made) != (raw.shape[0], len(self.fit.features)):
            raise CannotProbeError("The Pipeline does not give each row of X the fit's features.")
        return made.tocsr() if sparse.issparse(made) else made

    def _transform_swaps(self, swaps: list[Swap]) -> Iterator[Array]:
        """Yield the features of each swap. As many as fit in memory are transformed at once."""
        sizes = np.array([len(swap.rows) for swap in swaps], dtype=int)
        width = max(len(self.fit.features), self.table.shape[1])
        batches = sizes.cumsum() * width // _VALUES_IN_A_BATCH
        for batch in np.unique(batches):
            chosen = [swaps[index] for index in np.flatnonzero(batches == batch)]
            rows = np.concatenate([swap.rows for swap in chosen])
            ends = sizes[batches == batch].cumsum()
            donors = {position: rows.copy() for swap in chosen for position in swap.positions}
            donors |= self._fill_gaps(rows)
            for swap, end in zip(chosen, ends, strict=True):
                for position in swap.positions:
                    donors[position][end - len(swap.rows) : end] = swap.donors
            yield from np.split(self.transform(rows, donors), ends[:-1])

    def _check_row_by_row(self, rows: Array, features: Array) -> None:
        """Check that real rows got the same features among made-up rows as among all of X."""
        expected = dense_floats(self.matrix[rows])
        if not np.allclose(features, expected, TOLERANCE, 1e-9 * np.abs(features).max()):
            raise CannotProbeError(
                "The Pipeline gives a row other features alone than among all of X, so no effect "
                "can be read from it. Make each step learn its constants in fit."
            )

    def _read(self, position: int) -> RawColumn:
        if position not in self._columns:
            try:
                self._columns[position] = RawColumn.read(self.table, position, self.has_weight)
            except TypeError as error:  # The user's objects, such as lists, need not be sortable.
                raise CannotProbeError(
                    f"The values of a column cannot be compared: {error}"
                ) from error
        return self._columns[position]


def vary(column: RawColumn, rows: Array, indices: Array) -> Swap:
    """Make up rows in which a column takes each of some values, in each of some contexts."""
    donors = np.tile(column.rows[indices], len(rows))
    return Swap([column.position], rows.repeat(len(indices)), donors)


def differ(left: Array, right: Any) -> Array:
    """Tell which values differ by more than rounding error."""
    return np.abs(left - right) > 1e-12 * (np.abs(left) + np.abs(right))
