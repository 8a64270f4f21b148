"""What a fitted additive model remembers, and how it predicts from that."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from skbr._core.arrays import Array
from skbr._core.design.rows import row_slices
from skbr._core.procedures.additive.effects import EffectFacts, Effects, EffectTables
from skbr._core.procedures.additive.grids import Grid, locate_all
from skbr._data.raw_table import ColumnEncoding, as_raw_table, encode_table
from skbr._fit.specification import INTERCEPT
from skbr._notes import SavedNote


class AdditiveRecord(TypedDict):
    """The format of saved additive models. A change to it needs a new `FORMAT`.

    It holds the fitted functions as tables, so it does not depend on how they were found.
    """

    format: int
    classes: Array
    order: Array  # The indices of the classes, from the lowest level to the highest.
    stretch: Array  # For the decision rule "kappa".
    columns: list[ColumnEncoding]  # With only the levels that have an effect of their own.
    grids: list[Grid]
    effects: EffectTables
    facts: list[EffectFacts]
    spread: float  # The standard deviation of the sum of all the effects.
    n_pooled_levels: Array  # For each column, how many rare levels got the average effect.
    n_rows: int
    n_observations: float  # The effective sample size, given the weights and any copied rows.
    n_groups: int  # 0 if the rows were taken to be independent.
    is_converged: bool
    n_iter: int
    notes: list[SavedNote]


class RecordedAdditive:
    """An estimator whose `fit` leaves an `AdditiveRecord`."""

    _record: AdditiveRecord


class NamedEffect(NamedTuple):
    """The effect of a column or a pair. `index_in_tables` is None for an unusable column."""

    name: str
    columns: tuple[int, ...]
    index_in_tables: int | None
    facts: EffectFacts


_NO_EFFECT = EffectFacts(
    spread=0.0,
    degrees_of_freedom=0.0,
    is_present=False,
    is_curved=False,
    is_parallel=True,
    errors=None,
)


class AdditiveFit:
    """A fitted additive model, which predicts from its record and splits that into effects."""

    def __init__(self, estimator: Any) -> None:
        check_is_fitted(estimator)
        self.estimator = estimator
        self.record: AdditiveRecord = estimator._record
        self.names = [column["name"] for column in self.record["columns"]]
        self.evaluator = Effects(self.record["effects"])

    @property
    def effects(self) -> list[NamedEffect]:
        """The effect of each column in turn, and then those of the pairs."""
        found = {columns: index for index, columns in enumerate(self.record["effects"]["columns"])}
        keys = dict.fromkeys([*((column,) for column in range(len(self.names))), *found])
        return [
            NamedEffect(
                ":".join(self.names[column] for column in key),
                key,
                found.get(key),
                self.record["facts"][found[key]] if key in found else _NO_EFFECT,
            )
            for key in keys
        ]

    def column_importances(self) -> Array:
        """Return each column's share of the effects' spread. A pair's is split evenly."""
        variances = np.zeros(len(self.names))
        for effect in self.effects:
            variances[list(effect.columns)] += effect.facts["spread"] ** 2 / len(effect.columns)
        return np.sqrt(variances) / (np.sqrt(variances).sum() or 1)

    def check_columns(self, X: Any) -> None:
        validate_data(self.estimator, X, reset=False, skip_check_array=True)

    def encode(self, X: Any) -> Array:
        """Check new rows against the fit, and return them as numbers."""
        if isinstance(X, pd.Series) and len(self.names) > 1:
            raise ValueError("X is a Series. For a single row, pass a frame, as in X.iloc[[0]].")
        self.check_columns(table := as_raw_table(X))
        return encode_table(self.record["columns"], table, is_new=True)

    def _positions(self, X: Any) -> Iterator[Array]:
        """Yield, for each block of rows, the place of each value on its column's grid."""
        numbers, width = self.encode(X), len(self.record["effects"]["factors"])
        for rows in row_slices(len(numbers), width, least=1000):
            yield locate_all(self.record["grids"], numbers[rows])

    def log_probabilities(self, X: Any) -> Array:
        """Return an array of shape (n_rows, n_classes), in the order of ``classes_``."""
        by_level = np.hstack(list(map(self.evaluator.log_probabilities, self._positions(X))))
        return np.ascontiguousarray(by_level[self.record["order"].argsort()].T)

    def contributions(self, X: Any) -> tuple[Array, list[str]]:
        """Return the mean over the logits of the intercept and of each effect, and their names."""
        found = np.hstack([self.evaluator.values(each, 1)[0] for each in self._positions(X)])
        effects = self.effects
        values = np.zeros((1 + len(effects), found.shape[1]))
        values[0] = self.record["effects"]["intercepts"].mean()
        for row, effect in enumerate(effects, 1):
            if effect.index_in_tables is not None:
                values[row] = found[effect.index_in_tables]
        return values.T, [INTERCEPT, *(effect.name for effect in effects)]
