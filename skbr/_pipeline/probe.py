"""Learn what a Pipeline does to the raw columns, by sending it a few made-up rows.

No step has to be known or trusted: only what comes out counts.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_floats
from skbr._core.design.rows import row_slices
from skbr._data.columns import read_column
from skbr._data.containers import is_dask
from skbr._data.tables import (
    as_table,
    column_name,
    find_column,
    mix_rows,
    names_as_text,
    take_rows,
    with_column,
)
from skbr._data.validation import check_features, check_weights
from skbr._pipeline.features import union_of
from skbr._pipeline.model import Model
from skbr._pipeline.raw_columns import RawColumn
from skbr._pipeline.terms import Term

# Of a feature's range. It leaves room for a Pipeline that works in float32.
TOLERANCE = 1e-5
_BATCH = 4_000_000  # In values of features.
_MOST_CONTEXTS, _MOST_LEVELS = 12, 6000
# A ridge fit is probed column by column only up to this many features, and values of features.
_MOST_PROBED_FEATURES, _MOST_PROBED_VALUES = 1000, 200_000_000

# A column's position, some rows, and for each the row whose value of that column it takes.
Swap = tuple[int, Array, Array]


class Probe:
    """A model with the raw rows of its fit.

    Attributes
    ----------
    witnesses : int ndarray of shape (n_features,)
        A row in which each feature is switched on, if there is one.
    """

    def __init__(
        self, view: Model, X: Any, sample_weight: Any = None, features: Any = None
    ) -> None:
        self.view, self.table = view, X.tocsr() if sparse.issparse(X) else as_table(X)
        self.is_used = check_weights(sample_weight, self.table.shape[0]) > 0
        self.matrix = check_features(view.transform(X) if features is None else features)
        self.witnesses = _find_witnesses(self.matrix, np.flatnonzero(self.is_used))
        self._read: dict[int, RawColumn] = {}
        self._described: set[int] = set()

    def features(
        self, rows: Array, sources: dict[int, Array], values: dict[int, Any] | None = None
    ) -> Array:
        """Transform rows, with some columns taken from other rows and some set to values."""
        raw = mix_rows(self.table, rows, sources)
        for position, own in (values or {}).items():
            raw = with_column(raw, position, own)
        return dense_floats(self.view.transform(raw))

    @cached_property
    def is_too_wide(self) -> bool:
        """Whether a ridge fit's Pipeline is too wide to try every raw column on every feature.

        `depends` must not be read then. The traced terms say what each feature can depend on.
        """
        if not (self.view.is_shrunk and self.view.transformers):
            return False
        n_features, n_columns = len(self.witnesses), self.table.shape[1]
        traced = union_of(term.columns for term in self.view.terms)
        n_rows = 4 * len(np.unique(self.witnesses)) * (n_columns if None in traced else len(traced))
        n_values = n_rows * max(n_features, n_columns)
        return n_features > _MOST_PROBED_FEATURES or n_values > _MOST_PROBED_VALUES

    @cached_property
    def n_sources(self) -> Array:
        """The number of raw columns that move each feature."""
        counts = np.ones(len(self.witnesses), dtype=int)
        if self.is_too_wide:
            self._transform_alone(np.unique(self.witnesses)[:_MOST_CONTEXTS])
            for term in self.view.terms:
                is_traced = None not in term.columns
                counts[list(term.features)] = (
                    len(term.columns) if is_traced else self.table.shape[1]
                )
            return counts
        return self.depends.sum(axis=1) if self.view.transformers else counts

    def moved_by(self, position: int) -> Array:
        """Return a mask of the features that a raw column moves."""
        if not self.view.transformers:
            return np.arange(len(self.witnesses)) == position
        if not self.is_too_wide:
            return self.depends[:, position]
        is_moved = np.zeros(len(self.witnesses), dtype=bool)
        names = {str(column_name(self.table, position)), None}
        for term in self.view.terms:
            if names & term.columns:
                is_moved[list(term.features)] = True
        return is_moved

    def _transform_alone(self, rows: Array) -> Array:
        """Return the features of some rows, which must not depend on the other rows."""
        own = self.features(rows, {})
        if not np.allclose(
            own, dense_floats(self.matrix[rows]), TOLERANCE, 1e-9 * np.abs(own).max()
        ):
            raise ValueError(
                "The Pipeline gives a row other features alone than among all of X, so no effect "
                "can be read from it. Make each step learn its constants in fit."
            )
        return own

    @cached_property
    def depends(self) -> Array:
        """Which raw columns move each feature: a mask of shape (n_features, n_columns)."""
        n_features, n_columns = len(self.witnesses), self.table.shape[1]
        if not self.view.transformers:
            return np.eye(n_features, dtype=bool)
        rows = np.unique(self.witnesses)
        own, swaps = self._transform_alone(rows), []
        for position in self._candidates(rows, own):
            column = self._column(position)
            others = np.unique(np.r_[column.rows[column.spread(3)], column.rows[-1]])
            swaps.append((position, np.tile(rows, len(others)), others.repeat(len(rows))))
        depends = np.zeros((n_features, n_columns), dtype=bool)
        for (position, *_), found in zip(swaps, self._swap(swaps), strict=True):
            depends[:, position] = _differ(found.reshape(-1, *own.shape), own).any(axis=(0, 1))
        return depends

    def columns(self, positions: Sequence[int]) -> list[RawColumn]:
        """Return some raw columns, each with its kind, and a factor with its levels."""
        new = [self._column(at) for at in positions if at not in self._described]
        if self.is_too_wide:
            new = [column for column in new if not self._read_traced_factor(column)]
        numbers = [column for column in new if column.is_numeric]
        for column, found in self._sweep(numbers, [column.spread(9) for column in numbers]):
            column.kind = self._kind_of(column, found)
        factors = [column for column in new if column.kind == "factor"]
        for column in factors:
            if len(column.rows) > _MOST_LEVELS:
                column.kind = "curved"
        factors = [column for column in factors if column.kind == "factor"]
        for column, found in self._sweep(factors, [column.levels for column in factors]):
            self._find_levels(column, found)
        self._described.update(positions)
        return [self._column(position) for position in positions]

    def column(self, key: Any, argument: str) -> RawColumn:
        """Return the column that a user's argument names."""
        return self.columns([find_column(self.table, key, argument)[1]])[0]

    def levels_of(self, position: int, rows: Array) -> Array:
        """Return the level of a factor in some rows."""
        column = self._column(position)
        values, present = read_column(take_rows(self.table, rows), position)
        codes, distinct = pd.factorize(values)
        indices = np.full(len(rows), len(column.rows) - 1)
        indices[present] = pd.Index(column.values.tolist()).get_indexer(distinct.tolist())[codes]
        levels = np.where(indices < 0, -1, column.levels[indices])
        # A measurement's values were sampled, so the bins of the others show only in the features.
        if len(lost := np.flatnonzero(levels < 0)):
            is_own = self.moved_by(position) & (self.n_sources == 1)
            found = dense_floats(self.matrix[rows[lost]][:, is_own])
            for level in np.unique(column.levels):
                pattern = dense_floats(self.matrix[column.rows[[level]]][:, is_own])
                levels[lost[~_differ(found, pattern).any(axis=1)]] = level
        return levels

    def contexts(self, position: int) -> Array:
        """Return rows that between them switch on every feature that a column shares."""
        is_shared = self.moved_by(position) & (self.n_sources > 1)
        used = np.flatnonzero(self.is_used)
        return pd.unique(np.r_[used[[0, len(used) // 2, -1]], self.witnesses[is_shared]])

    def _column(self, position: int) -> RawColumn:
        if position not in self._read:
            self._read[position] = RawColumn.read(self.table, position, self.is_used)
        return self._read[position]

    def _candidates(self, rows: Array, own: Array) -> list[int]:
        """Leave out the columns that no term was traced to, if changing them all does nothing."""
        positions = range(self.table.shape[1])
        traced = {name for term in self.view.terms for name in term.columns}
        is_named = [name in traced for name in names_as_text(self.table)]
        rest = [at for at in positions if not is_named[at]]
        if rest and None not in traced:
            used = np.flatnonzero(self.is_used)
            others = used[np.linspace(0, len(used) - 1, 8 * len(rows)).astype(int)]
            found = self.features(np.tile(rows, 8), dict.fromkeys(rest, others))
            if not _differ(found.reshape(-1, *own.shape), own).any():
                return [at for at in positions if is_named[at]]
        return list(positions)

    def _swap(self, swaps: list[Swap]) -> Iterator[Array]:
        """Yield the features of each swap. Many go through the Pipeline at once."""
        sizes = np.array([len(rows) for _, rows, _ in swaps], dtype=int)
        batches = sizes.cumsum() * max(self.matrix.shape[1], self.table.shape[1]) // _BATCH
        for batch in np.unique(batches):
            chosen = [swaps[index] for index in np.flatnonzero(batches == batch)]
            rows = np.concatenate([own for _, own, _ in chosen])
            ends = sizes[batches == batch].cumsum()
            sources = {position: rows.copy() for position, _, _ in chosen}
            for (position, _, others), end in zip(chosen, ends, strict=True):
                sources[position][end - len(others) : end] = others
            yield from np.split(self.features(rows, sources), ends[:-1])

    def _sweep(
        self, columns: list[RawColumn], indices: list[Array]
    ) -> Iterator[tuple[RawColumn, Array]]:
        """Yield each column with its features along some values: (n_contexts, n_values, n_own)."""
        swaps = []
        for column, some in zip(columns, indices, strict=True):
            rows = self.contexts(column.position)[:_MOST_CONTEXTS]
            others = np.tile(column.rows[some], len(rows))
            swaps.append((column.position, rows.repeat(len(some)), others))
        for column, some, found in zip(columns, indices, self._swap(swaps), strict=True):
            own = found[:, self.moved_by(column.position)]
            yield column, own.reshape(len(own) // max(len(some), 1), len(some), own.shape[1])

    def _kind_of(self, column: RawColumn, found: Array) -> Literal["factor", "linear", "curved"]:
        if self._is_encoded(column):
            return "factor"
        if len(column.values) < 2:
            return "linear"
        steps = np.asarray(column.values[column.spread(9)], dtype=float)
        steps -= steps[0]
        changes = found - found[:, :1]
        slopes = changes[:, -1:] / steps[-1]
        if len(steps) == 2:  # Any function is a line through two points.
            is_plain = np.isclose(slopes[0], 1, TOLERANCE) | (self._n_sources(column) > 1)
            return "linear" if is_plain.all() else "factor"
        errors = np.abs(changes - steps[:, None] * slopes)
        if (errors <= TOLERANCE * np.ptp(changes, axis=1, keepdims=True)).all():
            return "linear"
        return "factor" if _are_switches(found) else "curved"

    def _n_sources(self, column: RawColumn) -> Array:
        return self.n_sources[self.moved_by(column.position)]

    def _is_encoded(self, column: RawColumn) -> bool:
        """Tell whether the terms call a column of numbers a factor, which it may be either way."""
        terms = self._terms_of(column)
        return bool(terms) and all(any(term.labels) and not term.is_basis for term in terms)

    def _terms_of(self, column: RawColumn) -> list[Term]:
        return [term for term in self.view.terms if term.column == str(column.name)]

    def _read_traced_factor(self, column: RawColumn) -> bool:
        """Describe a factor of very many levels from its terms, and tell whether it is one."""
        if len(column.rows) <= _MOST_PROBED_FEATURES or not self._is_encoded(column):
            return False
        references = {term.reference for term in self._terms_of(column)}
        column.kind = "factor"
        column.reference = int(np.argmax([str(value) in references for value in column.values]))
        return True

    def _find_levels(self, column: RawColumn, found: Array) -> None:
        if column.is_numeric and not (self._is_encoded(column) or _are_switches(found)):
            column.kind = "curved"
            return
        patterns = found.transpose(1, 0, 2).reshape(found.shape[1], -1)
        if not patterns.size:
            return
        firsts: dict[bytes, int] = {}
        keys = (patterns / (np.abs(patterns).max(axis=0) + 1e-300)).round(9) + 0.0
        column.levels = np.array(
            [firsts.setdefault(key.tobytes(), at) for at, key in enumerate(keys)]
        )
        features = np.flatnonzero(self.moved_by(column.position))
        column.graded = tuple(features[_are_graded(found)].tolist())
        block = found[0, np.unique(column.levels)]
        if (self._n_sources(column) == 1).all() and _is_permutation(block):
            column.full_block = tuple(features.tolist())
        # The reference is the level that switches on nothing that was estimated.
        is_counted = ~self.view.aliased_features[features]
        if (is_main := self._n_sources(column) == 1).any():
            is_counted &= is_main
        own = found[:, :, is_counted]
        off = np.where(_are_switches(own), own.min(axis=1, keepdims=True), 0)
        column.reference = int(column.levels[(~_differ(own, off)).all(axis=(0, 2)).argmax()])


def _find_witnesses(matrix: Matrix, used: Array) -> Array:
    """Return for each feature the first row in which it is not at 0, or else not at its least."""
    sample = dense_floats(matrix[used[:: len(used) // 200 + 1]])
    is_from_zero = (sample == 0).any(axis=0) | (sample == 1).all(axis=0)
    off, witnesses = np.where(is_from_zero, 0, sample.min(axis=0)), np.full(matrix.shape[1], -1)
    for some in row_slices(len(used), matrix.shape[1], least=200):
        if not len(lacking := np.flatnonzero(witnesses < 0)):
            break
        is_on = dense_floats(matrix[used[some]][:, lacking]) != off[lacking]
        witnesses[lacking] = np.where(is_on.any(axis=0), used[some][is_on.argmax(axis=0)], -1)
    return np.where(witnesses < 0, used[0], witnesses)


def _are_graded(found: Array) -> Array:
    """Tell which features take more than two values along a sweep."""
    low, high = found.min(axis=1, keepdims=True), found.max(axis=1, keepdims=True)
    return np.asarray((_differ(found, low) & _differ(found, high)).any(axis=(0, 1)))


def _is_permutation(block: Array) -> bool:
    """Tell whether each row and each column holds a single 1, and otherwise 0."""
    has_single_ones = (block.sum(axis=0) == 1).all() and (block.sum(axis=1) == 1).all()
    return bool(has_single_ones and np.isin(block, [0, 1]).all())


def _are_switches(found: Array) -> bool:
    return not _are_graded(found).any()


def _differ(left: Array, right: Array) -> Array:
    return np.abs(left - right) > 1e-12 * (np.abs(left) + np.abs(right))


def try_probe(view: Model, X: Any, sample_weight: Any = None, features: Any = None) -> Probe | None:
    """Return a probe, unless X is no table or the Pipeline refuses made-up rows."""
    if is_dask(X):
        X, sample_weight, features = X.partitions[0].compute(), None, None
    try:
        with warnings.catch_warnings(action="ignore"):
            probe = Probe(view, X, sample_weight, features)
            return probe if probe.n_sources.any() else None
    except Exception:  # A step can refuse in any way.
        return None
