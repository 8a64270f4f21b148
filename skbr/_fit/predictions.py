"""The probabilities of a block of rows, and their derivatives."""

from functools import cached_property

import numpy as np

from skbr._core.arrays import Array, Matrix
from skbr._core.design.structure import Structure
from skbr._fit.specification import Specification


class Predictions:
    """Arrays have the rows on their first axis, and classes in the order of ``classes_``.

    Derivatives are taken in the family's predictors. `loadings` and `pool` carry them on to
    coordinates in which the covariance is the identity, so that a variance is a sum of squares.
    """

    def __init__(
        self,
        spec: Specification,
        structure: Structure,
        params: Array,
        rows: slice,
        X: Matrix,
        offset: Array | None,
    ) -> None:
        self.rows, self.X = rows, X
        self._spec, self._structure = spec, structure
        intercepts, slopes = structure.coefficients(params)
        self.predictors = (X @ slopes.T + intercepts).T
        if offset is not None:
            self.predictors += structure.shift(offset)

    @property
    def n_crossed(self) -> int:
        if not self._structure.family.is_ordered:
            return 0
        return int(np.count_nonzero((np.diff(self.predictors, axis=0) < 0).any(axis=0)))

    @cached_property
    def log_probabilities(self) -> Array:
        """Of shape (n_rows, n_classes)."""
        return self._by_class(self._structure.family.log_probabilities(self.predictors), -np.inf)

    @cached_property
    def probabilities(self) -> Array:
        return np.exp(self.log_probabilities)

    def probabilities_after(self, change: Array) -> Array:
        """Return those at other predictors, given a change of shape (n_predictors, n_rows)."""
        logs = self._structure.family.log_probabilities(self.predictors + change)
        return self._by_class(np.exp(logs), 0)

    @cached_property
    def gradients(self) -> Array:
        """Those of the log-probabilities, of shape (n_rows, n_classes, n_predictors)."""
        return self._by_class(self._structure.family.gradients(self.predictors), 0)

    @cached_property
    def hessians(self) -> Array:
        """Those of the probabilities, divided by them: `gradients` with one more axis."""
        return self._by_class(self._structure.family.hessians(self.predictors), 0)

    def loadings(self, root: Array) -> Array:
        """Return a root of each row's covariance of predictors: (n_rows, n_predictors, n_axes)."""
        intercepts, slopes = self._structure.coefficients(root.T)
        return np.stack([self.X @ own for own in slopes], axis=1) + intercepts

    def pool(self, gradients: Array, root: Array) -> Array:
        """Sum ``gradients @ loadings`` over the rows, given (n_rows, ..., n_predictors)."""
        intercepts, slopes = self._structure.coefficients(root.T)
        flat = gradients.reshape(len(gradients), -1)
        products = (self.X.T @ flat).T.reshape(*gradients.shape[1:], self.X.shape[1])
        return gradients.sum(axis=0) @ intercepts + np.tensordot(products, slopes, 2)

    def _by_class(self, values: Array, absent: float) -> Array:
        values = np.moveaxis(values, -1, 0)
        full = np.full((len(values), len(self._spec["classes"]), *values.shape[2:]), float(absent))
        full[:, self._spec["members"]] = values
        return full
