"""Ordinal superiority of one group over another (Agresti and Kateri, 2017)."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from skbr._contrasts.wald import FISHER_SCALE, LOGIT_SCALE, wald_limits
from skbr._core.arrays import Array
from skbr._data.settings import check_choice, check_flag
from skbr._data.tables import find_column
from skbr._data.validation import normalize_weights
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.bare_fit import warn_undetermined
from skbr._fit.predictions import Predictions
from skbr._kinds import Fit, Need, read_fit
from skbr._notes import warn
from skbr._pipeline.probing.comparisons import read_reference_and_other
from skbr._pipeline.steps import flatten
from skbr._reporting.frames import name_intervals, result_frame, row_index
from skbr._reporting.scale import Scale
from skbr.preprocessing import FormulaTransformer

_EDGE = 1e-15  # Gamma is kept this far from 0 and 1, so that its logit is finite.


@fill_docstring(QUESTION_DOCS)
def ordinal_superiority(
    model: Any,
    X: Any,
    group: str | int,
    levels: Any = None,
    measure: str = "gamma",
    correct: bool | str = "auto",
    average: bool = False,
    sample_weight: ArrayLike | None = None,
    level: float = 0.95,
    *,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Estimate how likely one group is to respond higher than another, other things equal.

    With responses Y1 and Y0 drawn at ``levels[1]`` and ``levels[0]``,
    ``gamma = P(Y1 > Y0) + P(Y1 = Y0) / 2`` and ``delta = 2 * gamma - 1``.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        An ordinal fit, or a logistic one of two classes, whose baseline counts as the lower.
    X : array-like, sparse matrix or data frame
        The rows at which to compare. A Pipeline transforms them once for each group, so encoded
        text and interactions follow the group.
    group : str or int
        The name or position of a column of X.
    levels : pair, default=None
        The two values of that column to compare. By default its own two, with a formula's
        reference level first, or else in their order or sorted.
    measure : {"gamma", "delta"}, default="gamma"
        Which measure to report.
    correct : bool or "auto", default="auto"
        Whether to subtract the mean bias. That needs a mean fit, and ``"auto"`` does it for one.
    average : bool, default=False
        Whether to average the measure over the rows.
    sample_weight : array-like, default=None
        The rows' weights in that average.
    $level
    $offset

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``std_error``, ``lower`` and ``upper`` for each row, or in one row
        ``"average"``. The intervals are formed on the logit scale of gamma. The heading names the
        groups.
    """
    fit = read_fit(model, "ordinal_superiority", Need.PROBABILITY_CURVES, Need.STANDARD_ERRORS)
    check_choice("measure", measure, ["gamma", "delta"])
    check_flag("average", average)
    is_corrected, wins = fit.corrects_bias(correct), _score_pairs(fit)
    # An encoder's reference is only the level that sorts first, which must not reverse an order.
    has_formula = any(isinstance(step, FormulaTransformer) for step in flatten(fit.transformers))

    def estimate(fit: Fit, X: Any, sample_weight: Any, offset: Any) -> pd.DataFrame:
        X, position = find_column(X, group, "group")
        pair = read_reference_and_other(fit, X, position, levels, follows_fit=has_formula)
        shares = normalize_weights(sample_weight, X)
        parts, mean_loadings = [], np.zeros(len(fit.covariance_factor))
        for low, high in fit.counterfactuals(X, position, pair, offset):
            gamma, bias, loadings = _compute_gamma(
                high, low, wins, fit.covariance_factor, is_corrected
            )
            part = [gamma, bias, np.linalg.norm(loadings, axis=1)]
            is_finite = fit.has_finite_predictors(low.X) & fit.has_finite_predictors(high.X)
            parts.append(np.where(is_finite, part, np.nan))
            mean_loadings += shares[low.rows] @ loadings
        gamma, bias, errors = np.hstack(parts)
        index = row_index(X, len(gamma))
        if average:
            fit.expect_weights(sample_weight)
            gamma, bias = np.array([gamma, bias])[:, None, shares > 0] @ shares[shares > 0]
            errors = np.where(np.isnan(gamma), np.nan, np.linalg.norm(mean_loadings))
            index = pd.Index(["average"])
        if n_undetermined := np.isnan(gamma).sum():
            warn_undetermined("the average" if average else f"the measure in {n_undetermined} rows")
        estimates, limits = _subtract_bias(gamma.clip(_EDGE, 1 - _EDGE), bias, errors, level)
        columns = {"estimate": estimates, "std_error": errors, **limits}
        method, direction = f"logit {fit.wald_name}", f"{pair[1]} vs {pair[0]}"
        result = result_frame(columns, index, level, method, direction)
        name, null = f"Ordinal superiority ({measure})", 0.5 * (measure == "gamma")
        scale = Scale(name, name_intervals(level, method), direction, null=null)
        return scale.attach(result if measure == "gamma" else 2 * result - [1, 0, 1, 1])

    interval_scale = LOGIT_SCALE if measure == "gamma" else FISHER_SCALE
    return fit.answer(
        estimate, X, level, interval_scale, sample_weight=sample_weight, offset=offset
    )


