"""The additive model, which has effects to draw but no coefficients to test."""

from typing import Any

from skbr._fit.additive import AdditiveFit, RecordedAdditive
from skbr._kinds.plain import Refusal
from skbr._pipeline.steps import find_feature_names, flatten, split_model

# Every question but `summary` and `EffectsDisplay` is about coefficients.
NO_COEFFICIENTS = Refusal(
    "an additive model",
    "it chooses and shrinks its own terms for prediction, and has no coefficients to test or "
    "tabulate",
    "To explain it, use its summary and contributions, skbr.plotting.EffectsDisplay, or "
    "scikit-learn's partial_dependence. For odds ratios and tests, fit an "
    "AdjacentCategoriesClassifier after a formula.",
)


def read_additive_fit(model: Any) -> tuple[list[Any], AdditiveFit] | None:
    """Return the transformers and the fit of an additive model, or None for any other model."""
    steps, estimator = split_model(model)
    if not isinstance(estimator, RecordedAdditive):
        return None
    transformers, fit = flatten(steps, opens_frozen=False), AdditiveFit(estimator)
    fit.names = find_feature_names(transformers, estimator) or fit.names
    return transformers, fit
