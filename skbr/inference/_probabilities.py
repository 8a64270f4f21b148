"""Uncertainty in the class probabilities, and the features' effects on them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logsumexp, softmax

from skbr._core.arrays import Array
from skbr._data.validation import check_shares
from skbr._text import listing
from skbr.inference._model import Model, warn_undetermined
from skbr.inference._tables import delta_errors, logit_table, row_index, wald_table


def probability_intervals(
    model: Any, X: Any, level: float = 0.95, *, offset: ArrayLike | None = None
) -> pd.DataFrame:
    """Put limits on predicted probabilities.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X : array-like, sparse matrix or data frame
        The rows to predict.
    level : float, default=0.95
        The confidence level.
    offset : array-like, default=None
        As in ``predict_proba``.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``std_error``, ``lower`` and ``upper``, indexed by row and class, in the
        order of ``predict_proba(X).ravel()``. The limits are formed on the logit scale.
    """
    view = Model.for_inference(model)
    identity = np.eye(view.structure.n_classes)
    parts = []
    for _, scores, gradients, is_known in view.blocks(X, offset):
        # Set each class against the rest, which keeps its digits however sure the prediction.
        rest = np.where(identity, -np.inf, scores[:, None, :])
        logits = scores - logsumexp(rest, axis=2)
        errors = delta_errors((identity - softmax(rest, axis=2)) @ gradients, view.covariance)
        parts.append(np.where(is_known[:, None], [logits, errors], np.nan))
    logits, errors = np.concatenate(parts, axis=1)
    if n_open := np.isnan(logits[:, 0]).sum():
        warn_undetermined(f"the probabilities of {n_open} rows")
    rows = row_index(X, len(logits)).to_flat_index().repeat(len(identity))
    classes = np.tile(view.design["classes"], len(logits))
    index = pd.MultiIndex.from_arrays([rows, classes], names=["row", "class"])
    logits, errors = logits.ravel(), errors.ravel()
    estimates = expit(logits)
    return logit_table(estimates, errors * estimates * expit(-logits), logits, errors, index, level)


def marginal_effects(
    model: Any,
    X: Any,
    level: float = 0.95,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Average, over rows, the derivative of each class's probability in each feature.

    The features are those that the estimator sees, after any transformers. An indicator is
    differentiated like any other feature.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X : array-like, sparse matrix or data frame
        The rows to average over.
    level : float, default=0.95
        The confidence level.
    sample_weight : array-like, default=None
        The rows' weights in the average.
    offset : array-like, default=None
        As in ``predict_proba``.

    Returns
    -------
    pandas.DataFrame
        Estimates with delta-method errors, Wald tests and limits, indexed by feature and class.
    """
    view = Model.for_inference(model)
    view.expect_weights(sample_weight)
    structure, shares = view.structure, check_shares(sample_weight, X)
    # The effects are jacobian @ slopes: probabilities in scores, times scores in features.
    jacobian = np.zeros((structure.n_classes,) * 2)
    products = np.zeros((*jacobian.shape, len(view.params)))
    all_known = True
    for rows, scores, gradients, is_known in view.blocks(X, offset):
        probabilities, deviations = centre(scores, gradients)
        weighted = probabilities * shares[rows, None]
        jacobian += np.diag(weighted.sum(axis=0)) - weighted.T @ probabilities
        products += weighted.T @ (probabilities[:, :, None] * deviations).transpose(1, 0, 2)
        all_known &= bool(is_known[shares[rows] > 0].all())
    jacobian_gradients = -products - products.transpose(1, 0, 2)
    jacobian_gradients[np.diag_indices(len(jacobian))] += products.sum(axis=1)

    estimates, errors = np.full((2, len(view.features), len(jacobian)), np.nan)
    for feature in range(len(view.features)):
        is_own = structure.column_of_param == feature + structure.has_intercept
        slope_gradients = structure.constraints * is_own
        if all_known and view.determines(slope_gradients).all():
            slopes = slope_gradients @ view.params
            estimates[feature] = jacobian @ slopes
            gradients = jacobian @ slope_gradients + slopes @ jacobian_gradients
            errors[feature] = delta_errors(gradients, view.covariance)
    if (is_open := np.isnan(estimates[:, 0])).any():
        warn_undetermined(f"the effects of {listing(np.array(view.features)[is_open])}")
    index = pd.MultiIndex.from_product(
        [view.features, view.design["classes"]], names=["feature", "class"]
    )
    return wald_table(estimates.ravel(), errors.ravel(), index, level)


def centre(scores: Array, gradients: Array) -> tuple[Array, Array]:
    """Return the probabilities and the gradients of their logarithms."""
    probabilities = softmax(scores, axis=1)
    return probabilities, gradients - probabilities[:, None, :] @ gradients
