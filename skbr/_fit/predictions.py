"""The probabilities of a block of rows, and their derivatives."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_floats
from skbr._core.design.structure import Structure
from skbr._core.families.family import Gradients, Outcomes
from skbr._core.procedures.random_intercept.prediction import (
    averaged_gradients,
    averaged_probabilities,
    shift_direction,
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
        return self._by_class(self._category_logs, -np.inf)

    @cached_property
    def _category_logs(self) -> Array:
        return self._structure.family.log_probabilities(self.predictors)

    @cached_property
    def probabilities(self) -> Array:
        return np.exp(self.log_probabilities)

    def outcomes_after(self, outcomes: Outcomes, change: Array) -> Array:
        """Return some outcomes after adding `change`, of shape (n_predictors, n_rows)."""
        logs = self._structure.family.log_probabilities(self.predictors + change)
        return (outcomes.weights @ np.exp(logs)).T

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the log-probabilities, of shape (n_rows, n_classes, n_predictors)."""
        return self._by_class(self._structure.family.gradients(self.predictors), 0)

    def outcome_logs(self, outcomes: Outcomes) -> Array:
        """Return the logarithms of some outcomes and of their complements, on a new first axis."""
        return outcomes.logs(self._category_logs)

    def log_odds_gradients(self, outcomes: Outcomes, logs: Array) -> Gradients:
        """Return the gradients of the log odds of some outcomes, given their `outcome_logs`."""
        return self._structure.family.log_odds_gradients(self.predictors, outcomes, logs)

    def outcomes_and_gradients(self, outcomes: Outcomes) -> tuple[Array, Gradients]:
        """Return some outcomes with their complements, and the gradients of the outcomes."""
        sides = np.exp(logs := self.outcome_logs(outcomes))
        return sides, self.log_odds_gradients(outcomes, logs).times(sides[0] * sides[1])

    @cached_property
    def hessian_factors(self) -> tuple[Array, Array]:
        return self._structure.family.hessian_factors(self.predictors)

    def loadings(self, covariance_factor: Array) -> Array:
        """Return the loadings of the linear predictors, of shape (n_rows, n_predictors, n_axes)."""
        structure, axes = self._structure, covariance_factor.T
        is_shared, slots = self._is_shared, structure.slots[:, int(structure.has_intercept) :]
        # A parallel slope adds the same to every logit, so its part is computed only once.
        shared = self.X @ (axes[slots[0]] * is_shared[:, None])
        loadings = shared[:, None] * shift_direction(structure)[:, None]
        if not is_shared.all():
            logits = np.array([self._unshared_columns @ axes[own] for own in slots[:, ~is_shared]])
            loadings += np.tensordot(structure.sign * structure.coding, logits, 1).swapaxes(0, 1)
        if structure.has_intercept:
            loadings += structure.coding @ axes[structure.slots[:, 0]]
        return loadings

    def summed_loadings(
        self, gradients: Gradients, covariance_factor: Array, sets: Array | None = None
    ) -> Array:
        """Sum the loadings of some outcomes over all the rows, or within sets numbered from 0.

        The result has shape (n_sets, n_outcomes, n_axes). Summing the gradients in the parameters
        first is far quicker than finding each row's loadings.
        """
        structure, is_shared = self._structure, self._is_shared
        (n_rows, n_outcomes, _), n_predictors = gradients.values.shape, len(structure.coding)
        slots, flat = structure.slots[:, int(structure.has_intercept) :], gradients.flattened()
        sums = np.zeros((1 if sets is None else sets.max() + 1, n_outcomes, structure.n_params))
        if is_shared.any():
            direction = np.append(shift_direction(structure), 0)[: gradients.n_predictors]
            shared = sum_products(gradients.along(direction), self.X, sets)
            sums[:, :, slots[0, is_shared]] = shared[:, :, is_shared]
        # The other parameters belong to one logit each.
        parts = []
        if structure.has_intercept:
            parts.append((np.ones((n_rows, 1)), structure.slots[:, :1], 1))
        if not is_shared.all():
            parts.append((self._unshared_columns, slots[:, ~is_shared], structure.sign))
        for columns, own, sign in parts:
            products = sum_products(columns, flat, sets).reshape(
                len(sums), -1, n_outcomes, gradients.n_predictors
            )
            by_logit = products[..., :n_predictors] @ (sign * structure.coding)
            sums[:, :, own] = by_logit.transpose(0, 2, 3, 1)
        return (sums.reshape(-1, sums.shape[2]) @ covariance_factor.T).reshape(*sums.shape[:2], -1)

    @property
    def _is_shared(self) -> Array:
        """Which features have a single slope."""
        return self._structure.parallel | (self._structure.n_logits == 1)

    @cached_property
    def _unshared_columns(self) -> Matrix:
        return self.X[:, ~self._is_shared] if self._is_shared.any() else self.X

    def _by_class(self, values: Array, absent: float) -> Array:
        """Put rows first and categories in class order. An empty level gets the value `absent`."""
        values = np.moveaxis(values, -1, 0)
        full = np.full((len(values), len(self._spec["classes"]), *values.shape[2:]), float(absent))
        full[:, self._spec["members"]] = values
        return full


