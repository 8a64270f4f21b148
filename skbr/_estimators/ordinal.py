"""What the ordinal estimators share: levels, parallel slopes and the decision rule."""

from abc import abstractmethod
from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skbr._core.arrays import Array, Matrix
from skbr._core.procedures.estimation import Method
from skbr._data.classes import Tally, check_levels, infer_levels
from skbr._data.dataset import Dataset
from skbr._data.settings import check_choice, select_features
from skbr._estimators.base import BaseClassifier
from skbr._fit.decisions import DECISION_RULES, OrderedLevels, check_quantiles
from skbr._fit.specification import Specification
from skbr._notes import Note


class OrdinalMixin:
    """Reads the order of the levels, and chooses among them by a decision rule."""

    categories: Any
    decision_rule: str

    @abstractmethod
    def _ordered_levels(self) -> OrderedLevels: ...

    def _levels(self, tally: Tally) -> tuple[Array, list[Note]]:
        if isinstance(self.categories, str) and self.categories == "auto":
            return infer_levels(tally)
        return check_levels(self.categories, tally), []

    def _check_decision_rule(self) -> str:
        check_choice("decision_rule", self.decision_rule, DECISION_RULES)
        return self.decision_rule

    def _decide(self, logs: Array) -> Array:
        return self._ordered_levels().decide(logs, self._check_decision_rule())


class OrdinalClassifier(OrdinalMixin, BaseClassifier):
    """A classifier of ordered levels, whose subclass describes its logits."""

    parallel: Any

    @abstractmethod
    def _specify_logits(
        self, classes: Array, order: Array, totals: Array, parallel: Array
    ) -> Specification:
        """Describe the model, given the weights of the levels ``classes[order]``."""

    def _method(self) -> Method:
        self._check_decision_rule()
        return super()._method()

    def _specify(self, levels: Array, totals: Array, dataset: Dataset) -> Specification:
        selection = self.parallel(dataset.head) if callable(self.parallel) else self.parallel
        hint = "True, False, a callable that picks columns of X"
        parallel = select_features(
            selection, dataset.n_features, dataset.feature_names, "parallel", hint
        )
        rank_of_class = levels.argsort()
        return self._specify_logits(
            levels[rank_of_class], rank_of_class.argsort(), totals, parallel
        )

    def _store_coefficients(self, spec: Specification, intercepts: Array, slopes: Array) -> None:
        self.categories_ = spec["classes"][spec["order"]]
        self.coef_, self.intercept_ = slopes.copy(), intercepts.copy()

    def _ordered_levels(self) -> OrderedLevels:
        order = self._record["spec"]["order"]
        assert order is not None
        return OrderedLevels(self.classes_, order, self._record["stretch"])

    def predict_mean(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Return the expected level of each row.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array or data frame} of shape (n_rows, n_features)
            The features.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes - 1), default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the values of y if they are numbers, and otherwise in positions counted from 0.
        """
        return self._predict(X, offset, lambda model, logs: model._ordered_levels().mean(logs))

    def predict_quantile(self, X: Matrix, q: ArrayLike, offset: ArrayLike | None = None) -> Array:
        """Return the lowest level whose cumulative probability reaches `q`.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array or data frame} of shape (n_rows, n_features)
            The features.
        q : float or list of floats
            Between 0 and 1. The levels for ``[0.1, 0.9]`` and those between them have a
            probability of at least 80%.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes - 1), default=None
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, len(q))
            The labels.
        """
        shares = check_quantiles(q)
        return self._predict(
            X, offset, lambda model, logs: model._ordered_levels().quantile(logs, shares)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Parallel slopes cannot fit the unordered classes of scikit-learn's accuracy check.
        tags.classifier_tags.poor_score = self.parallel is not False
        return tags
