"""Fitting and prediction, for any model that a subclass describes."""

from __future__ import annotations

import math
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags, check_random_state
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted, validate_data

from skbr import inference
from skbr._core.arrays import Array, Matrix
from skbr._core.design.rows import cut_rows
from skbr._core.procedures.estimation import Estimate, Method, estimate
from skbr._core.procedures.problem import Problem
from skbr._core.solver.point import Point
from skbr._core.solver.steps import Stop
from skbr._data.labels import Tally, lookalikes, positions
from skbr._data.table import MemoryTable, Table
from skbr._data.validation import check_choice, check_features, check_flag, check_offset, is_dask
from skbr._fit import diagnostics
from skbr._fit.record import FORMAT, Design, Record, name_params, structure_of
from skbr._text import Note, listing, warn

_METHODS = "'mean' (mBR, Firth), 'median' (mdBR), 'none' or None (ML), and 'jeffreys'"


class Plan(NamedTuple):
    """All that comes before solving."""

    problem: Problem
    design: Design
    class_weights: Array
    feature_names: Array | None
    n_rows: int
    has_weights: bool
    notes: list[Note]


class BaseClassifier(ClassifierMixin, BaseEstimator, metaclass=ABCMeta):
    """A classifier whose subclass names its classes and logits."""

    bias_reduction: str | None
    jeffreys_power: float
    class_weight: dict[Any, float] | str | None
    tol: float
    max_iter: int
    warm_start: bool
    verbose: int

    @abstractmethod
    def _design(self, table: Table, feature_names: Array | None) -> tuple[Design, list[Note]]:
        """Describe the model for these data."""

    @abstractmethod
    def _store_coefficients(self, design: Design, intercepts: Array, slopes: Array) -> None:
        """Set the attributes whose shapes depend on the model, from a row for each logit."""

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array or data frame} of shape (n_rows, n_features)
            The features, in any units.
        y : array-like of shape (n_rows,)
            The labels.
        sample_weight : array-like of shape (n_rows,), default=None
            Frequencies: a weight of 3 equals three rows. Unlike maximum likelihood, bias
            reduction depends on their scale.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes - 1), default=None
            Known terms of the logits: one for all of a row's logits, or one for each.

        Returns
        -------
        self
            The fitted estimator.
        """
        method = self._method()
        plan = self._plan(X, y, sample_weight, offset)
        names = name_params(plan.design, plan.feature_names)
        result = estimate(plan.problem, method, self._warm_params(names))
        notes = [
            *plan.notes,
            *diagnostics.data_notes(plan.problem, method, plan.n_rows, names),
            *diagnostics.fit_notes(result, method, names),
        ]
        self._store(plan, method, result, names, notes)
        for note in notes:
            warn(*note)
        return self

    def _method(self) -> Method:
        """Check the hyperparameters that do not depend on the data."""
        name = self.bias_reduction
        check_choice("bias_reduction", name, ["mean", "median", "none", None, "jeffreys"], _METHODS)
        check_flag("warm_start", self.warm_start)
        for parameter, value in [("tol", self.tol), ("jeffreys_power", self.jeffreys_power)]:
            if not (isinstance(value, Real) and 0 < value < math.inf):
                raise ValueError(f"{parameter}={value!r} is not valid. Use a positive number.")
        for parameter, value, least in [
            ("max_iter", self.max_iter, 1),
            ("verbose", self.verbose, 0),
        ]:
            if not (isinstance(value, Integral) and value >= least):
                raise ValueError(f"{parameter}={value!r} is not valid. Use an integer >= {least}.")
        power = {"mean": 0.5, "median": 0.5, "jeffreys": self.jeffreys_power}.get(name or "", 0)
        report = _print_progress if self.verbose else None
        return Method(float(power), name == "median", None, self.tol, self.max_iter, report)

    def _plan(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Plan:
        """Validate, encode and condition the data, without changing the estimator."""
        table = _read_table(X, y, sample_weight, offset)
        feature_names = None
        if not isinstance(table.head, np.ndarray):
            validate_data(scratch := BaseEstimator(), table.head, skip_check_array=True)
            feature_names = getattr(scratch, "feature_names_in_", None)
        diagnostics.check_n_classes(len(table.tally.observed))
        design, notes = self._design(table, feature_names)
        classes, structure = design["classes"], structure_of(design)
        diagnostics.check_n_classes(len(classes))
        diagnostics.check_n_params(structure)
        class_weights = _class_weights(self.class_weight, classes, table.tally)
        problem = Problem.pose(table.data(classes, class_weights, structure), structure)
        notes += lookalikes(classes)
        has_weights = sample_weight is not None
        return Plan(problem, design, class_weights, feature_names, table.n_rows, has_weights, notes)

    def _warm_params(self, names: Array) -> Array | None:
        is_same = self.warm_start and np.array_equal(getattr(self, "param_names_", []), names)
        return self.params_ if is_same else None

    def _store(
        self, plan: Plan, method: Method, result: Estimate, names: Array, notes: list[Note]
    ) -> None:
        basis, separation = plan.problem.basis, result.separation
        self._record = Record(
            format=FORMAT,
            design=plan.design,
            method=str(self.bias_reduction or "none"),
            power=method.power,
            correction=method.correction,
            class_weights=plan.class_weights,
            n_rows=plan.n_rows,
            total_weight=float(plan.problem.data.total),
            has_weights=plan.has_weights,
            has_offset=plan.problem.data.has_offset,
            null_space=basis.null_space,
            infinite_span=separation.span if separation else np.empty((len(names), 0)),
            directions=separation.directions if separation else np.zeros(len(names)),
            notes=[note.text for note in notes],
        )
        self.classes_ = plan.design["classes"]
        self.params_: Array = result.params
        self.param_names_ = names
        self.covariance_ = result.covariance
        self.aliased_ = basis.aliased
        self.log_likelihood_ = result.log_likelihood
        self.converged_ = result.stop is Stop.CONVERGED and not (separation or result.undecided)
        self.n_iter_ = result.n_iter
        self.n_features_in_ = len(plan.design["parallel"])
        if plan.feature_names is not None:
            self.feature_names_in_ = plan.feature_names
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self._store_coefficients(plan.design, *basis.structure.split(result.params))

    def _pose_again(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Problem:
        """Join the fitted model to data that should be those of its fit."""
        table = _read_table(X, y, sample_weight, offset)
        validate_data(self, table.head, reset=False, skip_check_array=True)
        observed = table.tally.observed
        if (unknown := observed[positions(observed, self.classes_) < 0]).size:
            raise ValueError(
                f"y contains {listing(unknown)}, so these are not the data of the fit. Pass the "
                "same X, y, sample_weight and offset as to fit."
            )
        structure = structure_of(self._record["design"])
        data = table.data(self.classes_, self._record["class_weights"], structure)
        return Problem.pose(data, structure)

    def _check_rows(self, X: Any, offset: Any) -> tuple[Matrix, Array | None]:
        """Check new rows against the fit."""
        has_names = hasattr(X, "columns")
        if has_names:  # A wrong name explains more than the wrong values that come of it.
            validate_data(self, X, reset=False, skip_check_array=True)
        X = check_features(X)
        if not has_names:
            validate_data(self, X, reset=False, skip_check_array=True)
        if offset is None and self._record["has_offset"]:
            warn(
                "The model was fitted with an offset but none was given here, so it is taken as "
                "0. Pass offset=..., with zeros if that is what you mean."
            )
        return X, check_offset(offset, X.shape[0], len(self.classes_) - 1)

    def _from_scores(self, X: Any, offset: Any, finish: Callable[[Array], Array]) -> Array:
        check_is_fitted(self)
        structure = structure_of(self._record["design"])

        def compute(X: Any, offset: Any) -> Array:
            blocks = cut_rows(
                *self._check_rows(X, offset), structure.n_columns + structure.n_classes
            )
            return np.concatenate([finish(structure.scores(self.params_, *b)) for _, *b in blocks])

        if not is_dask(X):
            return compute(X, offset)
        from skbr._data import dask

        validate_data(self, dask.head(X), reset=False, skip_check_array=True)
        return dask.map_rows(compute, X, offset, like=finish(np.zeros((1, len(self.classes_)))))

    def decision_function(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Return scores whose softmax gives the class probabilities.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array or data frame} of shape (n_rows, n_features)
            The features.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes - 1), default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_rows, n_classes) or (n_rows,)
            In the order of `classes_`. For two classes, the log odds of ``classes_[1]``.
        """
        return self._from_scores(X, offset, self._decision_values)

    def predict_proba(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array or data frame} of shape (n_rows, n_features)
            The features.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes - 1), default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            In the order of `classes_`, which is sorted.
        """
        return self._from_scores(X, offset, lambda scores: softmax(scores, axis=1))

    def predict_log_proba(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Return the logarithm of `predict_proba`, which stays finite where that rounds to 0."""
        return self._from_scores(X, offset, lambda scores: log_softmax(scores, axis=1))

    def predict(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Return a label for each row. The arguments are those of `predict_proba`."""
        return self._from_scores(X, offset, lambda scores: self.classes_[self._decide(scores)])

    def _decision_values(self, scores: Array) -> Array:
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def _decide(self, scores: Array) -> Array:
        return scores.argmax(axis=1)

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy of `predict`. The arguments are those of `fit`."""
        if is_dask(X):
            from skbr._data import dask

            return dask.mean_score(self.score, X, y, sample_weight, offset)
        return accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight)

    def sample(
        self,
        X: Matrix,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
        offset: ArrayLike | None = None,
    ) -> Array:
        """Draw a label for each row from the fitted model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The features.
        random_state : int, RandomState or Generator, default=None
            Pass an integer for draws that repeat.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes - 1), default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_rows,)
            The labels.
        """
        is_generator = isinstance(random_state, np.random.Generator)
        generator: Any = random_state if is_generator else check_random_state(random_state)
        bounds = np.asarray(self.predict_proba(X, offset)).cumsum(axis=1)[:, :-1]
        return self.classes_[(bounds <= generator.random((len(bounds), 1))).sum(axis=1)]

    def summary(self, level: float = 0.95) -> inference.Summary:
        """Return the estimates with Wald limits, as :func:`skbr.inference.summary` does."""
        return inference.summary(self, level)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (found := state.get("_record", {}).get("format", FORMAT)) > FORMAT:
            raise ValueError(
                f"This model was saved in format {found}, and this version of skbr reads formats "
                f"up to {FORMAT}. Upgrade skbr."
            )
        super().__setstate__(state)


