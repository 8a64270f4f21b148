"""How much each row moves the fit."""

from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._core.arrays import Array
from skbr._core.design.observations import Observations
from skbr._core.procedures.held_out import deletions, find_rows_that_prevent_separation
from skbr._data.containers import check_in_memory
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.predictions import Predictions
from skbr._fit.specification import encode
from skbr._kinds import Fit, Need, read_fit
from skbr._reporting.frames import row_index


@fill_docstring(QUESTION_DOCS)
def influence(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Measure each row's leverage, its residual, and what leaving it out would change.

    The change is one scoring step of the adjusted equations, for the row with all its weight. It
    understates that of a row which decides a parameter almost alone.

    Parameters
    ----------
    $model
    $training_data
    $training_weights

    Returns
    -------
    pandas.DataFrame
        A row for each row of X, with its index. ``leverage`` sums to the number of parameters.
        ``residual`` is ``P(Y < y) - P(Y > y)``, which for two classes is ``y - p``, and NaN for
        more that have no order. ``cooks_distance`` is the squared length of the change in standard
        errors, over the number of parameters. ``dfbetas[name]`` is the estimate with the row less
        that without it, in the model's own standard errors. These are NaN for a row without which
        some parameter has no estimate, or an infinite one.

    Notes
    -----
    For a binary fit by maximum likelihood, the leverage and Cook's distance are those of R's
    ``glm``. R's ``dfbetas`` differ in two ways: they take the deviance residual in place of
    Pearson's, and they are also divided by the residual standard deviation without the row,
    ``influence(fit)$sigma``.
    """
    fit = read_fit(
        model, "influence", Need.INDEPENDENT_ROWS, Need.STANDARD_ERRORS, Need.ONE_DATA_SET
    )
    check_in_memory(X)
    if fit.is_separated or fit.record["correction"]:
        raise ValueError(
            "One step does not describe a fit with infinite estimates or a probability correction. "
            "Take the influence of the plain fit with bias_reduction='mean'."
        )
    data = fit.read_data(X, y, sample_weight, offset)
    covariance_factor, codes = data.solved.covariance_factor, data.codes
    weights = data.weights * fit.spec["class_weights"][codes]
    ranks, errors = (
        fit.ranks,
        np.where(fit.aliased, np.nan, np.linalg.norm(covariance_factor, axis=0)),
    )

    results = np.full((len(codes), 3 + len(errors)), np.nan)
    is_maximum_likelihood, scores = fit.method.name == "none", []
    width = len(fit.spec["classes"]) * (len(fit.spec["classes"]) + 2 * len(errors))
    for block in fit.predict(data.features, offset, width):
        own, result = codes[block.rows], results[block.rows]
        changes, result[:, 0], own_scores = _leave_out_rows(
            fit, block, covariance_factor, own, weights[block.rows]
        )
        if is_maximum_likelihood:
            scores.append(own_scores)
        if ranks is not None:
            result[:, 1] = np.sum(block.probabilities * np.sign(ranks[own, None] - ranks), axis=1)
        result[:, 2], result[:, 3:] = (
            np.square(changes).mean(axis=1),
            changes @ covariance_factor / errors,
        )
    if is_maximum_likelihood:
        # One step is finite even where the estimates without the row are not.
        rows = cast(Observations, encode(fit.spec, data.dataset))
        is_needed = find_rows_that_prevent_separation(
            fit.structure, rows, fit.params, np.vstack(scores)
        )
        results[is_needed, 2:] = np.nan
    columns = [
        "leverage",
        "residual",
        "cooks_distance",
        *(f"dfbetas[{name}]" for name in fit.names),
    ]
    return pd.DataFrame(results, row_index(X, len(codes)), columns)


def _leave_out_rows(
    fit: Fit, block: Predictions, covariance_factor: Array, codes: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Return the change in the estimates that each row makes, its leverage and its score.

    The changes and the scores are in coordinates in which the covariance is the identity.
    """
    family, method, loadings = fit.structure.family, fit.method, block.loadings(covariance_factor)
    counts = (codes == fit.spec["members"][:, None]) * weights
    # A row of no weight may lie where the curves cross.
    predictors = np.where(weights > 0, block.predictors, family.even[:, None])
    with np.errstate(all="ignore"):
        fitted = family.fit(predictors, counts, weights)
    term = fitted.jeffreys_term if method.name == "jeffreys" else fitted.mean_term
    covariances = loadings @ loadings.transpose(0, 2, 1)

    def step(damping: float) -> tuple[Array, Array]:
        scores, leverages = deletions(
            family, fitted, covariances, 1, damping, lambda v: 2 * method.power * term(v)
        )
        return (scores.swapaxes(1, 2) @ loadings)[:, 0], leverages

    changes, leverages = step(1e-12)
    # If a tiny damping changes the step, then some parameter has no estimate without that row.
    # That takes a leverage of about 1 or more.
    if leverages.max() > 0.99:
        gaps = np.linalg.norm(changes - step(1e-8)[0], axis=1)
        changes[gaps > 0.01 * np.linalg.norm(changes, axis=1)] = np.nan
    return changes, leverages, (fitted.score().T[:, None] @ loadings)[:, 0]
