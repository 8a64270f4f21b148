"""How a model's parameters act on its logits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skbr._core.arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class Structure:
    """A model whose class probabilities are ``softmax(scores_of_logits @ logits)``.

    The *columns* of the model are the intercept, if any, and then the features. The
    parameters run column by column: one for a parallel column, and one for each logit for
    any other.

    Attributes
    ----------
    scores_of_logits : ndarray of shape (n_classes, n_classes - 1)
        The constraint matrix of a column that is not parallel. Its row sums are the
        constraint matrix of a parallel one.
    parallel : bool ndarray of shape (n_features,)
        The features that have the same slope in every logit.
    has_intercept : bool
    """

    scores_of_logits: Array
    parallel: Array
    has_intercept: bool

    @property
    def n_classes(self) -> int:
        return len(self.scores_of_logits)

    @property
    def n_columns(self) -> int:
        return len(self.parallel) + self.has_intercept

    @cached_property
    def widths(self) -> Array:
        """The number of parameters of each column."""
        widths = np.full(self.n_columns, self.n_classes - 1)
        widths[self.has_intercept :][self.parallel] = 1
        return widths

    @cached_property
    def column_of_param(self) -> Array:
        return np.arange(self.n_columns).repeat(self.widths)

    @cached_property
    def logit_of_param(self) -> Array:
        """The first logit that each parameter enters."""
        columns = self.column_of_param
        return np.arange(len(columns)) - columns.searchsorted(columns)

    @cached_property
    def slots(self) -> Array:
        """Indices such that ``params[slots]`` has shape (n_logits, n_columns)."""
        first = self.widths.cumsum() - self.widths
        return first + np.arange(self.n_classes - 1)[:, None] % self.widths

    def split(self, params: Array) -> tuple[Array, Array]:
        """Return the intercepts and the slopes, each with a row for each logit."""
        table = params[self.slots]
        if self.has_intercept:
            return table[:, 0], table[:, 1:]
        return np.zeros(len(table)), table

    def scores(self, params: Array, X: Matrix, offset: Array | None = None) -> Array:
        """Return the class scores, of shape (n_rows, n_classes)."""
        intercepts, slopes = self.split(params)
        logits = X @ slopes.T + intercepts
        if offset is not None:
            logits += offset
        return np.dot(logits, self.scores_of_logits.T)

    def columns(self, X: Matrix) -> Array:
        """Return a few rows of X as a new dense array, with the intercept's column."""
        columns = np.ones((X.shape[0], self.n_columns))
        columns[:, self.has_intercept :] = X if isinstance(X, np.ndarray) else X.toarray()
        return columns

    @cached_property
    def constraints(self) -> Array:
        """What a unit of each parameter adds to each class score, per unit of its column."""
        own = self.scores_of_logits[:, self.logit_of_param]
        shared = self.scores_of_logits.sum(axis=1, keepdims=True)
        return np.where(self.widths[self.column_of_param] == 1, shared, own)

    def design(self, X: Matrix) -> Array:
        """Return the gradients of a few rows' scores, of shape (n_rows, n_classes, n_params)."""
        return self.columns(X)[:, None, self.column_of_param] * self.constraints