def _read_table(X: Any, y: Any, sample_weight: Any, offset: Any) -> Table:
    table: Table
    if is_dask(X):
        from skbr._data.dask import DaskTable

        table = DaskTable(X, y, sample_weight, offset)
    else:
        table = MemoryTable(X, y, sample_weight, offset)
    if not table.n_rows:
        raise ValueError("Every sample weight is zero. Give at least some rows a positive weight.")
    return table


def _class_weights(class_weight: Any, classes: Array, tally: Tally) -> Array:
    if class_weight is None:
        return np.ones(len(classes))
    found = positions(classes, tally.labels)
    totals = np.where(found >= 0, tally.weights[found], 0)
    if isinstance(class_weight, str) and class_weight == "balanced":
        return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    if isinstance(class_weight, dict) and all(
        isinstance(weight, Real) and 0 <= float(weight) < math.inf
        for weight in class_weight.values()
    ):
        weights = compute_class_weight(class_weight, classes=classes, y=classes)
        if np.count_nonzero(weights * totals) >= min(2, int(np.count_nonzero(totals))):
            return weights
    raise ValueError(
        f"class_weight={class_weight!r} is not valid. Use None, 'balanced', or a dict from labels "
        "to weights that are neither negative nor zero for all classes but one."
    )


def _print_progress(stage: str, point: Point) -> None:
    print(
        f"[skbr] {stage}: log-likelihood {point.log_likelihood:.6f}, "
        f"next step {point.size:.1e} standard errors",
        flush=True,
    )
