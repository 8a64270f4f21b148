"""The weight of each category, and the weighted mean and variance of each feature."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array
from skbr._core.design.aliasing import ROUNDING
from skbr._core.design.rows import Block, Rows, row_slices


class Moments(NamedTuple):
    totals: Array  # The weight of each category.
    means: Array  # The features' means, or zeros for a model with no intercept.
    variances: Array  # The features' mean squared distances from `means`.


def unusual_scale(weight: float) -> float:
    """Return a typical weight if it is far from 1, and otherwise 1.

    The solvers' rough tolerances are in standard errors, and are set for weights of about 1.
    """
    return 1.0 if 0.25 < weight < 4 else float(weight)


def find_moments(rows: Rows[Block], has_intercept: bool) -> Moments:
    """Compute the moments in two passes over the rows, keeping sparse features sparse."""
    totals, sums = rows.reduce(lambda b: (b.counts.sum(axis=1), b.totals @ b.features))
    means = sums * (has_intercept / totals.sum())

    def squares(block: Block) -> Array:
        X, weights = block.features, block.totals
        if not sparse.issparse(X):
            slices = row_slices(*X.shape)
            return np.sum([weights[some] @ np.square(X[some] - means) for some in slices], axis=0)
        own = weights.repeat(np.diff(X.indptr))
        zeros = weights.sum() - np.bincount(X.indices, own, len(means))
        zeros[zeros < ROUNDING * weights.sum()] = 0
        own *= np.square(X.data - means.take(X.indices))
        return np.bincount(X.indices, own, len(means)) + zeros * np.square(means)

    variances = rows.reduce(squares) / totals.sum()
    variances[variances <= np.square(ROUNDING * means)] = 0
    return Moments(totals, means, variances)
