"""A block's whitened columns, and the products with them that the equations need."""

import math

import numpy as np

from skbr._core.arrays import Array, Matrix


class Features:
    """Dense columns, given as `values` of shape (n_columns, n_rows)."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def predict(self, coefficients: Array) -> Array:
        """Return ``coefficients @ values``, of shape (n_predictors, n_rows)."""
        return coefficients.dot(self.values)

    def project(self, residuals: Array) -> Array:
        """Return ``residuals @ values.T``, of shape (n_predictors, n_columns)."""
        return residuals.dot(self.values.T)

    def grams(self, weights: Array, left: slice, right: slice) -> Matrix:
        """Return ``X[:, left].T @ diag(w) @ X[:, right]`` for each row w of `weights`.

        X is the transpose of the values. The result can be reshaped to (n_grams, n_left, n_right).
        If the two groups of columns are the same, only the upper triangle is sure to be filled.
        """
        if len(weights) == 1 and left == right:
            # These weights are negative only by rounding, and a symmetric product halves the work.
            scaled = np.sqrt(np.abs(weights)) * self._columns(left)
            return scaled.dot(scaled.T)
        if _has_many_grams(len(weights), left, right, weights.shape[1]):
            size = left.stop - left.start
            grams = np.zeros((len(weights), size, size))
            grams[:, *np.triu_indices(size)] = weights.dot(self._products(left).T)
            return grams
        scaled = (weights[:, None] * self._columns(left)).reshape(-1, weights.shape[1])
        return scaled.dot(self._columns(right).T)

    def quadratic_forms(self, matrices: Array, left: slice, right: slice) -> Array:
        """Return ``x[left] @ M @ x[right]`` for each matrix M and each row x of the data.

        `matrices` has shape (n_grams, n_left, n_right), and the result (n_grams, n_rows). If the
        two groups of columns are the same, M must be upper triangular.
        """
        first, second = self._columns(left), self._columns(right)
        if _has_many_grams(len(matrices), left, right, first.shape[1]):
            return matrices[:, *np.triu_indices(len(first))].dot(self._products(left))
        flat = matrices.reshape(-1, matrices.shape[2])
        # The sum below is several times quicker if its two operands have the same memory order.
        products = flat.dot(second) if first.flags.c_contiguous else second.T.dot(flat.T).T
        return np.einsum("tfn,fn->tn", products.reshape(len(matrices), *first.shape), first)

    def take(self, rows: Array) -> Array:
        """Return a few rows, of shape (n_taken, n_columns)."""
        return self.values[:, rows].T

    def _columns(self, group: slice) -> Array:
        return self.values[group]

    def _products(self, group: slice) -> Array:
        """Multiply each column by itself and by those after it."""
        columns = self._columns(group)
        products, stop = np.empty((math.comb(len(columns) + 1, 2), columns.shape[1])), 0
        for index, column in enumerate(columns):
            start, stop = stop, stop + len(columns) - index
            np.multiply(columns[index:], column, out=products[start:stop])
        return products


def _has_many_grams(n_grams: int, left: slice, right: slice, n_rows: int) -> bool:
    """Tell whether it pays to multiply the columns first, which halves each Gram matrix's work."""
    return left == right and 2 * n_grams > left.stop - left.start and n_grams * n_rows > 10_000


class Rescaled(Features):
    """Columns that are only rescaled: any intercept, and then `values`, each times its scale.

    The scales are applied to the smaller operand of each product, so that the rows need not be
    copied. The intercept must be a group of its own in the layout.
    """

    def __init__(self, values: Array, scales: Array) -> None:
        super().__init__(values)
        self._scales, self._first = scales, len(scales) - len(values)
        self._ones = np.ones((self._first, values.shape[1]))

    def predict(self, coefficients: Array) -> Array:
        scaled = coefficients * self._scales
        predictors = super().predict(scaled[:, self._first :])
        if self._first:
            predictors += scaled[:, :1]
        return predictors

    def project(self, residuals: Array) -> Array:
        sums = residuals.dot(self._ones.T), super().project(residuals)
        return np.concatenate(sums, axis=1) * self._scales

    def grams(self, weights: Array, left: slice, right: slice) -> Matrix:
        scales = self._scales[left, None] * self._scales[right]
        return super().grams(weights, left, right).reshape(-1, *scales.shape) * scales

    def quadratic_forms(self, matrices: Array, left: slice, right: slice) -> Array:
        scales = self._scales[left, None] * self._scales[right]
        return super().quadratic_forms(matrices * scales, left, right)

    def take(self, rows: Array) -> Array:
        return np.hstack([self._ones[:, rows].T, super().take(rows)]) * self._scales

    def _columns(self, group: slice) -> Array:
        if group.start < self._first:
            return self._ones
        return self.values[group.start - self._first : group.stop - self._first]


class Unwhitened:
    """`predict` and `project` of whitened columns, computed from the user's X.

    For these two products it is far cheaper to apply the whitening to the coefficients than to X.
    """

    def __init__(self, X: Matrix, whitening: Array) -> None:
        n_intercepts = whitening.shape[1] - X.shape[1]
        self._X, self._slopes = X, whitening[:, n_intercepts:]
        self._constant = whitening[:, :n_intercepts].sum(axis=1, keepdims=True)

    def predict(self, coefficients: Array) -> Array:
        return coefficients.dot(self._slopes) @ self._X.T + coefficients.dot(self._constant)

    def project(self, residuals: Array) -> Array:
        totals = residuals.sum(axis=1, keepdims=True)
        return (residuals @ self._X).dot(self._slopes.T) + totals * self._constant.T
