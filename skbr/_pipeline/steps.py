"""Take a Pipeline or a search apart into its steps."""

from inspect import signature
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skbr._core.arrays import Array
from skbr._fit.additive import AdditiveFit, RecordedAdditive
from skbr._fit.fit import Recorded
from skbr.preprocessing import FormulaTransformer


def unwrap(model: Any) -> tuple[list[Any], Any]:
    """Return the transformers of a model, in order, and the estimator that they feed."""
    *steps, estimator = steps_of(model)
    return [step for step in steps if hasattr(step, "transform")], estimator


def find_additive(model: Any) -> tuple[list[Any], AdditiveFit] | None:
    """Return the transformers and the fit of an additive model, or None for any other model."""
    *steps, estimator = _all_steps(model)
    if not isinstance(estimator, RecordedAdditive):
        return None
    transformers = [step for step in steps if hasattr(step, "transform")]
    fit = AdditiveFit(estimator)
    known = getattr(estimator, "feature_names_in_", None)
    fit.names = names_out(transformers, known, len(fit.names)) or fit.names
    return transformers, fit


def steps_of(model: Any) -> list[Any]:
    """Return the steps of a linear model, which end in its estimator."""
    steps = _all_steps(model)
    if isinstance(steps[-1], RecordedAdditive):
        raise TypeError(
            "An AdditiveOrdinalClassifier is for prediction: it chooses and shrinks its own terms, "
            "so it has no coefficients to test or tabulate. To explain it, use its summary and "
            "contributions, skbr.plotting.EffectsDisplay, or scikit-learn's partial_dependence. "
            "For odds ratios and tests, fit an AdjacentCategoriesClassifier after a formula."
        )
    return steps


def _all_steps(model: Any) -> list[Any]:
    steps = []
    while not isinstance(model, Recorded | RecordedAdditive):
        if isinstance(model, Pipeline):
            steps += [step for _, step in model.steps[:-1]]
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
    return [*steps, model]


def names_out(transformers: list[Any], known: Array | None, n_features: int) -> list[str] | None:
    """Name the estimator's features, if the transformers allow it."""
    names: Any = known
    if known is None:
        for transformer in transformers:
            names = names_after(transformer, names)
    return None if names is None or len(names) != n_features else [str(name) for name in names]


def names_after(step: Any, names: Any) -> list[str] | None:
    given = None if names is None else np.array(names, dtype=object)
    try:
        method = step.get_feature_names_out
        return [str(name) for name in (method(given) if signature(method).parameters else method())]
    except Exception:  # Many transformers have no names, and each says so in its own way.
        return None


def flatten(steps: list[Any]) -> list[Any]:
    """Return the transformers among some steps, with nested ones brought to the top."""
    flat = []
    for step in steps:
        if isinstance(step, FrozenEstimator):
            flat += flatten([step.estimator])
        elif isinstance(step, Pipeline):
            flat += flatten([inner for _, inner in step.steps])
        elif hasattr(step, "transform"):  # Not "passthrough", nor a sampler.
            flat.append(step)
    return flat


def is_formula(step: Any) -> bool:
    return isinstance(step, FormulaTransformer)
