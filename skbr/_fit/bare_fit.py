"""A fitted linear estimator on its own, without any Pipeline around it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from skbr._core.arrays import Array, Matrix
from skbr._core.design.aliasing import ROUNDING
from skbr._core.design.rows import row_slices
from skbr._core.families.family import Outcomes
from skbr._core.procedures.estimation import MOST_PARAMS, Method
from skbr._data.alignment import check_index_order
from skbr._data.classes import positions, read_labels
from skbr._data.groups import read_groups
from skbr._data.validation import check_features, check_offset
from skbr._fit.information import as_saved, covariance_factor_of
from skbr._fit.predictions import AveragedPredictions, Predictions
from skbr._fit.record import Record, covariance_of
from skbr._fit.specification import structure_of
from skbr._notes import Note, warn

# With very many levels, a block that fits in the cache has too few rows to repay its overhead. It
# may then grow to this many numbers.
_LARGEST_BLOCK = 2_000_000


class Recorded:
    """An estimator whose `fit` leaves a `Record`, and the attributes that `BareFit` reads."""

    _record: Record


def is_matched(estimator: Any) -> bool:
    """Tell whether an estimator fits the conditional likelihood of matched sets."""
    return bool(estimator._is_conditional)


def models_groups(estimator: Any) -> bool:
    """Tell whether an estimator's settings give it a likelihood that depends on the groups."""
    return is_matched(estimator) or bool(estimator.random_intercept)


