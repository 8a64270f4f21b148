"""Any fit of two classes or of ordered levels, for questions that need only its predictions."""

from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._data.classes import check_n_labels, positions, read_labels
from skbr._kinds.additive import read_additive_fit
from skbr._kinds.plain import Fit, Need, Refusal
from skbr._pipeline.steps import flatten, split_model, transform
from skbr._text import listing

_NO_ORDER = Refusal(
    "a fit of more than two unordered classes",
    "it needs two classes or ordered classes",
    "If they have an order, fit CumulativeLinkClassifier or AdjacentCategoriesClassifier. "
    "Otherwise use scikit-learn's cross_validate, and its CalibrationDisplay for each class.",
)


class OrderedFit:
    """A linear or an additive model behind its transformers, with its levels from the lowest.

    Attributes
    ----------
    levels : ndarray
        The classes, lowest first. Of two without an order, the baseline is the lower.
    linear : Fit or None
        The fit, unless it is additive. An additive one meets every need of these questions.
    """

    def __init__(self, model: Any, question: str, *needs: Need) -> None:
        steps, self.estimator = split_model(model)
        self._transformers = flatten(steps, opens_frozen=False)
        self.linear: Fit | None = None
        if additive := read_additive_fit(model):
            self._order = additive[1].record["order"]
            self.has_groups = additive[1].record["n_groups"] > 0
        else:
            self.linear = fit = Fit.of([], self.estimator)
            fit.require(question, Need.PROBABILITIES, *needs)
            if fit.ranks is None:
                raise _NO_ORDER.error(question)
            self._order, self.has_groups = fit.ranks.argsort(), fit.record["has_groups"]
        self.levels: Array = self.estimator.classes_[self._order]

    def predict(self, X: Any, offset: Any) -> Array:
        """Return the probabilities of raw rows, with a column for each of the `levels`."""
        if offset is not None and not self.linear:
            raise ValueError("An additive model has no offset. Leave that argument out.")
        given = {} if offset is None else {"offset": offset}
        probabilities = self.estimator.predict_proba(transform(self._transformers, X), **given)
        return probabilities[:, self._order]

    def read_ranks(self, y: Any, weights: Array) -> Array:
        """Return each row's place among the `levels`. A row of no weight may have any label."""
        labels, codes = read_labels(y)
        check_n_labels(len(codes), len(weights))
        ranks = positions(labels, self.levels)[codes]
        if (unknown := np.unique(codes[(ranks < 0) & (weights > 0)])).size:
            raise ValueError(
                f"y contains {listing(labels[unknown])}, and the model's levels are "
                f"{listing(self.levels)}. Give y the labels that it had in the fit."
            )
        return np.maximum(ranks, 0)
