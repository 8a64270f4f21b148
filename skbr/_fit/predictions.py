"""The probabilities of a block of rows, and their derivatives."""

from functools import cached_property
from typing import Any

import numpy as np

from skbr._core.arrays import Array, Matrix
from skbr._core.design.structure import Structure
from skbr._core.procedures.held_out import pair_matrices
from skbr._core.procedures.random_intercept.prediction import (
    averaged_derivatives,
    averaged_probabilities,
)
from skbr._fit.grouped import RandomIntercept
from skbr._fit.specification import Specification


class Predictions:
    """The predictions of a linear model for one block of rows.

    Arrays have the rows on their first axis, and classes in the order of ``classes_``. Derivatives
    are with respect to the family's linear predictors.

    The *loadings* of a quantity are its gradient with respect to the parameters, multiplied by the
    covariance factor. By the delta method, its variance is the sum of their squares.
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
        """The number of rows whose cumulative logits are out of order."""
        if not self._structure.family.is_ordered:
            return 0
        return int(np.count_nonzero((np.diff(self.predictors, axis=0) < 0).any(axis=0)))

    @cached_property
    def log_probabilities(self) -> Array:
        """An array of shape (n_rows, n_classes)."""
        return self._by_class(self._structure.family.log_probabilities(self.predictors), -np.inf)

    @cached_property
    def probabilities(self) -> Array:
        return np.exp(self.log_probabilities)

    def probabilities_after(self, change: Array) -> Array:
        """Return the probabilities after adding `change`, of shape (n_predictors, n_rows)."""
        logs = self._structure.family.log_probabilities(self.predictors + change)
        return self._by_class(np.exp(logs), 0)

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the log-probabilities, of shape (n_rows, n_classes, n_predictors)."""
        return self._by_class(self._structure.family.gradients(self.predictors), 0)

    @cached_property
    def hessians(self) -> Array:
        """Each probability's Hessian, divided by it. It has one more axis than `gradients`."""
        return self._by_class(self._structure.family.hessians(self.predictors), 0)

    def weighted_hessians(self, weights: Array) -> Array:
        """Sum `hessians` over the classes, given weights of shape (n_rows, n_classes).

        The family's curvature is ``sum(weight * (outer(g, g) - G))``, which gives the sum of the
        Hessians G without the memory for each of them.
        """
        family, counts = self._structure.family, weights[:, self._spec["members"]].T
        if not self.n_crossed:
            with np.errstate(all="ignore"):
                curvature = family.fit(self.predictors, counts, counts.sum(axis=0)).curvature()
                outer = self.gradients.swapaxes(1, 2) @ (weights[:, :, None] * self.gradients)
                sums = outer - pair_matrices(family, curvature)
            if np.isfinite(sums).all():
                return sums
        # The curvature is not defined where cumulative curves cross or touch.
        return np.einsum("nc,ncjl->njl", weights, self.hessians)

    def loadings(self, covariance_factor: Array) -> Array:
        """Return the loadings of the linear predictors, of shape (n_rows, n_predictors, n_axes)."""
        structure, axes = self._structure, covariance_factor.T
        is_parallel, slots = structure.parallel, structure.slots[:, int(structure.has_intercept) :]
        # A parallel slope adds the same to every logit, so its part is computed only once.
        logits = np.empty((structure.n_logits, self.X.shape[0], axes.shape[1]))
        logits[:] = self.X @ (axes[slots[0]] * (structure.sign * is_parallel[:, None]))
        if not is_parallel.all():
            X = self.X[:, ~is_parallel] if is_parallel.any() else self.X
            for logit, own in zip(logits, slots[:, ~is_parallel], strict=True):
                logit += X @ (structure.sign * axes[own])
        if structure.has_intercept:
            logits += axes[structure.slots[:, :1]]
        return np.tensordot(structure.coding, logits, 1).swapaxes(0, 1)

    def summed_loadings(self, gradients: Array, covariance_factor: Array) -> Array:
        """Sum ``gradients @ loadings`` over the rows, given (n_rows, ..., n_predictors)."""
        intercepts, slopes = self._structure.coefficients(covariance_factor.T)
        flat = gradients.reshape(len(gradients), -1)
        products = (self.X.T @ flat).T.reshape(*gradients.shape[1:], self.X.shape[1])
        return gradients.sum(axis=0) @ intercepts + np.tensordot(products, slopes, 2)

    def _by_class(self, values: Array, absent: float) -> Array:
        """Put rows first and categories in class order. An empty level gets the value `absent`."""
        values = np.moveaxis(values, -1, 0)
        full = np.full((len(values), len(self._spec["classes"]), *values.shape[2:]), float(absent))
        full[:, self._spec["members"]] = values
        return full


class AveragedPredictions(Predictions):
    """Probabilities that are averaged over each row's random intercept.

    The intercept's standard deviation counts as one more linear predictor in `gradients` and
    `loadings`, so that the delta method allows for its uncertainty. There are no Hessians.
    """

    def average_over(self, saved: RandomIntercept, groups: Array | None) -> None:
        """Take the known distribution of each of these groups. -1 or None is a new group."""
        self._sd_loadings = saved["sd_loadings"]
        self._normal: tuple[Any, Any] = 0.0, saved["sd"]
        if groups is not None:
            means, spreads = np.append(saved["means"], 0), np.append(saved["spreads"], saved["sd"])
            self._normal = means[groups], spreads[groups]

    @cached_property
    def _averages(self) -> Array:
        averages = averaged_probabilities(self._structure, self.predictors, *self._normal)
        return np.maximum(averages, np.finfo(float).tiny)  # This keeps their logarithms finite.

    @cached_property
    def log_probabilities(self) -> Array:
        return self._by_class(np.log(self._averages), -np.inf)

    @cached_property
    def gradients(self) -> Array:
        by_predictor, by_sd = averaged_derivatives(self._structure, self.predictors, *self._normal)
        derivatives = np.concatenate([by_predictor, by_sd[:, None]], axis=1)
        return self._by_class(derivatives / self._averages[:, None], 0)

    def loadings(self, covariance_factor: Array) -> Array:
        own = super().loadings(covariance_factor)
        return np.concatenate([own, np.broadcast_to(self._sd_loadings, own[:, :1].shape)], axis=1)
