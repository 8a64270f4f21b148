"""Learn what a Pipeline does to the raw columns, by sending it made-up rows.

A made-up row is a real one in which some columns take their values from other rows. No step has to
be known or trusted, since only what comes out counts.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_floats
from skbr._core.design.rows import row_slices
from skbr._data.columns import name_missing_values, read_column
from skbr._data.containers import is_dask
from skbr._data.tables import (
    as_table,
    find_column,
    mix_rows,
    names_in_pipeline,
    with_column,
)
from skbr._data.validation import check_weights
from skbr._notes import collect_warnings
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._pipeline.probing.raw_columns import RawColumn, Shape
from skbr._pipeline.tracing.features import union_of
from skbr._pipeline.tracing.terms import Term

# As a share of a feature's range. It leaves room for a Pipeline that works in float32.
TOLERANCE = 1e-5
_VALUES_IN_A_BATCH = 4_000_000
_CHEAP_ROWS = 2000  # Transforming this many rows costs little more than transforming one.
_VALUES_ALONG_A_NUMBER, _MOST_CONTEXTS, _MOST_LEVELS = 9, 12, 6000
_MOST_EXTREME_FEATURES = 100
# A ridge fit is probed column by column only up to this many features, and values of features.
_MOST_PROBED_FEATURES, _MOST_PROBED_VALUES = 1000, 200_000_000


class CannotProbeError(ValueError):
    """The Pipeline refuses made-up rows, or treats a row differently among different rows."""


class Swap(NamedTuple):
    """Made-up rows: each of `rows`, with the columns at `positions` taken from its donor row."""

    positions: list[int]
    rows: Array
    donors: Array


class Probe:
    """A fit and some raw rows, from which rows are made up to experiment on its Pipeline.

    A feature's *witness* is a row in which that feature is not zero. An interaction shows what it
    depends on only in such a row. A *context* is a row in which one column is varied.
    """

    def __init__(
        self, fit: PipelineFit, X: Any, sample_weight: Any = None, features: Any = None
    ) -> None:
        self.fit, self.table = fit, X.tocsr() if sparse.issparse(X) else as_table(X)
        self.has_weight = check_weights(sample_weight, self.table.shape[0]) > 0
        self._features, self._names = features, names_in_pipeline(self.table)
        self._columns: dict[int, RawColumn] = {}
        self._classified: set[int] = set()
        self._keeps_gaps: set[int] = set()  # The columns whose missing values are not filled.
        # The features that were seen for a column, in some contexts and at some of its values.
        self._seen: dict[int, tuple[Array, Array, Array]] = {}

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

    @cached_property
    def matrix(self) -> Matrix:
        """The features of the real rows."""
        made = self._run_pipeline(self.table) if self._features is None else self._features
        if sparse.issparse(made):
            return made.tocsr()
        return made if isinstance(made, np.ndarray) else dense_floats(made)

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
        return n_features > _MOST_PROBED_FEATURES or n_values > _MOST_PROBED_VALUES

    @cached_property
    def n_sources(self) -> Array:
        """The number of raw columns that move each feature."""
        counts = np.ones(len(self.witnesses), dtype=int)
        if not self.is_too_wide:
            return self.depends.sum(axis=1) if self.fit.transformers else counts
        rows = np.unique(self.witnesses)[:_MOST_CONTEXTS]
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
        swaps = [_vary(column, rows, own) for column, own in zip(columns, tried, strict=True)]
        results = self._transform_swaps([Swap([], rows, rows), *swaps])
        unchanged = next(results)[:, None]
        for column, result in zip(columns, results, strict=True):
            is_moved = _differ(result.reshape(len(rows), -1, len(is_marker)), unchanged)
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
            c.spread_with_missing(_VALUES_ALONG_A_NUMBER if c.is_numeric else 99) for c in columns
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
        swaps += [_vary(column, rows, own) for column, own in zip(columns, tried, strict=True)]

        results = self._transform_swaps(swaps)
        self._check_row_by_row(rows, next(results))
        unchanged = next(results)
        others_matter = _differ(next(results).reshape(-1, *unchanged.shape), unchanged).any()
        for column, own, result in zip(columns, tried, results, strict=True):
            seen = result.reshape(len(rows), len(own), -1)
            depends[:, column.position] = _differ(seen, unchanged[:, None]).any(axis=(0, 1))
            if is_cheap:
                self._seen[column.position] = rows, own, seen
        return bool(others_matter)

    def _check_row_by_row(self, rows: Array, features: Array) -> None:
        """Check that real rows got the same features among made-up rows as among all of X."""
        expected = dense_floats(self.matrix[rows])
        if not np.allclose(features, expected, TOLERANCE, 1e-9 * np.abs(features).max()):
            raise CannotProbeError(
                "The Pipeline gives a row other features alone than among all of X, so no effect "
                "can be read from it. Make each step learn its constants in fit."
            )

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

    def column(self, key: Any, argument: str) -> RawColumn:
        """Return the column that a user names in the argument called `argument`."""
        return self.columns([find_column(self.table, key, argument)[1]])[0]

    def columns(self, positions: Sequence[int]) -> list[RawColumn]:
        """Return some raw columns, each with its shape, and each factor with its levels."""
        new = [self._read(position) for position in positions if position not in self._classified]
        if self.is_too_wide:
            new = [column for column in new if not self._classify_by_tracing(column)]
        numbers = [column for column in new if column.is_numeric]
        for column, seen in self._sweep(
            numbers, [c.spread(_VALUES_ALONG_A_NUMBER) for c in numbers]
        ):
            column.shape = self._find_shape(column, seen)
        for column in new:
            if column.shape == "factor" and len(column.rows) > _MOST_LEVELS:
                column.shape = "curved"
        factors = [column for column in new if column.shape == "factor"]
        for column, seen in self._sweep(factors, [column.levels for column in factors]):
            self._find_levels(column, seen)
        self._classified.update(positions)
        return [self._read(position) for position in positions]

    def _read(self, position: int) -> RawColumn:
        if position not in self._columns:
            try:
                self._columns[position] = RawColumn.read(self.table, position, self.has_weight)
            except TypeError as error:  # The user's objects, such as lists, need not be sortable.
                raise CannotProbeError(
                    f"The values of a column cannot be compared: {error}"
                ) from error
        return self._columns[position]

    def _sweep(
        self, columns: list[RawColumn], indices: list[Array]
    ) -> Iterator[tuple[RawColumn, Array]]:
        """Set each column to the values at its `indices`, in each of its contexts.

        Yield the column with the features that it moves, of shape (n_contexts, n_values, n_moved).
        """
        contexts = [self.contexts(column.position)[:_MOST_CONTEXTS] for column in columns]
        plans = list(zip(columns, contexts, indices, strict=True))
        recalled = [self._recall(*plan) for plan in plans]
        swaps = [_vary(*plan) for plan, seen in zip(plans, recalled, strict=True) if seen is None]
        results = self._transform_swaps(swaps)
        for (column, rows, own), seen in zip(plans, recalled, strict=True):
            if seen is None:
                seen = next(results).reshape(len(rows), len(own), len(self.witnesses))
            seen = seen[:, :, self.moved_by(column.position)]
            column.responses |= dict(zip(own.tolist(), seen[0].copy(), strict=True))
            yield column, seen

    def _recall(self, column: RawColumn, rows: Array, indices: Array) -> Array | None:
        """Return the features in these contexts at these values, if they were already seen."""
        if column.position in self._seen:
            seen_rows, seen_indices, seen = self._seen[column.position]
            if set(indices.tolist()) <= set(seen_indices.tolist()):
                return seen[seen_rows.searchsorted(rows)][:, seen_indices.searchsorted(indices)]
        return None

    def _find_shape(self, column: RawColumn, seen: Array) -> Shape:
        """Tell how the features follow a column of numbers, from a sweep along it."""
        if self._is_traced_as_factor(column):
            return "factor"
        if len(column.values) < 2:
            return "linear"
        steps = np.asarray(column.values, dtype=float)[column.spread(_VALUES_ALONG_A_NUMBER)]
        steps -= steps[0]
        changes = seen - seen[:, :1]
        slopes = changes[:, -1:] / steps[-1]
        if len(steps) == 2:
            # Any function is a line through two points, so only an unscaled column counts as one.
            is_shared = self.n_sources[self.moved_by(column.position)] > 1
            return "linear" if (np.isclose(slopes[0], 1, TOLERANCE) | is_shared).all() else "factor"
        errors = np.abs(changes - steps[:, None] * slopes)
        if (errors <= TOLERANCE * np.ptp(changes, axis=1, keepdims=True)).all():
            if self._is_linear_between(column, changes):
                return "linear"
            return "curved" if changes.any() else "factor"
        return "curved" if _take_many_values(seen).any() else "factor"

    def _is_linear_between(self, column: RawColumn, changes: Array) -> bool:
        """Check that no feature does something else at a value that the sweep did not try.

        An indicator of one value, such as ``age == 61``, does that.
        """
        features = np.flatnonzero(self.moved_by(column.position))
        if self.is_too_wide or not self.fit.transformers:
            return True
        if (~changes.any(axis=(0, 1)) & ~self.marks_gaps[features]).any():
            return False  # The column moves this feature, yet the sweep did not.
        own = features[self.n_sources[features] == 1]
        real = dense_floats(self.matrix[column.rows[: len(column.values)]][:, own])
        values = np.asarray(column.values, dtype=float)
        shares = (values - values[0]) / (values[-1] - values[0])
        errors = np.abs(real - real[0] - np.outer(shares, real[-1] - real[0]))
        return bool((errors <= 10 * TOLERANCE * np.ptp(real, axis=0)).all())

    def _terms_of(self, column: RawColumn) -> list[Term]:
        return [term for term in self.fit.terms if term.column == self._names[column.position]]

    def _is_traced_as_factor(self, column: RawColumn) -> bool:
        """Tell whether the tracer saw a column encoded as levels. Numbers alone may not show it."""
        terms = self._terms_of(column)
        return bool(terms) and all(term.has_levels for term in terms)

    def _classify_by_tracing(self, column: RawColumn) -> bool:
        """Trust the tracer for a factor of too many levels to try, and tell whether it is one."""
        if len(column.rows) <= _MOST_PROBED_FEATURES or not self._is_traced_as_factor(column):
            return False
        references = {term.reference for term in self._terms_of(column)}
        column.shape = "factor"
        column.reference = int(np.argmax([str(value) in references for value in column.values]))
        return True

    def _find_levels(self, column: RawColumn, seen: Array) -> None:
        """Group a factor's values into levels and find its reference, from a full sweep."""
        is_trend = _take_many_values(seen)
        is_binned = not (is_trend.any() or _cuts_move(seen))
        is_traced = self._is_traced_as_factor(column)
        if column.is_numeric and not (is_binned or is_traced):
            column.shape = "curved"
            return
        patterns = seen.transpose(1, 0, 2).reshape(seen.shape[1], -1)
        if not patterns.size:
            return
        firsts: dict[bytes, int] = {}
        keys = (patterns / (np.abs(patterns).max(axis=0) + 1e-300)).round(9) + 0.0
        column.levels = np.array([firsts.setdefault(k.tobytes(), at) for at, k in enumerate(keys)])
        features = np.flatnonzero(self.moved_by(column.position))
        is_main_effect = self.n_sources[features] == 1
        column.trend_features = tuple(features[is_trend].tolist())
        if is_main_effect.all() and _is_permutation(seen[0, np.unique(column.levels)]):
            column.full_indicators = tuple(features.tolist())
        # The reference is the level at which every feature that has an estimate is switched off.
        is_counted = ~self.fit.aliased_features[features]
        if is_main_effect.any():
            is_counted &= is_main_effect
        counted = seen[:, :, is_counted]
        off = 0 if is_trend[is_counted].any() else counted.min(axis=1, keepdims=True)
        column.reference = int(column.levels[(~_differ(counted, off)).all(axis=(0, 2)).argmax()])

    def levels_of(self, position: int, rows: Array) -> Array:
        """Return the level of a factor in some real rows."""
        column = self._read(position)
        values, present = read_column(self.table, position)
        codes = pd.factorize(values)[0]
        code_of_row = np.full(self.table.shape[0], -1)
        code_of_row[present] = codes
        missing = np.flatnonzero(code_of_row < 0)
        kinds = pd.factorize(name_missing_values(self.table, position, missing))[0]
        code_of_row[missing] = len(codes) + kinds
        # A value that `column` lacks gets the level -1.
        level_of_code = np.full(code_of_row.max() + 1, -1)
        level_of_code[code_of_row[column.rows]] = column.levels
        levels = level_of_code[code_of_row[rows]]
        # A measurement's values were sampled, so the bins of the others show only in the features.
        if len(unknown := np.flatnonzero(levels < 0)):
            is_own = self.moved_by(position) & (self.n_sources == 1)
            features = dense_floats(self.matrix[rows[unknown]][:, is_own])
            for level in np.unique(column.levels):
                pattern = dense_floats(self.matrix[column.rows[[level]]][:, is_own])
                levels[unknown[~_differ(features, pattern).any(axis=1)]] = level
        return levels


