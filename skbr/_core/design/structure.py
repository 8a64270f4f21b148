"""The model's parameters as the user sees them, and how they make the family's predictors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skbr._core.arrays import Array, Matrix
from skbr._core.design.penalty import UNPENALISED, Penalty
from skbr._core.families.family import Family


@dataclass(frozen=True, eq=False)
class Structure:
    """A model with ``predictors = coding @ (intercepts + sign * (slopes @ x + offset))``.

    The values in brackets are the *logits*: the linear functions that the user sees, whatever the
    link. The *columns* of the model are the intercept, if any, and then the features. The
    parameters run column by column: one for a parallel column, and one for each logit for any
    other.

    Attributes
    ----------
    family : Family
        Turns the predictors into probabilities.
    coding : ndarray of shape (n_predictors, n_logits)
        Turns the logits into predictors. A logit whose column is zero, as that of an empty level
        can be, is *tied* to the one before it, and repeats its parameters.
    parallel : bool ndarray of shape (n_features,)
        The features that have the same slope in every logit.
    has_intercept : bool
        Whether each logit has an intercept.
    sign : {1, -1}
        It is -1 if the slopes are subtracted from the intercepts, as in a cumulative model.
    penalty : Penalty or None
        The ridge (L2) penalty that is subtracted from the log-likelihood.
    ridge_mixing : ndarray of shape (n_logits, n_logits) or None
        If a ridge is added, this multiplies the slopes of each feature that is not parallel before
        they are squared.
    """

    family: Family
    coding: Array
    parallel: Array
    has_intercept: bool
    sign: int = 1
    penalty: Penalty | None = None
    ridge_mixing: Array | None = None

    @property
    def n_logits(self) -> int:
        return self.coding.shape[1]

    @property
    def n_columns(self) -> int:
        return len(self.parallel) + self.has_intercept

    @property
    def n_params(self) -> int:
        return len(self.column_of_param)

    @cached_property
    def widths(self) -> Array:
        """The number of parameters of each column."""
        widths = np.full(self.n_columns, self.n_logits)
        widths[self.has_intercept :][self.parallel] = 1
        return widths

    @cached_property
    def column_of_param(self) -> Array:
        """The column that each parameter multiplies."""
        return np.arange(self.n_columns).repeat(self.widths)

    @cached_property
    def logit_of_param(self) -> Array:
        """The first logit that each parameter enters."""
        columns = self.column_of_param
        return np.arange(len(columns)) - columns.searchsorted(columns)

    @cached_property
    def is_slope(self) -> Array:
        return self.column_of_param >= self.has_intercept

    @cached_property
    def is_tied(self) -> Array:
        """Which parameters only repeat the one before them."""
        return np.count_nonzero(self.coding, axis=0)[self.logit_of_param] == 0

    @cached_property
    def free_of_param(self) -> Array:
        """The index of each parameter, or of the one that it repeats, among those not tied."""
        return np.cumsum(~self.is_tied) - 1

    @cached_property
    def slots(self) -> Array:
        """Indices such that ``params[slots][j, c]`` is the coefficient of column c in logit j."""
        first = self.widths.cumsum() - self.widths
        return first + np.arange(self.n_logits)[:, None] % self.widths

    def with_ridge(self, alpha: float) -> Structure:
        """Return the model with one penalty on all its slopes, or with none if `alpha` is 0."""
        if not alpha:
            return replace(self, penalty=None)
        groups, mixed = np.where(self.is_slope, 0, UNPENALISED), None
        if self.ridge_mixing is not None:
            mixed = self.slots[:, int(self.has_intercept) :][:, ~self.parallel]
        penalty = Penalty(groups, np.array([alpha], dtype=float), self.ridge_mixing, mixed)
        return replace(self, penalty=penalty)

    @property
    def alpha(self) -> float:
        """The strength of the ridge, or 0 if there is none."""
        return 0.0 if self.penalty is None else self.penalty.strengths.item()

    def without_features(self) -> Structure:
        return replace(self, parallel=self.parallel[:0], penalty=None)

    def split(self, params: Array) -> tuple[Array, Array]:
        """Return the intercepts, of shape (n_logits,), and the slopes, (n_logits, n_features).

        Any further axes of `params` are kept at the end.
        """
        table = params[self.slots]
        if self.has_intercept:
            return table[:, 0], table[:, 1:]
        return np.zeros(table.shape[:1] + table.shape[2:]), table

    def join(self, intercepts: Array, slopes: Array) -> Array:
        """Return the parameter vector of some intercepts and slopes. This inverts `split`."""
        table = np.column_stack([intercepts, slopes]) if self.has_intercept else slopes
        return table[self.logit_of_param, self.column_of_param]

    def coefficients(self, params: Array) -> tuple[Array, Array]:
        """Return the intercepts and the slopes of the predictors, keeping any further axes."""
        intercepts, slopes = self.split(params)
        coded = (self.sign * self.coding).dot(slopes.reshape(len(slopes), -1))
        return self.coding.dot(intercepts), coded.reshape(len(coded), *slopes.shape[1:])

    def shift(self, offset: Array | None) -> Array | None:
        """Return what an offset adds to the predictors, of shape (n_predictors, n_rows).

        The offset has shape (n_rows, n_logits).
        """
        return None if offset is None else (self.sign * self.coding).dot(offset.T)

    def origin_moves(self, centre: Array) -> Array:
        """Return M such that centring the features adds ``M @ params`` to the intercepts."""
        moves = np.zeros((self.n_logits, len(self.column_of_param)))
        np.put_along_axis(moves, self.slots[:, 1:], self.sign * centre, axis=1)
        return moves

    def gradients(self, X: Matrix) -> Array:
        """Return the design matrix of a few rows, of shape (n_rows, n_logits, n_params).

        It holds the gradient of each logit in the parameters.
        """
        enters = np.zeros((self.n_logits, len(self.column_of_param)))
        np.put_along_axis(enters, self.slots, 1, axis=1)
        enters[:, self.is_slope] *= self.sign
        return self.columns(X)[:, None, self.column_of_param] * enters

    def columns(self, X: Matrix, centre: Array | None = None, some: Array | None = None) -> Array:
        """Return a few rows of X, less `centre`, as a new dense array with the intercept's column.

        The indices `some` select columns, of which the first must be any intercept.
        """
        if some is not None:
            features = some[self.has_intercept :] - self.has_intercept
            X, centre = X[:, features], None if centre is None else centre[features]
        columns = np.ones((X.shape[0], X.shape[1] + self.has_intercept))
        columns[:, self.has_intercept :] = X if isinstance(X, np.ndarray) else X.toarray()
        if centre is not None:
            columns[:, self.has_intercept :] -= centre
        return columns