class AveragedPredictions(Predictions):
    """Probabilities that are averaged over each row's random intercept.

    The intercept's standard deviation counts as one more linear predictor in the gradients of
    outcomes and in the loadings, so that the delta method allows for its uncertainty. `gradients`
    and `hessian_factors` are not averaged.
    """

    def average_over(self, saved: RandomIntercept, groups: Array | None) -> None:
        """Take the known distribution of each of these groups. -1 or None is a new group."""
        self._sd_loadings = saved["sd_loadings"]
        self._normal: tuple[Any, Any] = 0.0, saved["sd"]
        if groups is not None:
            means, spreads = np.append(saved["means"], 0), np.append(saved["spreads"], saved["sd"])
            self._normal = means[groups], spreads[groups]

    @cached_property
    def _category_logs(self) -> Array:
        averages = averaged_probabilities(self._structure, self.predictors, *self._normal)
        return np.log(np.maximum(averages, np.finfo(float).tiny))  # This keeps them finite.

    def log_odds_gradients(self, outcomes: Outcomes, logs: Array) -> Gradients:
        gradients = averaged_gradients(self._structure, self.predictors, *self._normal, outcomes)
        # The outcome of an empty level is 0, and so is its gradient.
        return gradients.times(np.exp(-logs.sum(axis=0).clip(-709)))

    def loadings(self, covariance_factor: Array) -> Array:
        own = super().loadings(covariance_factor)
        return np.concatenate([own, np.broadcast_to(self._sd_loadings, own[:, :1].shape)], axis=1)

    def summed_loadings(
        self, gradients: Gradients, covariance_factor: Array, sets: Array | None = None
    ) -> Array:
        by_sd = gradients.along(np.eye(gradients.n_predictors)[-1])
        of_sd = sum_products(by_sd, np.ones((len(by_sd), 1)), sets) * self._sd_loadings
        return super().summed_loadings(gradients, covariance_factor, sets) + of_sd


def sum_products(left: Matrix, right: Matrix, sets: Array | None) -> Array:
    """Return ``left.T @ right`` for the rows of each set, stacked on a new first axis.

    Either may be dense or a CSR matrix. None for `sets` puts all the rows in one.
    """
    n_sets, (n_rows, width) = 1 if sets is None else sets.max() + 1, left.shape
    if sets is not None and n_sets > 1:  # Give each set columns of its own.
        if sparse.issparse(left):
            values, columns, starts = left.data, left.indices, left.indptr
        else:
            values, columns = left.ravel(), np.tile(np.arange(width), n_rows)
            starts = width * np.arange(n_rows + 1)
        columns = columns + width * sets.repeat(np.diff(starts))
        left = sparse.csr_array((values, columns, starts), shape=(n_rows, n_sets * width))
    return dense_floats(left.T @ right).reshape(n_sets, width, right.shape[1])
