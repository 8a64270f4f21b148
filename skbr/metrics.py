"""Metrics for ordinal predictions, and scorers that take the order of the levels from the model.

``ranked_probability_scorer`` and ``mean_absolute_level_error_scorer`` can be passed as
``scoring``. Like scikit-learn's ``neg_`` scorers, they negate the metric, so higher is better.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import check_consistent_length
from sklearn.utils.metadata_routing import MetadataRequest

from skbr._core.arrays import Array
from skbr._data.alignment import check_index_order
from skbr._data.classes import (
    Tally,
    check_levels,
    positions,
    read_labels,
)
from skbr._data.level_order import declared_order
from skbr._data.predictions import read_probabilities, read_ranks, sort_into_levels
from skbr._data.validation import normalize_weights
from skbr._estimators.ordinal import OrdinalMixin
from skbr._fit.performance import ranked_probability_errors
from skbr._text import listing

__all__ = [
    "mean_absolute_level_error",
    "mean_absolute_level_error_scorer",
    "ranked_probability_score",
    "ranked_probability_scorer",
]


def ranked_probability_score(
    y_true: ArrayLike,
    y_proba: ArrayLike,
    *,
    categories: Any = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Compute the ranked probability score of predicted probabilities for ordered levels.

    This is the squared error of the cumulative probabilities, averaged over rows and thresholds.
    It ranges from 0, the best, to 1. For two levels it is the Brier score.

    Parameters
    ----------
    y_true : array-like of shape (n_rows,)
        The labels.
    y_proba : array-like of shape (n_rows, n_levels) or (n_rows,)
        The predicted probabilities, with the columns in the order of the *sorted* labels, as
        ``predict_proba`` returns them. The columns of a data frame that are named after the levels
        can be in any order. For two levels, a vector holds the probability of the label that sorts
        last, as ``make_scorer`` passes it.
    categories : list, default=None
        All the levels, lowest first, such as a model's ``categories_``. Without it, the labels
        must be numbers or have an ordered dtype, such as an ordered Categorical.
    sample_weight : array-like of shape (n_rows,), default=None
        The weight of each row in the average.

    Returns
    -------
    float
        The score.
    """
    check_index_order(y_true=y_true, y_proba=y_proba, sample_weight=sample_weight)
    _, ranks, probabilities = read_probabilities(y_true, y_proba, categories)
    errors = ranked_probability_errors(ranks, probabilities)
    return float(normalize_weights(sample_weight, ranks) @ errors)


