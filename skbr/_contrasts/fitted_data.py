"""The data of a fit as a user gives them again, checked, with their likelihood if it is wanted."""

from typing import Any, NamedTuple

import numpy as np

from skbr._contrasts.likelihood import Likelihood
from skbr._contrasts.pooled import CombinedLikelihood
from skbr._core.design.observations import Observations
from skbr._core.design.rows import row_slices
from skbr._data.classes import positions
from skbr._data.reading import read_dataset
from skbr._data.validation import check_weights
from skbr._fit.fit import OTHER_DATA
from skbr._fit.predictions import Predictions
from skbr._fit.specification import encode, total_weight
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
    if view.is_shrunk:
        _check_ridge_data(view, features, y, sample_weight, offset)
    else:
        view.pose(features, y, sample_weight, offset)
    return FittedData(X, y, sample_weight, features, None)


def _check_ridge_data(view: Model, features: Any, y: Any, sample_weight: Any, offset: Any) -> None:
    """Compare the total weight and the log-likelihood with those of the fit.

    Unlike `Fit.pose`, this needs no information matrix, which a wide ridge never had.
    """
    spec, structure, params = view.spec, view.structure, view.params
    dataset = read_dataset(features, y, sample_weight, offset)
    view.check_columns(dataset.head)

    def log_likelihood(part: Observations) -> float:
        total, width = 0.0, len(spec["classes"]) + part.X.size // max(len(part.codes), 1)
        for rows in row_slices(len(part.codes), width):
            own = part.take(rows)
            logs = Predictions(spec, structure, params, rows, own.X, own.offset).log_probabilities
            used = np.flatnonzero(own.weights)
            total += own.weights[used] @ logs[used, spec["members"][own.codes[used]]]
        return total

    if not (
        (positions(dataset.tally.observed, spec["classes"]) >= 0).all()
        and np.isclose(total_weight(spec, dataset), view.record["total_weight"], 1e-9, 0)
        and np.isclose(
            encode(spec, dataset).reduce(log_likelihood), view.estimator.log_likelihood_, 1e-7, 1e-7
        )
    ):
        raise ValueError(OTHER_DATA)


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
