"""The base of the linear estimators, which implements scikit-learn's interface for them all."""

from __future__ import annotations

import copy
import inspect
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.metadata_routing import UNUSED, MetadataRequest
from sklearn.utils.validation import check_is_fitted

from skbr import inference
from skbr._core.arrays import Array, Matrix
from skbr._core.procedures.estimation import Method
from skbr._core.solver.steps import Stop
from skbr._data.alignment import check_index_order
from skbr._data.classes import Tally
from skbr._data.containers import check_in_memory, is_dask
from skbr._data.dataset import Dataset
from skbr._data.reading import read_dataset
from skbr._data.settings import (
    check_alpha,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    weigh_classes,
)
from skbr._diagnostics import diagnose
from skbr._diagnostics.aliased_rows import warn_of_aliasing
from skbr._estimators.protocol import (
    accuracy,
    allowing_underflow,
    decision_values,
    print_progress,
    store_feature_names,
)
from skbr._fit.bare_fit import BareFit, Recorded, models_groups
from skbr._fit.grouped import RandomIntercept
from skbr._fit.migration import migrate
from skbr._fit.record import covariance_of, make_record, record_to_save
from skbr._fit.solving import FinishedFit, check_n_classes, solve_model, solve_random_intercept
from skbr._fit.specification import Specification, name_features, name_params
from skbr._notes import Names, Note, warn_of

_METHODS = "'mean' (mBR, Firth), 'median' (mdBR), 'none' or None (ML), and 'jeffreys'"


