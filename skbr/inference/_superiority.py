"""Ordinal superiority of one group over another (Agresti and Kateri, 2017)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from skbr._contrasts.pooled import FISHER_SCALE, LOGIT_SCALE, pool_results
from skbr._contrasts.wald import logit_limits
from skbr._core.arrays import Array
from skbr._data.settings import check_choice, check_flag
from skbr._data.tables import find_column
from skbr._data.validation import normalize_weights
from skbr._fit.predictions import Predictions
from skbr._pipeline.comparisons import two_levels
from skbr._pipeline.model import Model, warn_undetermined
from skbr._pipeline.steps import flatten, is_formula
from skbr._reporting.frames import row_index, table
from skbr._reporting.scale import Scale
from skbr._text import warn

_EDGE = 1e-15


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
    level : float, default=0.95
        The confidence level.
    offset : array-like, default=None
        As in ``predict_proba``.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``std_error``, ``lower`` and ``upper`` for each row, or in one row
        ``"average"``. The limits are formed on the logit scale of gamma. The heading names the
        groups.
    """
    view = Model.for_inference(model)
    check_choice("measure", measure, ["gamma", "delta"])
    check_flag("average", average)
    is_corrected, wins = view.wants_correction(correct), _wins(view)
    if view.pooling:
        each = partial(
            ordinal_superiority,
            group=group,
            levels=levels,
            measure=measure,
            correct=False,
            average=average,
            sample_weight=sample_weight,
            level=level,
            offset=offset,
        )
        return pool_results(
            view, X, each, level, LOGIT_SCALE if measure == "gamma" else FISHER_SCALE
        )
    X, position = find_column(X, group, "group")
    # An encoder's reference is only the level that sorts first, which must not reverse an order.
    levels = two_levels(view, X, position, levels, any(map(is_formula, flatten(view.transformers))))
    shares = normalize_weights(sample_weight, X)

    parts, mean_loadings = [], np.zeros(len(view.root))
    for low, high in view.counterfactuals(X, position, levels, offset):
        gamma, bias, loadings = _compare(high, low, wins, view.root)
        part = [gamma, bias * is_corrected, np.linalg.norm(loadings, axis=1)]
        parts.append(np.where(view.knows(low.X) & view.knows(high.X), part, np.nan))
        mean_loadings += shares[low.rows] @ loadings
    gamma, bias, errors = np.hstack(parts)
    index = row_index(X, len(gamma))
    if average:
        view.expect_weights(sample_weight)
        gamma, bias = np.array([gamma, bias])[:, None, shares > 0] @ shares[shares > 0]
        errors = np.where(np.isnan(gamma), np.nan, np.linalg.norm(mean_loadings))
        index = pd.Index(["average"])
    if n_open := np.isnan(gamma).sum():
        warn_undetermined("the average" if average else f"the measure in {n_open} rows")

    estimates, limits = _correct(gamma.clip(_EDGE, 1 - _EDGE), bias, errors, level)
    columns = {"estimate": estimates, "std_error": errors, **limits}
    result = table(columns, index, level, f"logit {view.wald}, {levels[1]} vs {levels[0]}")
    name, pair = f"Ordinal superiority ({measure})", f"{levels[1]} vs {levels[0]}"
    scale = Scale(
        name, f"{100 * level:g}% logit {view.wald}", pair, null=0.5 * (measure == "gamma")
    )
    return scale.attach(result if measure == "gamma" else 2 * result - [1, 0, 1, 1])


def _wins(view: Model) -> Array:
    """Score each pair of classes: 1 if the first is higher, and a half for a tie."""
    if (ranks := view.ranks) is None:
        raise ValueError(
            "Ordinal superiority needs ordered classes. Fit CumulativeLinkClassifier or "
            "AdjacentCategoriesClassifier."
        )
    return (np.sign(ranks[:, None] - ranks) + 1) / 2


def _compare(
    first: Predictions, second: Predictions, wins: Array, root: Array
) -> tuple[Array, Array, Array]:
    """Return gamma, its mean bias and its loadings."""
    # What gamma gains with the probability of each class of each group.
    gains = second.probabilities @ wins.T, first.probabilities @ wins
    gamma = np.sum(first.probabilities * gains[0], axis=1)
    total, within, changes = 0, 0, []
    for group, gain in zip((first, second), gains, strict=True):
        loadings, excess = group.loadings(root), group.probabilities * (gain - gamma[:, None])
        total += np.einsum("nj,njr->nr", np.einsum("nc,ncj->nj", excess, group.gradients), loadings)
        covariances = loadings @ loadings.transpose(0, 2, 1)
        within += np.einsum("nc,ncjl,njl->n", excess, group.hessians, covariances)
        changes.append((group.probabilities[:, :, None] * group.gradients) @ loadings)
    between = np.einsum("ncr,ncr->n", changes[0], wins @ changes[1])
    return gamma, within / 2 + between, np.asarray(total)


def _correct(
    gamma: Array, bias: Array, errors: Array, level: float
) -> tuple[Array, dict[str, Array]]:
    """Return the estimates less their bias, and their limits."""
    is_outside = np.abs(gamma - bias - 0.5) >= 0.5
    if is_outside.any():
        warn(
            f"Subtracting the bias would put {is_outside.sum()} estimates out of range, so theirs "
            "was subtracted on the logit scale. The data say little about these rows."
        )
    spread = gamma * (1 - gamma)
    estimates = np.where(is_outside, expit(logit(gamma) - bias / spread), gamma - bias)
    estimates = estimates.clip(_EDGE, 1 - _EDGE)
    # The error belongs to the uncorrected value. Near 0 or 1 a correction changes the slope of the
    # logit too much to borrow it, and the limits then take in those around both values.
    corrected_spread = estimates * (1 - estimates)
    is_far = np.abs(corrected_spread / spread - 1) > 0.25
    centres = logit([estimates, np.where(is_far, gamma, estimates)])
    both = logit_limits(centres, errors / np.where(is_far, spread, corrected_spread), level)
    return estimates, {"lower": both["lower"].min(axis=0), "upper": both["upper"].max(axis=0)}
