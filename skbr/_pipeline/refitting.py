"""Run the steps of a Pipeline as its own fit does, on copies where they must learn."""

from collections.abc import Iterator
from typing import Any, NoReturn

from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.validation import check_is_fitted

from skbr._pipeline.model import Model, refuse_ridge
from skbr._pipeline.steps import steps_of
from skbr._text import listing


def fit_steps(steps: list[Any], X: Any, y: Any, weights: Any, offset: Any) -> Model:
    """Fit copies of the steps. A Pipeline would need the weights and offset routed to the last."""
    *transformers, estimator = map(clone, steps)
    for transformer in transformers:
        X = _fit_transform(transformer, X, y)
    estimator.fit(X, y, weights, offset)
    return Model(make_pipeline(*transformers, estimator))


def transform_as_fitted(model: Any, X: Any, y: Any) -> tuple[list[Any], Any, Any]:
    """Return fitted transformers, the estimator, and the rows that a fit would pass it."""
    *steps, estimator = steps_of(model)
    for step in steps:
        if hasattr(step, "fit_resample"):
            _refuse(f"the resampler {type(step).__name__}, which changes the rows of its fit")
    transformers = list(_unnest(steps))
    for index, transformer in enumerate(transformers):
        transformers[index], X = _transform(transformer, X, y)
    return transformers, estimator, X


def _unnest(steps: list[Any]) -> Iterator[Any]:
    """Open Pipelines, which ask only their last step whether they are fitted."""
    for step in steps:
        if isinstance(step, Pipeline):
            yield from _unnest([inner for _, inner in step.steps])
        elif hasattr(step, "transform"):
            yield step


def _transform(transformer: Any, X: Any, y: Any) -> tuple[Any, Any]:
    """Return a fitted transformer, and the rows as it passes them on during a fit."""
    steps = [transformer, *getattr(transformer, "get_params", dict)().values()]
    is_frozen = isinstance(transformer, FrozenEstimator)
    if not is_frozen and any(isinstance(step, TargetEncoder) for step in steps):
        _refuse("a TargetEncoder, which encodes the rows of its fit by random folds")
    if not _is_fitted(transformer):
        transformer = clone(transformer, safe=False)
        return transformer, _fit_transform(transformer, X, y)
    return transformer, transformer.transform(X)


def _fit_transform(transformer: Any, X: Any, y: Any) -> Any:
    if hasattr(transformer, "fit_transform"):
        return transformer.fit_transform(X, y)
    transformer.fit(X, y)
    return transformer.transform(X)


def _is_fitted(transformer: Any) -> bool:
    if not isinstance(transformer, BaseEstimator):  # scikit-learn's check needs its tags.
        return any(name.endswith("_") for name in getattr(transformer, "__dict__", []))
    try:
        check_is_fitted(transformer)
    except NotFittedError:
        return False
    return True


def _refuse(step: str) -> NoReturn:
    raise ValueError(
        f"The Pipeline has {step}, so its estimator is not fitted to these rows as they transform. "
        "Pass the estimator alone, with the rows that it is given, or fit the Pipeline with "
        "bias_reduction='none', which warns of separation."
    )


def fresh_steps(estimator: Any) -> list[Any]:
    """Return unfitted copies of a model's transformers and of its estimator."""
    steps = [clone(step) for step in steps_of(estimator) if step not in (None, "passthrough")]
    if others := [type(s).__name__ for s in steps[:-1] if not hasattr(s, "transform")]:
        raise TypeError(
            f"The Pipeline's step {listing(others)} is no transformer, so the data that the "
            f"estimator is fitted to cannot be tested. Remove that step."
        )
    if (alpha := steps[-1].alpha) != 0:
        refuse_ridge(repr(alpha))
    steps[-1].set_params(verbose=0)
    return steps
