"""The training data pooled into cells of equal rows, with their observed and expected counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from skbr._contrasts.fitted_data import FittedData
from skbr._core.arrays import Array
from skbr._data.equal_rows import label_equal_rows

# The columns of X are taken to give the outcome away if they leave less than this share of the
# observations that the features alone would put in cells of several classes.
_LEAST_MIXED_SHARE = 0.25
_SMALLEST_BATCH = 2  # Cells with fewer observations on average are individuals, as an ID makes.


class Cells(NamedTuple):
    """Counts of shape (n_cells, n_classes), without empty cells or classes of probability 0."""

    observed: Array
    expected: Array
    n_params: int
    is_merged: bool  # Whether rows of equal features were pooled, although they differ in X.
    merges_batches: bool  # Whether what was pooled thus includes counts that could be batches.

    @classmethod
    def of(cls, data: FittedData, ignores_unused: bool = False) -> Cells:
        """Pool the rows that are equal in X and in the offset.

        X may hold columns that the Pipeline ignores. They count, as they do in a table that is
        given to R, unless they keep the classes apart, as an ID, y itself or the counts would.
        With `ignores_unused` they never count.
        """
        fit, is_merged, merges_batches = data.fit, False, False
        labels = label_equal_rows(data.features if ignores_unused else data.X, data.offset)
        observed = _count(data, labels)
        if fit.transformers and _n_mixed(observed) < _LEAST_MIXED_SHARE * observed.sum():
            coarse = label_equal_rows(data.features, data.offset)
            if _n_mixed(observed) < _LEAST_MIXED_SHARE * _n_mixed(merged := _count(data, coarse)):
                merges_batches = bool(
                    observed.sum() >= _SMALLEST_BATCH * observed.any(axis=1).sum()
                )
                labels, observed, is_merged = coarse, merged, True

        totals = observed.sum(axis=1)
        expected = np.zeros_like(observed)
        for block in fit.predict(data.features, data.offset):
            expected[labels[block.rows]] = block.probabilities
        expected *= totals[:, None]
        kept = np.ix_(totals > 0, fit.spec["members"])
        n_params = int(np.count_nonzero(~(fit.aliased | fit.structure.is_tied)))
        return cls(observed[kept], expected[kept], n_params, is_merged, merges_batches)

    @property
    def df(self) -> int:
        n_cells, n_classes = self.observed.shape
        return max(n_cells * (n_classes - 1) - self.n_params, 0)

    @property
    def statistics(self) -> Array:
        """The deviance, and Pearson's statistic."""
        observed, expected = self.observed, np.maximum(self.expected, np.finfo(float).tiny)
        with np.errstate(over="ignore", under="ignore"):
            pearson = np.sum((observed - expected) ** 2 / expected)
        return np.array([max(2 * rel_entr(observed, expected).sum(), 0), pearson])


def fitted_weights(data: FittedData) -> Array:
    """Return the weight that each row had in the fit, which includes that of its class."""
    return data.weights * data.fit.spec["class_weights"][data.codes]


def _count(data: FittedData, labels: Array) -> Array:
    """Return the weight of each class in each cell."""
    counts = np.zeros((labels.max() + 1, len(data.fit.spec["classes"])))
    np.add.at(counts, (labels, data.codes), fitted_weights(data))
    return counts


def _n_mixed(counts: Array) -> float:
    """Count the observations in the cells that have more than one class."""
    return counts[np.count_nonzero(counts, axis=1) > 1].sum()