def try_probe(
    fit: PipelineFit, X: Any, sample_weight: Any = None, features: Any = None
) -> Probe | None:
    """Return a probe, unless X is no table, as a list of texts is not, or it cannot be probed."""
    if is_dask(X):
        X, sample_weight, features = X.partitions[0].compute(), None, None
    try:
        table = as_table(X)
    except (TypeError, ValueError):
        return None
    try:
        probe = Probe(fit, table, sample_weight, features)
        return probe if table.shape[0] and probe.n_sources.any() else None
    except CannotProbeError:
        return None


def _vary(column: RawColumn, rows: Array, indices: Array) -> Swap:
    """Make up rows in which a column takes each of some values, in each of some contexts."""
    donors = np.tile(column.rows[indices], len(rows))
    return Swap([column.position], rows.repeat(len(indices)), donors)


def _take_many_values(seen: Array) -> Array:
    """Tell which features take more than two values along a sweep, in any one context."""
    if not seen.size:
        return np.zeros(seen.shape[2], dtype=bool)
    low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    return np.asarray((_differ(seen, low) & _differ(seen, high)).any(axis=(0, 1)))


def _cuts_move(seen: Array) -> bool:
    """Tell whether some feature switches at other values in one context than in another."""
    is_switched = _differ(seen, seen[:, :1])
    is_active = is_switched.any(axis=1, keepdims=True)
    return bool((is_active & (is_switched != is_switched.any(axis=0))).any())


def _is_permutation(block: Array) -> bool:
    """Tell whether each row and each column holds a single 1, and otherwise 0."""
    has_single_ones = (block.sum(axis=0) == 1).all() and (block.sum(axis=1) == 1).all()
    return bool(has_single_ones and ((block == 0) | (block == 1)).all())


def _differ(left: Array, right: Any) -> Array:
    """Tell which values differ by more than rounding error."""
    return np.abs(left - right) > 1e-12 * (np.abs(left) + np.abs(right))