class BareFit:
    """A fitted linear estimator, which can predict and can tell what its data determine.

    A *contrast* is any linear function of the parameters, given by its coefficients. The methods
    that take contrasts expect the parameters on the last axis.
    """

    def __init__(self, estimator: Any) -> None:
        check_is_fitted(estimator)
        self.estimator = estimator
        self.record: Record = estimator._record
        self.spec = self.record["spec"]
        self.structure = structure_of(self.spec)
        self.params: Array = estimator.params_
        self.names: Array = estimator.param_names_
        self.aliased: Array = estimator.aliased_
        self.covariance_factor = self.record["covariance_factor"]
        self.is_separated = bool(self.record["infinite_span"].size)

    @cached_property
    def method(self) -> Method:
        """The method of estimation, without any probability correction."""
        tol, max_iter = self.estimator.tol, self.estimator.max_iter
        return Method(self.record["method"], self.record["power"], tol, max_iter)

    @property
    def saved_notes(self) -> list[Note]:
        """What the fit warned of."""
        return [Note(*note) for note in self.record["notes"]]

    @property
    def failures(self) -> list[Note]:
        """The notes that say why the fit did not converge."""
        return [note for note in self.saved_notes if note.kind.category is ConvergenceWarning]

    @property
    def is_solved(self) -> bool:
        """Whether the fit converged, apart from any estimates that are infinite."""
        return self.estimator.converged_ or (self.is_separated and not self.failures)

    @property
    def has_errors(self) -> bool:
        """Whether the estimates have standard errors."""
        return not np.isnan(self.covariance_factor).any()

    @property
    def estimates(self) -> Array:
        """The parameters as they should be reported: infinite if they are, and NaN if aliased."""
        directions = self.record["directions"]
        return np.where(self.aliased, np.nan, np.where(directions == 0, self.params, directions))

    @property
    def errors(self) -> Array:
        """The standard errors, with NaN for an estimate that is not a finite number."""
        has_errors = np.isfinite(self.estimates) & self.has_errors
        return np.where(has_errors, np.linalg.norm(self.covariance_factor, axis=0), np.nan)

    @property
    def ranks(self) -> Array | None:
        """The rank of each class, if they have an order. Of two, the baseline is the lower."""
        order, pairs = self.spec["order"], self.spec["logit_pairs"]
        if order is None and len(pairs) > 1:
            return None
        return (pairs[0, ::-1] if order is None else order).argsort()

    @cached_property
    def feature_of_param(self) -> Array:
        """The index of each parameter's feature, or -1 for an intercept."""
        return self.structure.column_of_param - self.structure.has_intercept

    @cached_property
    def aliased_features(self) -> Array:
        """A mask of the features of which no slope was estimated."""
        features = np.arange(len(self.structure.parallel))
        return ~np.isin(features, self.feature_of_param[~self.aliased])

    def params_of(self, features: Any) -> Array:
        """Return the indices of the parameters that belong to these features."""
        starts, wanted = self._first_params, sorted(set(np.ravel(features).tolist()))
        return np.array([at for f in wanted for at in range(starts[f + 1], starts[f + 2])], int)

    @cached_property
    def _first_params(self) -> list[int]:
        """Where the intercepts start, where each feature's slopes start, and where the last end."""
        return list(self.feature_of_param.searchsorted(range(-1, len(self.structure.parallel) + 1)))

    def unit_contrasts(self, params: Array) -> Array:
        """Return, for each of these parameters, the contrast that is that parameter alone."""
        return (params[:, None] == np.arange(len(self.params))).astype(float)

    def contrasts_of(self, difference: Array) -> Array:
        """Return, for each logit, the contrast by which a difference of features changes it."""
        contrasts = np.zeros((self.structure.n_logits, len(self.params)))
        slots = self.structure.slots[:, int(self.structure.has_intercept) :]
        np.put_along_axis(contrasts, slots, difference, axis=1)
        return contrasts

    def is_estimable(self, contrasts: Array) -> Array:
        """Tell which contrasts have the same value whichever aliased parameters are fixed at 0."""
        return self.is_orthogonal(contrasts, self.record["null_space"])

    def is_estimable_as_coded(self, contrasts: Array) -> Array:
        """Tell which contrasts are estimable, or else give no weight to an aliased parameter."""
        return ~contrasts[..., self.aliased].any(axis=-1) | self.is_estimable(contrasts)

    def is_finite(self, contrasts: Array) -> Array:
        """Tell which contrasts are estimable as coded, and finite in spite of any separation."""
        stays_finite = self.is_orthogonal(contrasts, self.record["infinite_span"])
        return self.is_estimable_as_coded(contrasts) & stays_finite

    def has_finite_predictors(self, X: Matrix) -> Array:
        """Tell in which rows the linear predictors are all estimable and finite."""
        directions = np.hstack([self.record["null_space"], self.record["infinite_span"]])
        is_finite = np.ones(X.shape[0], dtype=bool)
        if directions.size:
            for rows in row_slices(len(is_finite), self.structure.n_logits * len(self.params)):
                contrasts = self.structure.gradients(X[rows])
                is_finite[rows] = self.is_orthogonal(contrasts, directions).all(axis=1)
        return is_finite

    def is_orthogonal(self, contrasts: Array, vectors: Array) -> Array:
        """Tell which contrasts are orthogonal to every column of `vectors`, up to rounding."""
        if not vectors.size:
            return np.ones(contrasts.shape[:-1], dtype=bool)
        tolerance = 1e-6 * (sizes := np.abs(contrasts) @ np.abs(vectors))
        if (centre := self.record["centre"]) is not None:
            # Features with a large mean make the terms of the product huge, and that tolerance far
            # too loose. Take it from the centred terms, plus the rounding error of the huge ones.
            moves = self.structure.origin_moves(centre)
            centred = contrasts - contrasts[..., : len(moves)] @ moves
            moved = vectors.copy()
            moved[: len(moves)] += moves @ vectors
            tolerance = np.minimum(
                tolerance, 1e-6 * np.abs(centred) @ np.abs(moved) + ROUNDING * sizes
            )
        return (np.abs(contrasts @ vectors) <= tolerance).all(axis=-1)

    def find_covariance(self) -> Array:
        """Compute the covariance of a wide ridge fit, which kept its information instead."""
        if (information := as_saved(self.record["information"])) is None:
            raise AttributeError(
                f"This ridge fit of {len(self.params):,} parameters has no covariance_. One is "
                f"kept for at most {MOST_PARAMS:,}, unless it is set to None before saving."
            )
        with np.errstate(under="ignore"):
            return covariance_of(covariance_factor_of(information, self.structure), self.aliased)

    def codes_of(self, y: Any) -> Array:
        """Return the index of each row's label among the classes, or -1 for an unknown label."""
        labels, codes = read_labels(y)
        return positions(labels, self.spec["classes"])[codes]

    def check_columns(self, X: Any) -> None:
        """Check the number and the names of the features against those of the fit."""
        validate_data(self.estimator, X, reset=False, skip_check_array=True)

    def predict(
        self, X: Any, offset: Any, width: int = 0, groups: Any = None
    ) -> Iterator[Predictions]:
        """Check new rows and predict them in blocks.

        `width` is how many numbers the caller will hold for each row, so that a block fits in
        memory. Only a model with a random intercept reads `groups`.
        """
        X, offset = self._check_rows(X, offset)
        structure, n_crossed, saved, codes = (
            self.structure,
            0,
            self.record["random_intercept"],
            None,
        )
        if saved and groups is not None:
            codes = read_groups(groups, X.shape[0]).codes_among(saved["labels"])
        width += len(self.spec["classes"]) + (20 if sparse.issparse(X) else structure.n_columns)
        for rows in row_slices(X.shape[0], width, min(16, _LARGEST_BLOCK // width + 1)):
            shift = None if offset is None else offset[rows]
            arguments = self.spec, structure, self.params, rows, X[rows], shift
            block: Predictions
            if saved:
                block = averaged = AveragedPredictions(*arguments)
                averaged.average_over(saved, None if codes is None else codes[rows])
            else:
                block = Predictions(*arguments)
            n_crossed += block.n_crossed
            yield block
        if n_crossed:
            warn(
                f"The fitted curves of the cumulative probabilities cross in {n_crossed:,} rows, "
                "where they were put back in order. Slopes that are not parallel do this away "
                "from the data. Use parallel=True, or AdjacentCategoriesClassifier."
            )

    def predict_with_loadings(self, X: Any, offset: Any) -> Iterator[Predictions]:
        """Predict in blocks that are small enough to hold their gradients and their loadings."""
        n_classes = len(self.spec["classes"])
        return self.predict(X, offset, n_classes * (n_classes + 2 * len(self.covariance_factor)))

    def predict_outcomes(
        self, X: Any, offset: Any, outcomes: Outcomes, width: int = 0
    ) -> Iterator[Predictions]:
        """Predict in blocks that can hold the gradients of some outcomes, and `width` besides."""
        return self.predict(X, offset, self.structure.family.n_gradient_entries(outcomes) + width)

    def _check_rows(self, X: Any, offset: Any) -> tuple[Matrix, Array | None]:
        has_names = hasattr(X, "columns")
        if has_names:  # Check names first: a wrong column explains any bad values that it holds.
            self.check_columns(X)
            check_index_order(X=X, offset=offset)
        X = check_features(X)
        if not has_names:
            self.check_columns(X)
        if offset is None and self.record["has_offset"]:
            warn(
                "The model was fitted with an offset but none was given here, so it is taken as "
                "0. Pass offset=..., with zeros if that is what you mean."
            )
        return X, check_offset(offset, X.shape[0], self.structure.n_logits)


def warn_undetermined(what: str) -> None:
    """Warn that a result is NaN because it is not estimable, or not finite."""
    warn(
        f"The data do not determine {what}, because of aliased parameters or infinite estimates, "
        "so the result is NaN. The model's summary names them. Drop aliased columns; for infinite "
        "estimates, use bias_reduction='mean'."
    )
