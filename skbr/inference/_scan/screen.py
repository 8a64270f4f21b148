"""Score tests of many candidates, all from the one fit to the covariates."""

from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._core.linalg import inverse_cholesky
from skbr._data.validation import check_weights
from skbr._kinds import Fit


class Screen:
    """The score test of adding a candidate, prepared so that each test is a few products.

    It keeps each row's contribution to the score and the information for a candidate equal to 1.
    The contribution for any other value is a multiple of that.
    """

    def __init__(self, fit: Fit, X: Any, y: Any, sample_weight: Any, offset: Any) -> None:
        structure, codes = fit.structure, fit.codes_of(y)
        weights = check_weights(sample_weight, len(codes)) * fit.spec["class_weights"][codes]
        # How each of the candidate's slopes moves the predictors.
        moves = structure.coding[:, structure.coding.any(axis=0)]
        moves = moves.sum(axis=1, keepdims=True) if structure.parallel[-1] else moves
        scores, factors = [], []
        for block in fit.predict_with_loadings(X, offset):
            weight, rows = weights[block.rows, None], np.arange(block.X.shape[0])
            parts = block.gradients @ moves, block.gradients @ block.loadings(fit.covariance_factor)
            gradients = np.concatenate(parts, axis=2)
            scores.append(gradients[rows, codes[block.rows]] * weight)
            factors.append(gradients * np.sqrt(block.probabilities * weight)[:, :, None])
        self.df, self._codes, self._weights = moves.shape[1], codes, weights
        self._scores, others = np.split(np.concatenate(scores), [self.df], axis=1)
        own, shared = np.split(np.concatenate(factors), [self.df], axis=2)
        # The covariates' terms are kept on axes along which their information is the identity.
        variances, axes = np.linalg.eigh(np.tensordot(shared, shared, ((0, 1), (0, 1))))
        axes = axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
        self._other_scores, self._other_factors = others @ axes, shared @ axes
        self._other_score = self._other_scores.sum(axis=0)  # Not 0 after bias reduction.
        self._own = (own.transpose(0, 2, 1) @ own).reshape(len(codes), -1)
        self._shared = (own.transpose(0, 2, 1) @ self._other_factors).reshape(len(codes), -1)

    def statistic(self, values: Array, rows: Array) -> float:
        """Test the values of some rows. Return NaN where only a fit of their own can tell."""
        # The intercept absorbs any shift, and after this one a rare variant is 0 in most rows.
        shifted = np.zeros(len(self._codes))
        shifted[rows] = values - values.min()
        carriers = np.flatnonzero(shifted > 0)
        used = carriers if 4 * len(carriers) < len(shifted) else slice(None)
        own = np.square(shifted[used]).dot(self._own[used]).reshape(self.df, self.df)
        shared = shifted[used].dot(self._shared[used]).reshape(self.df, -1)
        other_score = self._other_score
        if len(rows) < len(shifted):
            if (restated := self._covariates_in(rows)) is None:
                return np.nan
            restate, other_score = restated
            shared = shared.dot(restate.T)
        score = shifted[used].dot(self._scores[used]) - shared.dot(other_score)
        factor = _stable_inverse_cholesky(own - shared.dot(shared.T), own.max())
        return np.nan if factor is None else float(np.square(factor.dot(score)).sum())

    def _covariates_in(self, rows: Array) -> tuple[Array, Array] | None:
        """Return a factor of the covariates' covariance in these rows, and their score in it.

        None means that their fit is more than a short step from the one to all the rows.
        """
        is_missing = np.ones(len(self._codes), dtype=bool)
        is_missing[rows] = False
        lost = np.flatnonzero(is_missing & (self._weights > 0))
        totals = np.bincount(self._codes, self._weights * ~is_missing)
        if not totals[self._codes[lost]].all():
            return None
        n_axes = len(self._other_score)
        factors = self._other_factors[lost].reshape(-1, n_axes)
        if (factor := _stable_inverse_cholesky(np.eye(n_axes) - factors.T.dot(factors), 1)) is None:
            return None
        change = factor.dot(self._other_scores[lost].sum(axis=0))
        if change.dot(change) > n_axes + 4:  # Rows that are missing at random change it by less.
            return None
        return factor, factor.dot(self._other_score) - change


def _stable_inverse_cholesky(difference: Array, size: float) -> Array | None:
    """Return an `inverse_cholesky`, unless subtracting from a matrix this large left few digits."""
    factor = inverse_cholesky(difference)
    return factor if factor is not None and np.abs(factor).max() ** 2 * size < 1e8 else None
