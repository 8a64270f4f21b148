"""Take a Pipeline or a search apart into its steps, and run those steps."""

from inspect import signature
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import check_is_fitted

from skbr._fit.additive import RecordedAdditive
from skbr._fit.bare_fit import Recorded


def split_model(model: Any) -> tuple[list[Any], Any]:
    """Return the steps that come before a model's skbr estimator, in order, and that estimator."""
    steps = []
    while not isinstance(model, Recorded | RecordedAdditive):
        if isinstance(model, Pipeline):
            steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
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
    return steps, model


def flatten(steps: list[Any], opens_frozen: bool = True) -> list[Any]:
    """Return the transformers among some steps, with those of nested Pipelines in their place."""
    flat = []
    for step in steps:
        if isinstance(step, FrozenEstimator) and opens_frozen:
            flat += flatten([step.estimator])
        elif isinstance(step, Pipeline):
            flat += flatten([inner for _, inner in step.steps], opens_frozen)
        elif hasattr(step, "transform"):  # "passthrough" and resamplers have none.
            flat.append(step)
    return flat


def transform(transformers: list[Any], X: Any) -> Any:
    """Send rows through fitted transformers."""
    for transformer in transformers:
        X = transformer.transform(X)
    return X


def fit_transform(transformer: Any, X: Any, y: Any, sample_weight: Any = None) -> Any:
    """Fit a transformer in place, and return the rows that a Pipeline's fit would pass on.

    The transformer gets the weights only if it has requested them, as under metadata routing.
    """
    if sample_weight is not None:
        with config_context(enable_metadata_routing=True):  # This holds for one thread only.
            if get_routing_for_object(transformer).consumes("fit_transform", ["sample_weight"]):
                return transformer.fit_transform(X, y, sample_weight=sample_weight)
    if hasattr(transformer, "fit_transform"):
        return transformer.fit_transform(X, y)
    transformer.fit(X, y)
    return transformer.transform(X)


def fit_clones(
    transformers: list[Any], X: Any, y: Any, sample_weight: Any
) -> tuple[list[Any], Any]:
    """Fit copies of some transformers in turn. Return them, and the rows that they pass on."""
    clones = [clone(transformer) for transformer in transformers]
    for transformer in clones:
        X = fit_transform(transformer, X, y, sample_weight)
    return clones, X


def find_feature_names(transformers: list[Any], estimator: Any) -> list[str] | None:
    """Return the names of a fitted estimator's features, unless a transformer cannot give them."""
    names = getattr(estimator, "feature_names_in_", None)
    if names is None:
        for transformer in transformers:
            names = names_after(transformer, names)
    if names is None or len(names) != estimator.n_features_in_:
        return None
    return [str(name) for name in names]


def names_after(step: Any, names: Any) -> list[str] | None:
    """Return the names of the features that leave a step, given those that enter it, or None."""
    given = None if names is None else np.array(names, dtype=object)
    try:
        method = step.get_feature_names_out
        return [str(name) for name in (method(given) if signature(method).parameters else method())]
    except Exception:  # This is the user's code, and a step without names can say so in any way.
        return None
