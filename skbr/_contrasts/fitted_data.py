"""The data of a fit as a user gives them again, checked, with their likelihood if it is wanted."""

from typing import Any, NamedTuple

import numpy as np

from skbr._contrasts.likelihood import Likelihood
from skbr._contrasts.pooled import CombinedLikelihood
from skbr._data.validation import check_weights
from skbr._pipeline.imputations import read_copies, refit_copies, stack_copies
from skbr._pipeline.model import Model

AnyLikelihood = Likelihood | CombinedLikelihood


class FittedData(NamedTuple):
    """The copies of a pooled fit lie end to end, and share each row's weight."""

    X: Any
    y: Any
    sample_weight: Any
    features: Any
    likelihood: AnyLikelihood | None


def likelihood_of(view: Model, X: Any, y: Any, sample_weight: Any, offset: Any) -> AnyLikelihood:
    return (CombinedLikelihood if view.pooling else Likelihood)(view, X, y, sample_weight, offset)


def check_data(
    view: Model, X: Any, y: Any, sample_weight: Any, offset: Any, is_profile: bool
) -> FittedData:
    """Refuse any other data than those of the fit."""
    if view.pooling:
        return _check_copies(view, X, y, sample_weight, offset, is_profile)
    if is_profile:
        likelihood = Likelihood(view, X, y, sample_weight, offset)
        return FittedData(X, y, sample_weight, likelihood.features, likelihood)
    features = view.transform(X)
    view.pose(features, y, sample_weight, offset)
    return FittedData(X, y, sample_weight, features, None)


def _check_copies(
    view: Model, X: Any, y: Any, sample_weight: Any, offset: Any, is_profile: bool
) -> FittedData:
    likelihood = CombinedLikelihood(view, X, y, sample_weight, offset) if is_profile else None
    if not likelihood:
        refit_copies(view, X, y, sample_weight, offset)
    copies = read_copies(X, y)
    weights = check_weights(sample_weight, copies[0][0].shape[0]) / len(copies)
    X, y = stack_copies(copies)
    return FittedData(X, y, np.tile(weights, len(copies)), view.transform(X), likelihood)