class BaseClassifier(Recorded, ClassifierMixin, BaseEstimator, metaclass=ABCMeta):
    """A classifier whose subclass names its classes and logits."""

    bias_reduction: str | None
    jeffreys_power: float
    class_weight: dict[Any, float] | str | None
    tol: float
    max_iter: int
    warm_start: bool
    verbose: int
    # The defaults for models that were saved before these parameters existed.
    alpha: float | str = 0.0
    random_intercept: bool = False
    _is_conditional: ClassVar[bool] = False
    # An unset request would raise an error in programs that route groups to their splitter.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__predict_proba: ClassVar[dict[str, bool]] = {"groups": True}

    @abstractmethod
    def _levels(self, tally: Tally) -> tuple[Array, list[Note]]:
        """Return the classes, lowest first if they have an order."""

    @abstractmethod
    def _specify(self, levels: Array, totals: Array, dataset: Dataset) -> Specification:
        """Describe the model, given the weight that each level has in the data."""

    @abstractmethod
    def _store_coefficients(self, spec: Specification, intercepts: Array, slopes: Array) -> None:
        """Set the attributes whose shapes depend on the model, from a row for each logit."""

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array or data frame} of shape (n_rows, n_features)
            The features, in any units unless there is a ridge.
        y : array-like of shape (n_rows,)
            The labels.
        sample_weight : array-like of shape (n_rows,), default=None
            Frequencies: a weight of 3 equals three rows. Unlike maximum likelihood, bias
            reduction depends on their scale.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes - 1), default=None
            Known terms of the logits: one for all of a row's logits, or one for each.
        groups : array-like of shape (n_rows,), default=None
            A label for each row, such as its subject, such that rows with different labels are
            independent. They are the matched sets of a conditional fit, and the groups of a
            random intercept. ``alpha="auto"`` chooses the ridge for predicting new ones. Any other
            fit ignores them. Under metadata routing they are requested by default.

        Returns
        -------
        self
            The fitted estimator.
        """
        method = self._method()
        # Routing sends every fit the groups of a splitter, so unused ones must never raise.
        uses_groups = self.alpha == "auto" or models_groups(self)
        dataset = read_dataset(X, y, sample_weight, offset, groups if uses_groups else None)
        spec, notes = self._describe(dataset)
        features = name_features(dataset.feature_names, dataset.n_features)
        names = name_params(spec, features)
        with allowing_underflow():
            fit = self._solve(spec, dataset, method, names)
            notes += diagnose(fit)
            self._record = make_record(fit, notes, groups is not None)
            self._store(fit, names, dataset.feature_names)
        warn_of(notes, Names(names, features))
        return self

    def _describe(self, dataset: Dataset) -> tuple[Specification, list[Note]]:
        """Find the classes and their weights, and specify the model for them."""
        levels, notes = self._levels(dataset.tally)
        check_n_classes(len(levels))
        totals = dataset.tally.totals(levels)
        weights = weigh_classes(self.class_weight, levels, totals)
        spec = self._specify(levels, totals * weights, dataset)
        spec["class_weights"] = weights[levels.argsort()]
        return spec, notes

    def _method(self) -> Method:
        """Check the hyperparameters that do not depend on the data."""
        name = self.bias_reduction
        check_choice("bias_reduction", name, ["mean", "median", "none", None, "jeffreys"], _METHODS)
        check_flag("warm_start", self.warm_start)
        check_number("tol", self.tol)
        check_number("jeffreys_power", self.jeffreys_power)
        check_alpha(self.alpha)
        check_integer("max_iter", self.max_iter, least=1)
        check_integer("verbose", self.verbose, least=0)
        check_flag("random_intercept", self.random_intercept)
        if self.random_intercept and (self.alpha or name == "median"):
            setting = f"alpha={self.alpha!r}" if self.alpha else "bias_reduction='median'"
            raise ValueError(
                f"{setting} is defined for independent rows, and not with random_intercept=True. "
                "Use alpha=0 and bias_reduction='mean', whose penalty keeps the fit finite. For a "
                "ridge that predicts new groups, use alpha='auto' with groups alone."
            )
        if name == "median" and self.alpha:
            raise ValueError(
                f"alpha={self.alpha!r} adds a bias on purpose, which bias_reduction='median' is "
                "not defined for. Use alpha=0, or bias_reduction='mean' or 'none'."
            )
        power = {"mean": 0.5, "median": 0.5, "jeffreys": self.jeffreys_power}.get(name or "", 0)
        report = print_progress if self.verbose else None
        return Method(str(name or "none"), float(power), self.tol, self.max_iter, report=report)

    def _solve(
        self, spec: Specification, dataset: Dataset, method: Method, names: Array
    ) -> FinishedFit:
        """Estimate the parameters, which are called `names`."""
        if self.random_intercept:
            return solve_random_intercept(spec, dataset, method)
        is_warm = self.warm_start and np.array_equal(getattr(self, "param_names_", []), names)
        return solve_model(spec, dataset, method, self.alpha, self.params_ if is_warm else None)

    def _store(self, fit: FinishedFit, names: Array, features: Array | None) -> None:
        """Set the public attributes of a fitted estimator."""
        spec, result = self._record["spec"], fit.result
        self.classes_ = spec["classes"]
        self.params_: Array = result.params
        self.param_names_ = names
        self.alpha_ = spec["alpha"]
        self.aliased_ = fit.aliasing.is_aliased
        if result.covariance_factor is not None:
            self.covariance_ = covariance_of(result.covariance_factor, self.aliased_)
        else:
            self.__dict__.pop("covariance_", None)
        self.log_likelihood_ = result.log_likelihood
        self.penalized_log_likelihood_ = result.objective
        is_finite = not (
            result.separation or result.undecided or (fit.grouped and fit.grouped[1].is_unbounded)
        )
        self.converged_ = result.stop is Stop.CONVERGED and is_finite
        self.n_iter_ = result.n_iter
        self.n_features_in_ = len(spec["parallel"])
        store_feature_names(self, features)
        self._store_coefficients(spec, *result.structure.split(result.params))

    def _predict(
        self, X: Any, offset: Any, finish: Callable[[Any, Array], Array], groups: Any = None
    ) -> Array:
        """Return ``finish(self, log_probabilities)``, block by block."""
        # A lazy result must come from the model as it is now, whatever happens to it later.
        fit = BareFit(copy.copy(self) if is_dask(X) else self)

        if groups is not None and fit.record["random_intercept"]:
            check_in_memory(X)
            check_index_order(X=X, groups=groups)

        def compute(X: Any, offset: Any) -> Array:
            blocks = warn_of_aliasing(fit, fit.predict(X, offset, groups=groups))
            with allowing_underflow():
                return np.concatenate([finish(fit.estimator, b.log_probabilities) for b in blocks])

        if not is_dask(X):
            return compute(X, offset)
        from skbr._data import dask

        fit.check_columns(dask.head(X))
        like = finish(self, np.zeros((1, len(self.classes_))))
        return dask.map_rows(compute, X, offset, like)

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
            In the order of `classes_`. For two classes, the log odds of ``classes_[1]``. The
            scores are finite: a class whose probability is 0 gets -750, or the row's lowest score.
        """
        return self._predict(X, offset, type(self)._decision_values)

    def predict_proba(
        self, X: Matrix, offset: ArrayLike | None = None, *, groups: ArrayLike | None = None
    ) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array or data frame} of shape (n_rows, n_features)
            The features.
        offset : array-like of shape (n_rows,) or (n_rows, n_classes - 1), default=None
            As in `fit`.
        groups : array-like of shape (n_rows,), default=None
            With a random intercept, a row of a group that the fit has seen is predicted from what
            is known of that group. Any other row is averaged over a new group, as all rows are
            without this argument and in the other methods. Other models ignore it.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            In the order of `classes_`, which is sorted.
        """
        return self._predict(X, offset, lambda _, logs: np.exp(logs), groups)

    def predict_log_proba(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Return the logarithm of `predict_proba`, which stays finite where that rounds to 0."""
        return self._predict(X, offset, lambda _, logs: logs)

    def predict(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Return a label for each row. `X` and `offset` are as in `predict_proba`."""
        return self._predict(X, offset, type(self)._decide)

    def _decision_values(self, logs: Array) -> Array:
        return decision_values(logs)

    def _decide(self, logs: Array) -> Array:
        return self.classes_[logs.argmax(axis=1)]

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy of `predict`. The arguments are as in `fit`, without `groups`."""
        check_is_fitted(self)
        return accuracy(self.predict, self.classes_, X, y, sample_weight, offset)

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
        if BareFit(self).record["random_intercept"]:
            raise ValueError(
                "sample draws independent rows, which a model with a random intercept does not "
                "have. Draw an intercept for each group with the standard deviation group_sd_, and "
                "then the labels from a model without one."
            )
        bounds = np.asarray(self.predict_proba(X, offset)).cumsum(axis=1)[:, :-1]
        return self.classes_[(bounds <= generator.random((len(bounds), 1))).sum(axis=1)]

    def summary(self, level: float = 0.95) -> inference.Summary:
        """Return the estimates with Wald limits, as :func:`skbr.inference.summary` does."""
        return inference.summary(self, level)

    @property
    def group_sd_(self) -> float:
        return self._saved_random_intercept()["sd"]

    @property
    def group_effects_(self) -> pd.Series:
        saved = self._saved_random_intercept()
        groups = pd.Index(saved["labels"], name="group", tupleize_cols=False)
        return pd.Series(saved["means"].copy(), groups, name="intercept")

    def _saved_random_intercept(self) -> RandomIntercept:
        if not (saved := vars(self).get("_record", {}).get("random_intercept")):
            raise AttributeError(
                "Only a model that was fitted with random_intercept=True has this."
            )
        return saved

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the metadata that each method requests. `fit` requests `groups` by default."""
        routing = super().get_metadata_routing()
        for name in "fit", "predict_proba":
            requests = getattr(routing, name)
            if "groups" not in requests.requests:  # The requests were saved by an earlier release.
                requests.add_request(param="groups", alias=True)
            try:
                inspect.signature(getattr(self, name)).bind_partial(groups=None)
            except TypeError:  # A subclass has its own method, which does not take them.
                requests.add_request(param="groups", alias=UNUSED)
        return routing

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    if not TYPE_CHECKING:  # It would make every name a valid attribute.

        def __getattr__(self, name: str) -> Any:
            # Not a property, which scikit-learn's display would evaluate.
            if name == "covariance_" and "_record" in vars(self):
                self.covariance_ = BareFit(self).find_covariance()
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if (record := state.get("_record")) and record["spec"]["alpha"]:
            is_dropped = "covariance_" in state and state["covariance_"] is None
            if is_dropped or record["information"]:  # It can be computed again from that.
                state.pop("covariance_", None)
            state["_record"] = record_to_save(record, keeps_covariance=not is_dropped)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate(state))
