"""Find out which raw columns each feature is made from, by varying one column at a time."""

from functools import cached_property

import numpy as np
import pandas as pd

from skbr._core.arrays import Array, dense_floats
from skbr._core.design.rows import row_slices
from skbr._pipeline.probing.made_up_rows import RowMaker, Swap, differ, vary
from skbr._pipeline.probing.raw_columns import RawColumn
from skbr._pipeline.tracing.features import union_of

VALUES_ALONG_A_NUMBER, MOST_CONTEXTS = 9, 12
_CHEAP_ROWS = 2000  # Transforming this many rows costs little more than transforming one.
_MOST_EXTREME_FEATURES = 100
# A ridge fit is probed column by column only up to this many features, and values of features.
MOST_PROBED_FEATURES, _MOST_PROBED_VALUES = 1000, 200_000_000


class DependenceFinder(RowMaker):
    """Knows which columns move which features.

    A feature's *witness* is a row in which that feature is not zero. An interaction shows what it
    depends on only in such a row. A *context* is a row in which one column is varied.
    """

    @cached_property
    def _seen(self) -> dict[int, tuple[Array, Array, Array]]:
        """For some columns: the contexts and the values that were tried, and the features there."""
        return {}

    @cached_property
    def witnesses(self) -> Array:
        """For each feature, the first row in which it is not 0, or else not at its minimum."""
        matrix, used = self.matrix, np.flatnonzero(self.has_weight)
        sample = dense_floats(matrix[used[:: len(used) // 200 + 1]])
        is_off_at_zero = (sample == 0).any(axis=0) | (sample == 1).all(axis=0)
        off, found = np.where(is_off_at_zero, 0, sample.min(axis=0)), np.full(matrix.shape[1], -1)
        for some in row_slices(len(used), matrix.shape[1], least=200):
            if not len(lacking := np.flatnonzero(found < 0)):
                break
            is_on = dense_floats(matrix[used[some]][:, lacking]) != off[lacking]
            found[lacking] = np.where(is_on.any(axis=0), used[some][is_on.argmax(axis=0)], -1)
        return np.where(found < 0, used[0], found)

    @cached_property
    def _usual_contexts(self) -> Array:
        """Rows in which every column is varied: three ordinary ones, and some extreme ones.

        If a later step shifts an interaction, a witness can be a row in which it is switched off.
        But it cannot be off both where it is least and where it is greatest.
        """
        used = np.flatnonzero(self.has_weight)
        rows = used[[0, len(used) // 2, -1]].tolist()
        terms = [term for term in self.fit.terms if term.column is None and term.is_transformed]
        for feature in [at for term in terms for at in term.features][:_MOST_EXTREME_FEATURES]:
            values = dense_floats(self.matrix[:, [feature]])[used, 0]
            rows += [used[values.argmin()], used[values.argmax()]]
        return np.array(rows)

    def contexts(self, position: int) -> Array:
        """Return rows that include a witness of each feature that a column shares with others."""
        is_shared = self.moved_by(position) & (self.n_sources > 1)
        ordinary, extreme = np.split(self._usual_contexts, [3])
        rows = [ordinary, self.witnesses[is_shared], extreme] if is_shared.any() else [ordinary]
        return pd.unique(np.concatenate(rows))

    def partners(self, position: int) -> list[int]:
        """Return the positions of the columns that are known to share a feature with this one."""
        if self.is_too_wide or not self.fit.transformers:
            return []
        shares = self.depends[self.depends[:, position]].any(axis=0)
        return [other for other in np.flatnonzero(shares).tolist() if other != position]

    @cached_property
    def is_too_wide(self) -> bool:
        """Whether a ridge fit's Pipeline is too wide to try every raw column on every feature.

        `depends` must not be read then. The traced terms say what each feature can depend on.
        """
        if not (self.fit.is_shrunk and self.fit.transformers):
            return False
        n_features, n_columns = len(self.witnesses), self.table.shape[1]
        traced = union_of(term.columns for term in self.fit.terms)
        n_rows = 4 * len(np.unique(self.witnesses)) * (n_columns if None in traced else len(traced))
        n_values = n_rows * max(n_features, n_columns)
        return n_features > MOST_PROBED_FEATURES or n_values > _MOST_PROBED_VALUES

    @cached_property
    def n_sources(self) -> Array:
        """The number of raw columns that move each feature."""
        counts = np.ones(len(self.witnesses), dtype=int)
        if not self.is_too_wide:
            return self.depends.sum(axis=1) if self.fit.transformers else counts
        rows = np.unique(self.witnesses)[:MOST_CONTEXTS]
        self._check_row_by_row(rows, self.transform(rows, dict.fromkeys(self._columns, rows)))
        for term in self.fit.terms:
            n_columns = self.table.shape[1] if None in term.columns else len(term.columns)
            counts[list(term.features)] = n_columns
        return counts

    def moved_by(self, position: int) -> Array:
        """Return a mask of the features that a raw column moves."""
        if not self.fit.transformers:
            return np.arange(len(self.witnesses)) == position
        if not self.is_too_wide:
            return self.depends[:, position]
        is_moved = np.zeros(len(self.witnesses), dtype=bool)
        names = {self._names[position], None}
        for term in self.fit.terms:
            if names & term.columns:
                is_moved[list(term.features)] = True
        return is_moved

    @cached_property
    def depends(self) -> Array:
        """Which raw columns move each feature, as a mask of shape (n_features, n_columns)."""
        if not self.fit.transformers:
            return np.eye(len(self.witnesses), dtype=bool)
        depends = np.zeros((len(self.witnesses), self.table.shape[1]), dtype=bool)
        traced = union_of(term.columns for term in self.fit.terms)
        is_traced = [None in traced or name in traced for name in self._names]
        positions, others = (np.flatnonzero(np.equal(is_traced, b)).tolist() for b in (True, False))
        if self._find_dependence(depends, positions, others):
            self._find_dependence(depends, others, [])
        self._find_interactions_with_gaps(depends)
        return depends

    @cached_property
    def marks_gaps(self) -> Array:
        """A mask of the features that vary only among rows in which some number is missing."""
        is_complete = self.has_weight.copy()
        for column in self._columns.values():
            is_complete[column.missing_rows] &= not column.is_numeric
        if not is_complete.any() or is_complete.sum() == self.has_weight.sum():
            return np.zeros(len(self.witnesses), dtype=bool)
        complete = self.matrix[np.flatnonzero(is_complete)]
        return np.ravel(dense_floats(complete.max(axis=0)) == dense_floats(complete.min(axis=0)))

    def _find_interactions_with_gaps(self, depends: Array) -> None:
        """Probe the indicators of missing values, and their products, in rows with gaps."""
        if not (is_marker := self.marks_gaps).any():
            return
        rows, columns = np.unique(self.witnesses[is_marker]), list(self._columns.values())
        self._keeps_gaps = set(self._columns)
        tried = [column.spread_with_missing(3) for column in columns]
        swaps = [vary(column, rows, own) for column, own in zip(columns, tried, strict=True)]
        results = self._transform_swaps([Swap([], rows, rows), *swaps])
        unchanged = next(results)[:, None]
        for column, result in zip(columns, results, strict=True):
            is_moved = differ(result.reshape(len(rows), -1, len(is_marker)), unchanged)
            depends[:, column.position] |= is_marker & is_moved.any(axis=(0, 1))
        # Where missingness is part of an interaction, later experiments must see it too.
        interacts = depends[is_marker & (depends.sum(axis=1) > 1)].any(axis=0)
        self._keeps_gaps = set(np.flatnonzero(interacts).tolist())
        if self._keeps_gaps:
            self._seen.clear()

    def _find_dependence(self, depends: Array, positions: list[int], others: list[int]) -> bool:
        """Vary each column at `positions` in turn, and mark the features that move in `depends`.

        The `others` are expected to be unused, so they are varied all at once. Return whether that
        moved any feature.
        """
        rows = np.union1d(self.witnesses, self._usual_contexts)
        columns = [self._read(position) for position in positions]
        # If it is cheap, try all the values that `columns` will want, and save it a transform.
        tried = [
            c.spread_with_missing(VALUES_ALONG_A_NUMBER if c.is_numeric else 99) for c in columns
        ]
        if not (is_cheap := len(rows) * sum(map(len, tried)) <= _CHEAP_ROWS):
            tried = [column.spread_with_missing(3) for column in columns]
        used, n_repeats = np.flatnonzero(self.has_weight), 8 if others else 0
        donors = used[np.linspace(0, len(used) - 1, n_repeats * len(rows)).astype(int)]
        swaps = [
            Swap(list(self._columns), rows, rows),
            Swap([], rows, rows),
            Swap(others, np.tile(rows, n_repeats), donors),
        ]
        swaps += [vary(column, rows, own) for column, own in zip(columns, tried, strict=True)]

        results = self._transform_swaps(swaps)
        self._check_row_by_row(rows, next(results))
        unchanged = next(results)
        others_matter = differ(next(results).reshape(-1, *unchanged.shape), unchanged).any()
        for column, own, result in zip(columns, tried, results, strict=True):
            seen = result.reshape(len(rows), len(own), -1)
            depends[:, column.position] = differ(seen, unchanged[:, None]).any(axis=(0, 1))
            if is_cheap:
                self._seen[column.position] = rows, own, seen
        return bool(others_matter)

    def _recall(self, column: RawColumn, rows: Array, indices: Array) -> Array | None:
        """Return the features in these contexts at these values, if they were already seen."""
        if column.position in self._seen:
            seen_rows, seen_indices, seen = self._seen[column.position]
            if set(indices.tolist()) <= set(seen_indices.tolist()):
                return seen[seen_rows.searchsorted(rows)][:, seen_indices.searchsorted(indices)]
        return None