def mean_absolute_level_error(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    categories: Any = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Compute the mean distance, in levels, between the predicted and the true labels.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_rows,)
        The true and predicted labels.
    categories : list, default=None
        All the levels, lowest first, such as a model's ``categories_``. Without it, the labels
        must have an ordered dtype, such as an ordered Categorical, or be numbers. For numbers,
        only the values that occur count as levels.
    sample_weight : array-like of shape (n_rows,), default=None
        The weight of each row in the average.

    Returns
    -------
    float
        The error.
    """
    check_index_order(y_true=y_true, y_pred=y_pred, sample_weight=sample_weight)
    _, (truth, predictions) = read_ranks(categories, y_true, y_pred)
    check_consistent_length(truth, predictions)
    return float(normalize_weights(sample_weight, truth) @ np.abs(truth - predictions))


@dataclass(frozen=True, repr=False)
class _Scorer:
    """A scikit-learn scorer that passes the fitted model's order of levels to its metric.

    make_scorer cannot do this, because it does not give the metric access to the estimator.
    """

    name: str
    uses_probabilities: bool
    requests: dict[str, Any] = field(
        default_factory=lambda: {"sample_weight": None, "offset": None}, compare=False
    )

    def __call__(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any = None, **params: Any
    ) -> float:
        check_index_order(X=X, y=y)
        if not hasattr(estimator, "classes_") and not is_classifier(estimator):
            return self._score_regressor(estimator, X, y, sample_weight, params)
        levels = _scoring_levels(estimator, y)
        options = {"categories": levels, "sample_weight": sample_weight}
        if not self.uses_probabilities:
            return -mean_absolute_level_error(y, estimator.predict(X, **params), **options)
        known = estimator.predict_proba(X, **params)
        probabilities = np.zeros((len(known), len(levels)))
        probabilities[:, positions(estimator.classes_, np.sort(levels))] = known
        return -ranked_probability_score(y, probabilities, **options)

    def _score_regressor(
        self, regressor: Any, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]
    ) -> float:
        """Score a model that has no classes, so that its levels can come only from y."""
        name = type(regressor).__name__
        if self.uses_probabilities:
            raise ValueError(
                f"{self.name} needs the probabilities of classes, and this {name} is no "
                "classifier. If it predicts levels, use mean_absolute_level_error_scorer."
            )
        predictions = regressor.predict(X, **params)
        predicted, declared = read_labels(predictions)[0], declared_order(y)
        if predicted.dtype.kind == "f":
            are_levels = (
                np.isin(predicted, declared) if declared else predicted == predicted.round()
            )
            if not are_levels.all():
                raise ValueError(
                    f"{self.name} counts levels, but this {name} predicts values that are none, "
                    f"such as {listing(predicted[~are_levels], 3)}. Round its predictions to "
                    "levels, or use scoring='neg_mean_absolute_error'."
                )
        return -mean_absolute_level_error(y, predictions, sample_weight=sample_weight)

    def set_score_request(self, **requests: Any) -> _Scorer:
        """Return a copy that asks for ``sample_weight`` or ``offset`` by metadata routing."""
        if unknown := requests.keys() - self.requests.keys():
            raise TypeError(f"Request 'sample_weight' or 'offset', not {listing(unknown)}.")
        return replace(self, requests=self.requests | requests)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self.name)
        for param, alias in self.requests.items():
            request.score.add_request(param=param, alias=alias)
        return request

    def _accept_sample_weight(self) -> bool:
        """Tell a search with several scorers that it may pass sample weights to this one."""
        return True

    @property
    def _score_func(self) -> NoReturn:
        """Give a clear error in TunedThresholdClassifierCV, which reads this attribute first."""
        raise AttributeError(
            f"{self.name} cannot tune a threshold, which takes a scorer from make_scorer. Use "
            "scoring='accuracy': for two classes the level error is 1 minus the accuracy, and the "
            "ranked probability score does not depend on the threshold."
        )

    def __repr__(self) -> str:
        return self.name


def _scoring_levels(model: Any, y: Any) -> Array:
    """Return the model's levels, lowest first, together with any labels that only y has.

    A test fold can hold a level that the training fold lacked.
    """
    levels = _find_model_levels(model, model.classes_)
    labels = np.unique(np.concatenate([model.classes_, read_labels(y)[0]]))
    if levels is not None and (positions(labels, levels) >= 0).all():
        return levels
    advice = (
        "List all of them in the estimator's categories. An ordered Categorical also serves, "
        "except inside a meta-estimator that turns y into an array, as RFECV does."
    )
    merged = sort_into_levels(Tally(labels, np.ones(len(labels)), declared_order(y)), advice)
    if levels is not None and (np.diff(positions(levels, merged)) < 0).any():
        raise ValueError(f"The model's levels {listing(levels)} lack some labels of y. {advice}")
    return merged


def _find_model_levels(model: Any, classes: Array) -> Array | None:
    """Return the levels of the ordinal estimator inside any Pipelines and meta-estimators.

    If it is an unfitted template, they come from its `categories`. Return None if there is no
    ordinal estimator, or if its levels are not known.
    """
    if isinstance(model, OrdinalMixin):
        if hasattr(model, "categories_"):
            return model.categories_
        if isinstance(model.categories, str):
            return None
        return check_levels(model.categories, Tally(classes, np.ones(len(classes)), None))
    if isinstance(model, FrozenEstimator):
        parts = [model.estimator]
    elif isinstance(model, Pipeline):
        parts = [model.steps[-1][1]]
    elif hasattr(model, "best_estimator_"):
        parts = [model.best_estimator_]
    else:
        is_estimator = hasattr(model, "get_params") and not isinstance(model, type)
        parts = list(model.get_params().values()) if is_estimator else []
    found = (_find_model_levels(part, classes) for part in parts)
    return next((levels for levels in found if levels is not None), None)


ranked_probability_scorer = _Scorer("ranked_probability_scorer", uses_probabilities=True)
mean_absolute_level_error_scorer = _Scorer("mean_absolute_level_error_scorer", False)
