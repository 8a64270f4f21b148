"""An additive model of ordered levels, which predicts from a raw table with no tuning."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skbr import inference
from skbr._core.arrays import Array
from skbr._core.procedures.additive.selection import Allowed
from skbr._core.procedures.estimation import Method
from skbr._data.containers import check_in_memory, is_dask
from skbr._data.settings import (
    check_integer,
    check_number,
    select_features,
    select_pairs,
)
from skbr._docstrings import ESTIMATOR_DOCS, fill_docstring
from skbr._estimators.additive_fitting import RawTable, solve_additive
from skbr._estimators.ordinal import OrdinalMixin
from skbr._estimators.protocol import (
    accuracy,
    allowing_underflow,
    decision_values,
    print_progress,
    store_feature_names,
)
from skbr._fit.additive import AdditiveFit, RecordedAdditive
from skbr._fit.decisions import OrderedLevels, check_quantiles
from skbr._fit.migration import refuse_newer_format
from skbr._notes import Names, warn_of
from skbr._reporting.frames import row_index

__all__ = ["AdditiveOrdinalClassifier"]


@fill_docstring(ESTIMATOR_DOCS)
class AdditiveOrdinalClassifier(OrdinalMixin, RecordedAdditive, ClassifierMixin, BaseEstimator):
    """Predict ordered levels from a raw table, with curves and interactions and no tuning.

    This is a generalised additive model (GAM). The log odds of each level against the one below it
    are a sum of an effect for each column and for some pairs of columns. Linear effects, smooth
    curves, interactions and departures from parallel effects are each penalised, with strengths
    that are chosen by marginal likelihood. With two levels it is an additive logistic model. The
    fit is deterministic, and needs no scaler, encoder or imputer.

    Parameters
    ----------
    $categories
    categorical_features : "from_dtype", names, indices, boolean mask or None, default="from_dtype"
        The columns to treat as categorical. ``"from_dtype"`` selects the Categoricals,
        and None selects no column. Text columns are always categorical.
    interactions : "auto", False or list of pairs, default="auto"
        The pairs of columns, by name or position, that may interact. ``"auto"`` chooses them.
    parallel : "auto" or True, default="auto"
        True makes each effect the same between any two adjacent levels. ``"auto"`` lets it differ.
    $decision_rule
    $class_weight
    tol : float, default=1e-3
        The convergence tolerance. The fit has converged when, at the chosen penalties, the next
        step would change every parameter by less than `tol` standard errors.
    $max_iter
        All the stages of the fit count towards it.
    verbose : int, default=0
        If positive, print the progress of each iteration.

    Attributes
    ----------
    $classes_
    $categories_
    feature_importances_ : ndarray of shape (n_features,)
        How much each column of X moves the log odds. The variance of its main effect is added to
        half the variance of each of its interactions, and the square roots of these totals are
        scaled to sum to 1, unless all are 0.
    converged_ : bool
        Whether the estimating equations were solved to within `tol`.
    $n_iter_
    $n_features_in_
    $feature_names_in_

    Examples
    --------
    >>> from skbr import AdditiveOrdinalClassifier
    >>> from skbr.datasets import load_wine_bitterness
    >>> X, y = load_wine_bitterness(return_X_y=True, as_frame=True)
    >>> AdditiveOrdinalClassifier().fit(X, y).predict_quantile(X.tail(1), [0.1, 0.9])
    array([[3, 5]])
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        *,
        categories: Any = "auto",
        categorical_features: Any = "from_dtype",
        interactions: Any = "auto",
        parallel: str | bool = "auto",
        decision_rule: str = "mode",
        class_weight: dict[Any, float] | str | None = None,
        tol: float = 1e-3,
        max_iter: int = 200,
        verbose: int = 0,
    ) -> None:
        self.categories = categories
        self.categorical_features = categorical_features
        self.interactions = interactions
        self.parallel = parallel
        self.decision_rule = decision_rule
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : {data frame, array-like or Dask collection} of shape (n_rows, n_features)
            Numbers in any units, booleans, text, Categoricals, dates and missing values.
        y : array-like of shape (n_rows,)
            The labels.
        sample_weight : array-like of shape (n_rows,), default=None
            An integer weight is a frequency: a weight of 3 equals three copies of its row. A
            fractional weight is a relative importance, and its row counts as one observation,
            except in a table of counts.
        groups : array-like of shape (n_rows,), default=None
            The cluster of each row, such as its subject. Rows of different groups are taken to be
            independent, and the penalties are chosen for predicting new groups. With metadata
            routing, `groups` is requested by default.

        Returns
        -------
        self
            The fitted estimator.
        """
        method, table = self._method(), RawTable(X)
        pairs = select_pairs(self.interactions, len(table.names), table.feature_names)
        allowed = Allowed(self._allows_non_parallel(), pairs)
        columns, dataset = table.read(self._select_factors(table), y, sample_weight, groups)
        levels, notes = self._levels(dataset.tally)
        notes = notes if len(levels) > 2 else []  # Two levels give the same fit in either order.
        with allowing_underflow():
            record, notes = solve_additive(
                columns, dataset, levels, self.class_weight, allowed, method, notes
            )

        self._record = record
        self.classes_, self.categories_ = record["classes"], levels
        self.converged_, self.n_iter_ = record["is_converged"], record["n_iter"]
        self.n_features_in_ = len(columns)
        store_feature_names(self, table.feature_names)
        self.feature_importances_ = AdditiveFit(self).column_importances()
        warn_of(notes, Names(features=table.names))
        return self

    def _method(self) -> Method:
        """Validate the settings that do not depend on the data, and return the fitting method."""
        self._check_decision_rule()
        check_number("tol", self.tol)
        check_integer("max_iter", self.max_iter, least=1)
        check_integer("verbose", self.verbose, least=0)
        report = print_progress if self.verbose else None
        return Method("mean", 0.5, self.tol, self.max_iter, report=report)

    def _allows_non_parallel(self) -> bool:
        """Validate `parallel`, and tell whether effects may differ between pairs of levels."""
        is_auto = isinstance(self.parallel, str) and self.parallel == "auto"
        if not (is_auto or (isinstance(self.parallel, bool | np.bool_) and self.parallel)):
            raise ValueError(
                f"parallel={self.parallel!r} is not valid. Use 'auto', which lets effects differ "
                "between levels where the data support that, or True, which keeps them the same."
            )
        return is_auto

    def _select_factors(self, table: RawTable) -> Array | None:
        """Return `categorical_features` as a mask, or None if the dtypes are to decide."""
        selection = self.categorical_features
        if isinstance(selection, str) and selection == "from_dtype":
            return None
        return select_features(
            False if selection is None else selection,
            len(table.names),
            table.feature_names,
            "categorical_features",
            "'from_dtype', None",
        )

    def _ordered_levels(self) -> OrderedLevels:
        return OrderedLevels(self.classes_, self._record["order"], self._record["stretch"])

    def _predict(self, X: Any, finish: Callable[[Any, Array], Array]) -> Array:
        """Return ``finish(self, log_probabilities)``, as a lazy array if X is a Dask collection."""
        # Copy the estimator for Dask, so that refitting it cannot change a result that has yet to
        # be computed.
        fit = AdditiveFit(copy.copy(self) if is_dask(X) else self)

        def compute(X: Any, offset: None = None) -> Array:
            with allowing_underflow():
                return finish(fit.estimator, fit.log_probabilities(X))

        if not is_dask(X):
            return compute(X)
        from skbr._data import dask

        fit.check_columns(dask.head(X))
        return dask.map_rows(compute, X, None, finish(self, np.zeros((1, len(self.classes_)))))

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : {data frame, array-like or Dask collection} of shape (n_rows, n_features)
            The same columns as in the fit. An unseen level gets the average effect, as does a
            missing value in a column that had none. A number beyond the training range gets the
            effect of the nearest end.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            The probabilities, with the columns in the order of `classes_`, which is sorted.
        """
        return self._predict(X, lambda _, logs: np.exp(logs))

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithm of `predict_proba`, which stays finite where that rounds to 0."""
        return self._predict(X, lambda _, logs: logs)

    def decision_function(self, X: Any) -> Array:
        """Return scores whose softmax is `predict_proba`, or for two classes, the log odds."""
        return self._predict(X, lambda _, logs: decision_values(logs))

    def predict(self, X: Any) -> Array:
        """Return a label for each row, by `decision_rule`."""
        return self._predict(X, type(self)._decide)

    def predict_mean(self, X: Any) -> Array:
        """Return the expected level: in y's values if they are numbers, or else counted from 0."""
        return self._predict(X, lambda model, logs: model._ordered_levels().mean(logs))

    def predict_quantile(self, X: Any, q: ArrayLike) -> Array:
        """Return the lowest level whose cumulative probability reaches `q`.

        Parameters
        ----------
        X : {data frame, array-like or Dask collection} of shape (n_rows, n_features)
            The same columns as in the fit.
        q : float or list of floats
            The quantiles, between 0 and 1. For example, ``[0.1, 0.9]`` gives the ends of a range
            of levels whose probability is at least 80%.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, len(q))
            The labels.
        """
        shares = check_quantiles(q)
        return self._predict(X, lambda model, logs: model._ordered_levels().quantile(logs, shares))

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the accuracy of `predict`."""
        check_is_fitted(self)
        return accuracy(lambda X, _: self.predict(X), self.classes_, X, y, sample_weight, None)

    def contributions(self, X: Any) -> pd.DataFrame:
        """Split each row's prediction into the effects of the terms.

        Parameters
        ----------
        X : {data frame or array-like} of shape (n_rows, n_features)
            The same columns as in the fit.

        Returns
        -------
        pandas.DataFrame
            A column for the intercept, one for each column of X, and one for each interaction,
            such as ``"age:dose"``. A row sums to the log odds of a level against the one below it,
            averaged over the adjacent pairs of levels. A positive value favours higher levels,
            and each term averages to 0 over the training rows.
        """
        check_in_memory(X)
        with allowing_underflow():
            values, names = AdditiveFit(self).contributions(X)
        return pd.DataFrame(values, row_index(X, len(values)), names)

    def summary(self) -> inference.Summary:
        """List the terms by importance, with their effective degrees of freedom and shapes."""
        return inference.summary(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        # Parallel effects cannot fit the unordered classes of scikit-learn's accuracy check.
        tags.classifier_tags.poor_score = self.parallel is True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        refuse_newer_format(state)
        super().__setstate__(state)
