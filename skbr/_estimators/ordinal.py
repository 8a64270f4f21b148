"""What the ordinal estimators share: levels, parallel slopes and the decision rule."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.utils import Tags

from skbr._core.arrays import Array
from skbr._core.procedures.estimation import Method
from skbr._data.classes import Tally, check_levels, infer_levels
from skbr._data.dataset import Dataset
from skbr._data.settings import check_choice, select_features
from skbr._estimators.base import BaseClassifier
from skbr._fit.specification import Specification
from skbr._text import Note


class OrdinalClassifier(BaseClassifier):
    """A classifier of ordered levels, whose subclass describes its logits."""

    parallel: Any
    categories: Any
    decision_rule: str

    @abstractmethod
    def _specify_logits(
        self, classes: Array, order: Array, totals: Array, parallel: Array
    ) -> Specification:
        """Describe the model, given the weights of the levels ``classes[order]``."""

    def _method(self) -> Method:
        self._predicts_median()
        return super()._method()

    def _levels(self, tally: Tally) -> tuple[Array, list[Note]]:
        if isinstance(self.categories, str) and self.categories == "auto":
            return infer_levels(tally)
        return check_levels(self.categories, tally), []

    def _specify(self, levels: Array, totals: Array, dataset: Dataset) -> Specification:
        selection = self.parallel(dataset.head) if callable(self.parallel) else self.parallel
        parallel = select_features(selection, dataset.n_features, dataset.feature_names)
        rank_of_class = levels.argsort()
        return self._specify_logits(
            levels[rank_of_class], rank_of_class.argsort(), totals, parallel
        )

    def _store_coefficients(self, spec: Specification, intercepts: Array, slopes: Array) -> None:
        self.categories_ = spec["classes"][spec["order"]]
        self.coef_, self.intercept_ = slopes.copy(), intercepts.copy()

    def _predicts_median(self) -> bool:
        check_choice("decision_rule", self.decision_rule, ["mode", "median"])
        return self.decision_rule == "median"

    def _decide(self, logs: Array) -> Array:
        if not self._predicts_median():
            return super()._decide(logs)
        order = self._record["spec"]["order"]
        assert order is not None
        return order[(np.exp(logs[:, order]).cumsum(axis=1) < 0.5).sum(axis=1)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Parallel slopes cannot fit the unordered classes of scikit-learn's accuracy check.
        tags.classifier_tags.poor_score = self.parallel is not False
        return tags
