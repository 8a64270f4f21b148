"""Find out how the features follow each raw column: by levels, along a line, or otherwise."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array, dense_floats
from skbr._data.columns import name_missing_values, read_column
from skbr._data.containers import is_dask
from skbr._data.tables import (
    as_table,
    find_column,
)
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._pipeline.probing.dependence import (
    MOST_CONTEXTS,
    MOST_PROBED_FEATURES,
    VALUES_ALONG_A_NUMBER,
    DependenceFinder,
)
from skbr._pipeline.probing.made_up_rows import TOLERANCE, CannotProbeError, differ, vary
from skbr._pipeline.probing.raw_columns import RawColumn, Shape
from skbr._pipeline.tracing.terms import Term

_MOST_LEVELS = 6000
_MOST_REFERENCES = 20  # Among more possible reference levels, the first is taken.


class Probe(DependenceFinder):
    """Experiments on a fit's Pipeline, and describes each raw column by what it finds."""

    @cached_property
    def _classified(self) -> set[int]:
        """The positions of the columns whose shape is known."""
        return set()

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
            numbers, [c.spread(VALUES_ALONG_A_NUMBER) for c in numbers]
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

    def is_logarithmic(self, column: RawColumn) -> bool:
        """Tell whether the features follow a column along a straight line in its logarithm."""
        if not (column.is_numeric and len(column.values) > 1 and column.values[0] > 0):
            return False
        _, seen = next(self._sweep([column], [column.spread(VALUES_ALONG_A_NUMBER)]))
        return self._find_shape(column, seen, np.log2) == "linear"

    def _sweep(
        self, columns: list[RawColumn], indices: list[Array]
    ) -> Iterator[tuple[RawColumn, Array]]:
        """Set each column to the values at its `indices`, in each of its contexts.

        Yield the column with the features that it moves, of shape (n_contexts, n_values, n_moved).
        """
        contexts = [self.contexts(column.position)[:MOST_CONTEXTS] for column in columns]
        plans = list(zip(columns, contexts, indices, strict=True))
        recalled = [self._recall(*plan) for plan in plans]
        swaps = [vary(*plan) for plan, seen in zip(plans, recalled, strict=True) if seen is None]
        results = self._transform_swaps(swaps)
        for (column, rows, own), seen in zip(plans, recalled, strict=True):
            if seen is None:
                seen = next(results).reshape(len(rows), len(own), len(self.witnesses))
            seen = seen[:, :, self.moved_by(column.position)]
            column.responses |= dict(zip(own.tolist(), seen[0].copy(), strict=True))
            yield column, seen

    def _find_shape(
        self, column: RawColumn, seen: Array, scale: Callable[[Array], Array] = np.copy
    ) -> Shape:
        """Tell how the features follow a column of numbers on some scale, from a sweep along it."""
        if self._is_traced_as_factor(column):
            return "factor"
        if len(column.values) < 2:
            return "linear"
        values = scale(np.asarray(column.values, dtype=float))
        steps = values[column.spread(VALUES_ALONG_A_NUMBER)] - values[0]
        changes = seen - seen[:, :1]
        slopes = changes[:, -1:] / steps[-1]
        if len(steps) == 2:
            # Any function is a line through two points, so only an unscaled column counts as one.
            is_shared = self.n_sources[self.moved_by(column.position)] > 1
            return "linear" if (np.isclose(slopes[0], 1, TOLERANCE) | is_shared).all() else "factor"
        errors = np.abs(changes - steps[:, None] * slopes)
        if (errors <= TOLERANCE * np.ptp(changes, axis=1, keepdims=True)).all():
            if self._is_linear_between(column, values, changes):
                return "linear"
            return "curved" if changes.any() else "factor"
        return "curved" if _take_many_values(seen).any() else "factor"

    def _is_linear_between(self, column: RawColumn, values: Array, changes: Array) -> bool:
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
        if len(column.rows) <= MOST_PROBED_FEATURES or not self._is_traced_as_factor(column):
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
        is_off = (~differ(counted, off)).all(axis=(0, 2))
        candidates = np.unique(column.levels[is_off]) if is_off.any() else column.levels[:1]
        column.reference = self._choose_reference(candidates.tolist(), features, seen[0])

    def _choose_reference(self, candidates: list[int], features: Array, seen: Array) -> int:
        """Return the candidate with which the most levels can be compared.

        There are several if the factor is partly aliased with another. `seen` has the `features`
        of each value.
        """
        if not 1 < len(candidates) <= _MOST_REFERENCES:
            return candidates[0]
        full = np.zeros((len(seen), len(self.fit.features)))
        full[:, features] = seen
        contrasts = np.array([self.fit.contrasts_of(row)[0] for row in full])
        return max(
            candidates, key=lambda at: self.fit.is_estimable(contrasts - contrasts[at]).sum()
        )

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
                levels[unknown[~differ(features, pattern).any(axis=1)]] = level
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


def _take_many_values(seen: Array) -> Array:
    """Tell which features take more than two values along a sweep, in any one context."""
    if not seen.size:
        return np.zeros(seen.shape[2], dtype=bool)
    low, high = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
    return np.asarray((differ(seen, low) & differ(seen, high)).any(axis=(0, 1)))


def _cuts_move(seen: Array) -> bool:
    """Tell whether some feature switches at other values in one context than in another."""
    is_switched = differ(seen, seen[:, :1])
    is_active = is_switched.any(axis=1, keepdims=True)
    return bool((is_active & (is_switched != is_switched.any(axis=0))).any())


def _is_permutation(block: Array) -> bool:
    """Tell whether each row and each column holds a single 1, and otherwise 0."""
    has_single_ones = (block.sum(axis=0) == 1).all() and (block.sum(axis=1) == 1).all()
    return bool(has_single_ones and ((block == 0) | (block == 1)).all())
