"""One view of a fit, whether it came bare, in a Pipeline or in a search."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skbr._core.arrays import Array
from skbr._core.design.rows import cut_rows
from skbr._data.validation import check_flag, is_dask
from skbr._fit.record import INTERCEPT, Record, default_names, name_params, structure_of
from skbr._text import listing, warn


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """Return the transformers of a model, in order, and the estimator that they feed."""
    transformers = []
    while not hasattr(type(model), "_plan"):
        if isinstance(model, Pipeline):
            transformers += [step for _, step in model.steps[:-1] if hasattr(step, "transform")]
            model = model.steps[-1][1]
        elif isinstance(model, FrozenEstimator):
            model = model.estimator
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "refit") and hasattr(model, "error_score"):  # A search.
            check_is_fitted(model)
            raise ValueError("This search kept no model. Fit it with refit=True.")
        else:
            raise TypeError(
                f"Expected a skbr estimator, a Pipeline that ends in one, or a fitted search over "
                f"one, but found {type(model).__name__}."
            )
    return transformers, model


def names_out(transformers: list[Any], known: Array | None, n_features: int) -> list[str]:
    """Name the estimator's features as well as the transformers allow."""
    names = known
    if known is None:
        for transformer in transformers:
            try:
                names = transformer.get_feature_names_out(names)
            except (AttributeError, ValueError):
                names = None
    if names is None or len(names) != n_features:
        return default_names(n_features)
    return [str(name) for name in names]


class Model:
    """A fitted estimator with the names and the transformers that surround it."""

    def __init__(self, model: Any) -> None:
        self._transformers, self.estimator = unwrap(model)
        estimator = self.estimator
        check_is_fitted(estimator)
        self.record: Record = estimator._record
        self.design = self.record["design"]
        self.structure = structure_of(self.design)
        known = getattr(estimator, "feature_names_in_", None)
        self.features = names_out(self._transformers, known, estimator.n_features_in_)
        self.names = name_params(self.design, self.features)
        self.params: Array = estimator.params_
        self.aliased: Array = estimator.aliased_
        # Aliased parameters are held at 0, so they do not vary.
        self.covariance: Array = np.where(np.isnan(estimator.covariance_), 0, estimator.covariance_)
        self.is_separated = bool(self.record["infinite_span"].size)

    @classmethod
    def for_inference(cls, model: Any) -> Model:
        """Refuse a fit that has no standard errors, and warn of one that did not converge."""
        view = cls(model)
        if correction := view.record["correction"]:
            raise ValueError(
                f"A fit with probability_correction={correction!r} is for prediction: the errors "
                "and likelihood of a mean fit do not apply to it. For inference, fit with "
                "probability_correction=None."
            )
        if not (view.estimator.converged_ or view.is_separated):
            warn("The fit did not converge, so this result is unreliable.", ConvergenceWarning)
        return view

    @property
    def estimates(self) -> Array:
        """The parameters as they should be reported: infinite if they are, NaN if aliased."""
        directions = self.record["directions"]
        return np.where(self.aliased, np.nan, np.where(directions == 0, self.params, directions))

    @property
    def errors(self) -> Array:
        has_errors = np.isfinite(self.estimates) & (self.record["correction"] is None)
        return np.where(has_errors, np.sqrt(self.covariance.diagonal()), np.nan)

    @property
    def is_slope(self) -> Array:
        return self.structure.column_of_param >= self.structure.has_intercept

    def wants_correction(self, correct: Any, name: str = "correct") -> bool:
        """Decide whether to correct a transformed estimate for its mean bias."""
        is_mean = self.record["method"] == "mean"
        if isinstance(correct, str) and correct == "auto":
            return is_mean
        check_flag(name, correct, "'auto', True or False")
        if correct and not is_mean:
            raise ValueError(
                "The correction removes the bias that a transformation adds to a mean bias-reduced "
                f"estimate, but this fit has bias_reduction={self.record['method']!r}. Fit with "
                f"bias_reduction='mean', or use {name}='auto'."
            )
        return bool(correct)

    def select(self, names: Any) -> Array:
        """Return the indices of the named parameters, and of all those of the named features."""
        columns = np.array([INTERCEPT] * self.structure.has_intercept + self.features, dtype=object)
        owners = columns[self.structure.column_of_param]
        found: list[int] = []
        for name in [names] if isinstance(names, str) else names:
            matches = np.flatnonzero(self.names == name)
            matches = matches if matches.size else np.flatnonzero(owners == name)
            if not matches.size:
                raise ValueError(
                    f"{listing([name])} is neither a parameter nor a feature. The parameters are "
                    f"{listing(self.names, 20)}."
                )
            found += matches.tolist()
        if not found:
            raise ValueError("No parameter was named. Name at least one parameter or feature.")
        return np.array(list(dict.fromkeys(found)))

    def identifies(self, gradients: Array) -> Array:
        """Tell whether linear functions, with parameters on the last axis, escape aliasing.

        One that ignores the aliased parameters has a meaning in the model without them.
        """
        ignores_aliased = ~gradients[..., self.aliased].any(axis=-1)
        return ignores_aliased | _is_orthogonal(gradients, self.record["null_space"])

    def determines(self, gradients: Array) -> Array:
        """Tell whether linear functions are identified and have finite estimates."""
        return self.identifies(gradients) & _is_orthogonal(gradients, self.record["infinite_span"])

    def expect_weights(self, sample_weight: Any) -> None:
        """Warn if rows are about to be pooled without weights, though the fit had some."""
        if sample_weight is None and self.record["has_weights"]:
            warn(
                "The model was fitted with sample_weight but none was given here, so every row "
                "counts once. Pass the rows' weights, or sample_weight=1 if that is what you mean."
            )

    def transform(self, X: Any) -> Any:
        for transformer in self._transformers:
            X = transformer.transform(X)
        return X

    def blocks(self, X: Any, offset: Any) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Yield rows of X, their class scores, the scores' gradients, and which are determined."""
        if is_dask(X):
            raise TypeError("This function needs X in memory. Pass X.compute(), or a sample of it.")
        X, offset = self.estimator._check_rows(self.transform(X), offset)
        unknown = np.hstack([self.record["null_space"], self.record["infinite_span"]])
        for rows, part, shift in cut_rows(X, offset, self.structure.constraints.size):
            scores = self.structure.scores(self.params, part, shift)
            gradients = self.structure.design(part)
            # A row that breaks the relation among aliased columns is beyond what the data say.
            is_known = _is_orthogonal(gradients[:, 1:] - gradients[:, :1], unknown)
            yield rows, scores, gradients, np.asarray(is_known.all(axis=1))


def warn_undetermined(what: str) -> None:
    warn(
        f"The data do not determine {what}, because of aliased parameters or infinite estimates, "
        "so the result is NaN. The model's summary names them. Drop aliased columns; for infinite "
        "estimates, use bias_reduction='mean'."
    )


def _is_orthogonal(gradients: Array, vectors: Array) -> Array:
    if not vectors.size:
        return np.ones(gradients.shape[:-1], dtype=bool)
    return (np.abs(gradients @ vectors) <= 1e-6 * np.abs(gradients) @ np.abs(vectors)).all(axis=-1)
