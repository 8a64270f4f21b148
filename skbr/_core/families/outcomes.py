"""Weighted sums of the categories' probabilities, and the gradients of such sums."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from skbr._core.arrays import Array, Matrix

_SMALLEST_SUM = 1e-290  # A smaller sum of probabilities may have lost terms to underflow.
_LARGEST_DENSE = 10_000  # So few numbers take less time than making a sparse matrix does.


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Some sums ``q = weights @ p`` of a row's probabilities, with weights between 0 and 1.

    The probability of one category is such a sum, and so is that of a range of them, and so is an
    expected score as a share of its range. The *complement* ``1 - q`` is summed on its own, since
    subtracting a q near 1 would leave no digits.
    """

    weights: Array  # Of shape (n_outcomes, n_categories).

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def sides(self) -> Array:
        """The weights of the outcomes, and those of their complements."""
        return np.array([self.weights, 1 - self.weights])

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """The boundaries between categories at which each outcome's weight changes, and its drops.

        An outcome with fewer such boundaries than another is padded with drops of 0.
        """
        drops = -np.diff(self.weights, axis=1)
        width = max(np.count_nonzero(drops, axis=1).max(), 1)
        boundaries = np.argsort(drops == 0, axis=1, kind="stable")[:, :width]
        return boundaries, np.take_along_axis(drops, boundaries, axis=1)

    def logs(self, log_probabilities: Array) -> Array:
        """Return ``log(q)`` and ``log(1 - q)``, of shape (2, n_rows, n_outcomes).

        `log_probabilities` has shape (n_categories, n_rows).
        """
        sums = self.sides @ np.exp(log_probabilities)
        is_lost = sums < _SMALLEST_SUM
        with np.errstate(divide="ignore"):
            logs = np.log(sums)
            for side, outcome in np.argwhere(is_lost.any(axis=2) & self.sides.any(axis=2)):
                rows, weights = is_lost[side, outcome], self.sides[side, outcome]
                terms = log_probabilities[np.ix_(weights > 0, rows)].T
                logs[side, outcome, rows] = logsumexp(terms + np.log(weights[weights > 0]), axis=1)
        return logs.swapaxes(1, 2)


@dataclass(frozen=True)
class Gradients:
    """The gradient of each outcome of each row in the row's predictors.

    A cumulative probability depends on only one of the predictors, however many there are. So a
    family may give just some entries of each gradient, and the others are then 0.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_outcomes, n_entries)
    places : int ndarray of the same shape, or None
        The predictor of each entry. None means that there is an entry for each predictor in turn.
    n_predictors : int
    """

    values: Array
    places: Array | None
    n_predictors: int

    def times(self, factors: Array) -> Gradients:
        """Multiply the gradients by factors of shape (n_rows, n_outcomes)."""
        return replace(self, values=self.values * factors[:, :, None])

    def along(self, direction: Array) -> Array:
        """Return the derivatives along one direction, of shape (n_rows, n_outcomes)."""
        if self.places is None:
            return np.einsum("noj,j->no", self.values, direction)
        return np.einsum("noe,noe->no", self.values, direction[self.places])

    def dot(self, matrices: Array) -> Array:
        """Multiply each row's gradients by its own matrix, of shape (n_predictors, n_columns)."""
        if self.places is None:
            return np.ascontiguousarray(self.values) @ matrices
        n_rows, n_outcomes, n_entries = self.values.shape
        columns = self.places + self.n_predictors * np.arange(n_rows)[:, None, None]
        diagonal = self._as_sparse(columns, n_entries, n_rows * self.n_predictors)
        return (diagonal @ matrices.reshape(diagonal.shape[1], -1)).reshape(n_rows, n_outcomes, -1)

    def flattened(self) -> Matrix:
        """Return a dense or sparse matrix of shape (n_rows, n_outcomes * n_predictors)."""
        n_rows, n_outcomes, n_entries = self.values.shape
        if self.places is None:
            return self.values.reshape(n_rows, -1)
        if n_rows * n_outcomes * self.n_predictors <= _LARGEST_DENSE:
            dense = np.zeros((n_rows, n_outcomes, self.n_predictors))
            np.put_along_axis(dense, self.places, self.values, axis=2)
            return dense.reshape(n_rows, -1)
        columns = self.places + self.n_predictors * np.arange(n_outcomes)[:, None]
        return self._as_sparse(columns, n_outcomes * n_entries, n_outcomes * self.n_predictors)

    def differentiated(self, direction: Array, diagonal: Array, outer: Array) -> Gradients:
        """Return the Hessians times a direction, given the family's `hessian_factors`."""
        values = self.values * self._at_places(
            diagonal.T * direction - (direction @ outer)[:, None]
        )
        values -= self.along(direction)[:, :, None] * self._at_places(outer.T)
        return replace(self, values=values)

    def _at_places(self, table: Array) -> Array:
        """Pick each entry's value from a table of shape (n_rows, n_predictors)."""
        table = table[:, None]
        return table if self.places is None else np.take_along_axis(table, self.places, axis=2)

    def _as_sparse(self, columns: Array, row_length: int, n_columns: int) -> Matrix:
        starts = np.arange(0, self.values.size + 1, row_length)
        parts = self.values.ravel(), columns.ravel(), starts
        return sparse.csr_array(parts, shape=(len(starts) - 1, n_columns))
