"""A fitted model, which can check rows, predict, and pose its problem again."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted, validate_data

from skbr._core.arrays import Array, Matrix
from skbr._core.design.aliasing import ROUNDING
from skbr._core.design.rows import row_slices
from skbr._core.procedures.corrections import CORRECTIONS
from skbr._core.procedures.estimation import MOST_PARAMS, Method, Solved, estimate, solve_afresh
from skbr._core.procedures.problem import Problem
from skbr._core.solver.steps import Stop
from skbr._data.alignment import check_index_order
from skbr._data.classes import positions, read_labels
from skbr._data.reading import read_dataset
from skbr._data.validation import check_features, check_offset
from skbr._fit.notes import NOT_CONVERGED
from skbr._fit.pooling import Pooling, between_root, degrees_of_freedom, missing_shares
from skbr._fit.predictions import Predictions
from skbr._fit.record import Record, covariance_of
from skbr._fit.saved_rows import unpack
from skbr._fit.specification import encode, structure_of
from skbr._text import listing, warn

_SAME_DATA = "Pass the same X, y, sample_weight and offset as to fit."
OTHER_DATA = (
    f"These are not the data of the fit: they give another likelihood. {_SAME_DATA} A Pipeline "
    "must transform them as it did then, which one with a TargetEncoder or a resampler does not."
)


class Recorded:
    """An estimator whose `fit` leaves a `Record`, and the public attributes that `Fit` reads."""

    _record: Record


class Fit:
    """What can be done with the attributes of a fitted estimator."""

    def __init__(self, estimator: Any) -> None:
        check_is_fitted(estimator)
        self.estimator = estimator
        self.record: Record = estimator._record
        self.spec = self.record["spec"]
        self.structure = structure_of(self.spec)
        self.params: Array = estimator.params_
        self.aliased: Array = estimator.aliased_
        self.root = self.record["root"]
        self.pooling = self.record["pooling"]
        self.is_separated = bool(self.record["infinite_span"].size)

    @cached_property
    def method(self) -> Method:
        """The fit's equations, without any probability correction."""
        tol, max_iter = self.estimator.tol, self.estimator.max_iter
        return Method(self.record["method"], self.record["power"], tol, max_iter)

    @property
    def has_likelihood(self) -> bool:
        """Whether the fit maximises a likelihood, penalised or not."""
        return self.method.has_objective(self.structure.family)

    @property
    def is_solved(self) -> bool:
        """Whether the fit converged, apart from any estimates that are infinite."""
        return self.estimator.converged_ or (self.is_separated and not self._failure)

    @property
    def _failure(self) -> str:
        return next((note for note in self.record["notes"] if note.startswith(NOT_CONVERGED)), "")

    def replace_root(self, root: Array, description: str, notes: list[str]) -> None:
        """Give the estimator, in place, a robust covariance."""
        self.record["root"] = self.root = root
        self.record["notes"] = list(dict.fromkeys(self.record["notes"] + notes))
        self.record["robust"], self.record["root_fault"] = description, None
        self.estimator.covariance_ = covariance_of(root, self.aliased)

    def pool(self, fits: list[Fit]) -> None:
        """Make the estimator, in place, the pool of these fits of the same model."""
        estimator, record, params = self.estimator, self.record, np.array([f.params for f in fits])
        within = np.linalg.qr(np.vstack([fit.root for fit in fits]) / np.sqrt(len(fits)), mode="r")
        for name in "params_", "coef_", "intercept_":
            setattr(
                estimator, name, np.mean([getattr(fit.estimator, name) for fit in fits], axis=0)
            )
        estimator.log_likelihood_ = estimator.penalized_log_likelihood_ = np.nan
        estimator.n_iter_ = max(fit.estimator.n_iter_ for fit in fits)
        record["notes"] = list(dict.fromkeys(note for fit in fits for note in fit.record["notes"]))
        if record["stretch"] is not None:
            record["stretch"] = np.array([fit.record["stretch"] for fit in fits]).mean(axis=0)
        roots, df = np.array([fit.root for fit in fits]), record["total_weight"] - len(self.root)
        record["pooling"] = Pooling(params=params, roots=roots, df=max(df, 1))
        record["root"] = np.vstack([within, between_root(params)])
        estimator.covariance_ = covariance_of(record["root"], self.aliased)

    def unpool(self, index: int) -> Any:
        """Return an estimator with the estimates and the covariance of one of the copies."""
        assert self.pooling is not None
        estimator = copy.copy(self.estimator)
        estimator.params_ = self.pooling["params"][index]
        estimator._record = self.record | {"root": self.pooling["roots"][index], "pooling": None}
        return estimator

    def df_of(self, loadings: Array) -> Array | None:
        """Return the degrees of freedom of pooled estimates. Any others are normal."""
        if self.pooling is None:
            return None
        return degrees_of_freedom(self.pooling, missing_shares(self.pooling, loadings))

    def refuse_pooled(self) -> None:
        if self.pooling:
            raise ValueError(
                "This model pools several imputations, and there is no rule to pool this result. "
                "Fit the model to each copy, and compare their results."
            )

    def find_covariance(self) -> Array:
        """Compute that of a ridge that kept its rows instead."""
        if (rows := self.record["rows"]) is None:
            raise AttributeError(
                f"This ridge fit of {len(self.params):,} parameters has no covariance_. One is "
                f"kept for at most {MOST_PARAMS:,}, unless it is set to None before saving."
            )
        method = replace(self.method, correction=self.record["correction"])
        root = estimate(
            Problem.of(self.structure, unpack(rows)), method, self.params
        ).covariance_factor
        assert root is not None
        return covariance_of(root, self.aliased)

    def codes_of(self, y: Any) -> Array:
        """Return the index of each row's label among the classes, or -1."""
        labels, codes = read_labels(y)
        return positions(labels, self.spec["classes"])[codes]

    def check_columns(self, X: Any) -> None:
        validate_data(self.estimator, X, reset=False, skip_check_array=True)

    def check_rows(self, X: Any, offset: Any) -> tuple[Matrix, Array | None]:
        """Check new rows against the fit."""
        has_names = hasattr(X, "columns")
        if has_names:  # A wrong name explains more than the wrong values that come of it.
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

    def predict(self, X: Any, offset: Any, width: int = 0) -> Iterator[Predictions]:
        """Predict in blocks, for a caller that needs `width` more numbers for each row."""
        X, offset = self.check_rows(X, offset)
        structure, n_crossed = self.structure, 0
        width += len(self.spec["classes"]) + (20 if sparse.issparse(X) else structure.n_columns)
        for rows in row_slices(X.shape[0], width):
            shift = None if offset is None else offset[rows]
            block = Predictions(self.spec, structure, self.params, rows, X[rows], shift)
            n_crossed += block.n_crossed
            yield block
        if n_crossed:
            warn(
                f"The fitted curves of the cumulative probabilities cross in {n_crossed:,} rows, "
                "where they were put back in order. Slopes that are not parallel do this away "
                "from the data. Use parallel=True, or AdjacentCategoriesClassifier."
            )

    def is_estimable(self, gradients: Array) -> Array:
        """Tell whether the data fix linear functions, with parameters on the last axis."""
        return self.is_orthogonal(gradients, self.record["null_space"])

    def identifies(self, gradients: Array) -> Array:
        """Tell whether they are estimable, at least in the model without the aliased parameters."""
        ignores_aliased = ~gradients[..., self.aliased].any(axis=-1)
        return ignores_aliased | self.is_estimable(gradients)

    def is_testable(self, contrasts: Array) -> Array:
        """Tell whether contrasts are identified, and involve some parameter that was estimated."""
        return self.identifies(contrasts) & (contrasts * ~self.aliased).any(axis=1)

    def determines(self, gradients: Array) -> Array:
        """Tell whether linear functions are identified and have finite estimates."""
        is_finite = self.is_orthogonal(gradients, self.record["infinite_span"])
        return self.identifies(gradients) & is_finite

    def knows(self, X: Matrix) -> Array:
        """Tell which rows have finite predictors, and keep any relation among aliased columns."""
        unknown = np.hstack([self.record["null_space"], self.record["infinite_span"]])
        is_known = np.ones(X.shape[0], dtype=bool)
        if unknown.size:
            for rows in row_slices(len(is_known), self.structure.n_logits * len(self.params)):
                gradients = self.structure.gradients(X[rows])
                is_known[rows] = self.is_orthogonal(gradients, unknown).all(axis=1)
        return is_known

    def is_orthogonal(self, gradients: Array, vectors: Array) -> Array:
        if not vectors.size:
            return np.ones(gradients.shape[:-1], dtype=bool)
        tolerance = 1e-6 * (sizes := np.abs(gradients) @ np.abs(vectors))
        if (centre := self.record["centre"]) is not None:
            # A far origin makes the terms huge, but adds no more error than their rounding.
            moves = self.structure.origin_moves(centre)
            near = gradients - gradients[..., : len(moves)] @ moves
            moved = vectors.copy()
            moved[: len(moves)] += moves @ vectors
            tolerance = np.minimum(
                tolerance, 1e-6 * np.abs(near) @ np.abs(moved) + ROUNDING * sizes
            )
        return (np.abs(gradients @ vectors) <= tolerance).all(axis=-1)

    def pose(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Solved:
        """Return the plain likelihood of the fit's own data, at the fit. Refuse any other data."""
        self.refuse_pooled()
        dataset = read_dataset(X, y, sample_weight, offset)
        self.check_columns(dataset.head)
        observed, classes = dataset.tally.observed, self.spec["classes"]
        if (unknown := observed[positions(observed, classes) < 0]).size:
            raise ValueError(
                f"y contains {listing(unknown)}, so these are not the data of the fit. {_SAME_DATA}"
            )
        problem = Problem.of(self.structure, encode(self.spec, dataset))
        if (solved := self._evaluate(problem)) is None:
            if self._failure:  # Rounding alone can then change the likelihood and the variances.
                raise ValueError(
                    "These data do not reproduce the fit. If they are its own, this is why. "
                    f"{self._failure}"
                )
            raise ValueError(OTHER_DATA)
        return solved

    def uncorrected(self, problem: Problem) -> tuple[Solved, Solved]:
        """Return the mean fit behind a probability correction, and the correction's own fit."""
        mean = solve_afresh(problem, self.method)
        derived, _ = CORRECTIONS[str(self.record["correction"])](mean.problem, mean.point)
        return mean, solve_afresh(derived, Method("none", 0, self.method.tol, 200))

    def _evaluate(self, problem: Problem) -> Solved | None:
        if not np.array_equal(problem.basis.is_aliased, self.aliased):
            return None
        with np.errstate(all="ignore"):
            theta = problem.basis.from_params.dot(self.params)
            there, point = problem.evaluated(theta)
            if point is None and self.is_separated:
                there, point = problem.bounded(0).evaluated(theta)
        if point is None:
            return None
        solved = Solved(there, point, Stop.CONVERGED)
        # Other data would hardly reproduce both the log-likelihood and every variance.
        rounding = np.abs(there.basis.from_params).dot(np.abs(self.params)).max() * 1e-14
        gap = abs(point.log_likelihood - self.estimator.log_likelihood_)
        is_same = np.isclose(problem.total, self.record["total_weight"], rtol=1e-9)
        is_same &= gap <= 1e-7 + (1e-8 + rounding) * abs(point.log_likelihood)
        if not (self.is_separated or self.record["robust"] or self.record["correction"] == "flac"):
            variances = [
                np.square(root).sum(axis=0) for root in (solved.covariance_factor, self.root)
            ]
            is_same &= np.allclose(variances[0], variances[1], rtol=1e-5 + rounding, atol=0)
        return solved if is_same else None
