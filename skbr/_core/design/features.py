"""A block's whitened columns, and the products with them that the equations need."""

import numpy as np

from skbr._core.arrays import Array, Matrix


class Features:
    """Dense columns, given as `values` of shape (n_columns, n_rows)."""

    def __init__(self, values: Array) -> None:
        self._values = values

    def predict(self, coefficients: Array) -> Array:
        """Return a combination of the columns for each row of `coefficients`."""
        return coefficients.dot(self._values)

    def project(self, residuals: Array) -> Array:
        """Transpose `predict`."""
        return residuals.dot(self._values.T)

    def grams(self, weights: Array, left: slice, right: slice) -> Matrix:
        """Return the products of two groups of columns under each row of `weights`.

        Of a group with itself, only the upper triangle counts.
        """
        if len(weights) == 1 and left == right:
            # A variance is negative only by rounding, and a symmetric product is half the work.
            scaled = np.sqrt(np.abs(weights)) * self._values[left]
            return scaled.dot(scaled.T)
        scaled = (weights[:, None] * self._values[left]).reshape(-1, weights.shape[1])
        return scaled.dot(self._values[right].T)

    def quadratic_forms(self, matrices: Array, left: slice, right: slice) -> Array:
        """Transpose `grams`, given matrices of shape (n_terms, n_left, n_right)."""
        products = matrices.reshape(-1, matrices.shape[2]).dot(self._values[right])
        return np.einsum(
            "tfn,fn->tn", products.reshape(*matrices.shape[:2], -1), self._values[left]
        )

    def take(self, rows: Array) -> Array:
        """Return a few rows, of shape (n_taken, n_columns)."""
        return self._values[:, rows].T


class Unwhitened:
    """The linear products alone, for which it is far cheaper to whiten the other factor."""

    def __init__(self, X: Matrix, whitening: Array) -> None:
        n_intercepts = whitening.shape[1] - X.shape[1]
        self._X, self._slopes = X, whitening[:, n_intercepts:]
        self._constant = whitening[:, :n_intercepts].sum(axis=1, keepdims=True)

    def predict(self, coefficients: Array) -> Array:
        return coefficients.dot(self._slopes) @ self._X.T + coefficients.dot(self._constant)

    def project(self, residuals: Array) -> Array:
        totals = residuals.sum(axis=1, keepdims=True)
        return (residuals @ self._X).dot(self._slopes.T) + totals * self._constant.T