def _score_pairs(fit: Fit) -> Array:
    """Score each pair of classes: 1 if the first is higher, and a half for a tie."""
    if (ranks := fit.ranks) is None:
        raise ValueError(
            "Ordinal superiority needs ordered classes. Fit CumulativeLinkClassifier or "
            "AdjacentCategoriesClassifier."
        )
    return (np.sign(ranks[:, None] - ranks) + 1) / 2


def _compute_gamma(
    first: Predictions, second: Predictions, wins: Array, covariance_factor: Array, needs_bias: bool
) -> tuple[Array, Array, Array]:
    """Return each row's chance that the first group responds higher, its bias and its loadings.

    The mean bias is half the trace of the product of gamma's Hessian and the covariance. It is
    left at 0 unless `needs_bias`.
    """
    # What gamma gains with the probability of each class of each group.
    gains = second.probabilities @ wins.T, first.probabilities @ wins
    gamma = np.sum(first.probabilities * gains[0], axis=1)
    total, bias, changes = 0, np.zeros(len(gamma)), []
    for group, gain in zip((first, second), gains, strict=True):
        loadings, gradients = group.loadings(covariance_factor), group.gradients
        excess = group.probabilities * (gain - gamma[:, None])
        gradient = excess[:, None] @ gradients
        total += (own := (gradient @ loadings)[:, 0])
        if needs_bias:
            diagonal, outer = group.hessian_factors
            variances = np.einsum("njr,njr->nj", loadings, loadings)
            bias += np.sum(gradient[:, 0] * diagonal.T * variances, axis=1) / 2
            bias -= np.sum((outer.T[:, None] @ loadings)[:, 0] * own, axis=1)
            changes.append((group.probabilities[:, :, None] * gradients) @ loadings)
    if needs_bias:
        bias += np.einsum("ncr,ncr->n", changes[0], wins @ changes[1])
    return gamma, bias, np.asarray(total)


def _subtract_bias(
    gamma: Array, bias: Array, errors: Array, level: float
) -> tuple[Array, dict[str, Array]]:
    """Return the estimates less their bias, and their confidence limits."""
    is_outside = np.abs(gamma - bias - 0.5) >= 0.5
    if is_outside.any():
        warn(
            f"Subtracting the bias would put {is_outside.sum()} estimates out of range, so theirs "
            "was subtracted on the logit scale. The data say little about these rows."
        )
    spread = gamma * (1 - gamma)
    estimates = np.where(is_outside, expit(logit(gamma) - bias / spread), gamma - bias)
    estimates = estimates.clip(_EDGE, 1 - _EDGE)
    # The standard error is that of the uncorrected value. Near 0 or 1 it does not carry over to the
    # corrected one on the logit scale, so there the interval covers the intervals of both values.
    corrected_spread = estimates * (1 - estimates)
    is_far = np.abs(corrected_spread / spread - 1) > 0.25
    centres = logit([estimates, np.where(is_far, gamma, estimates)])
    both = wald_limits(centres, errors / np.where(is_far, spread, corrected_spread), level)
    return estimates, {
        "lower": expit(both["lower"].min(axis=0)),
        "upper": expit(both["upper"].max(axis=0)),
    }
