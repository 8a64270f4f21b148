"""Ordinal superiority of one group over another (Agresti and Kateri, 2017)."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from skbr._core.arrays import Array
from skbr._data.columns import find_column, read_column, with_column
from skbr._data.validation import check_choice, check_flag, check_shares
from skbr._text import listing, warn
from skbr.inference._model import Model, warn_undetermined
from skbr.inference._probabilities import centre
from skbr.inference._tables import delta_errors, logit_table, row_index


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
        The two values of that column to compare. By default its own two, sorted.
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
        ``"average"``. The limits are formed on the logit scale of gamma.
    """
    view = Model.for_inference(model)
    check_choice("measure", measure, ["gamma", "delta"])
    check_flag("average", average)
    is_corrected, wins = view.wants_correction(correct), _wins(view)
    low, high = _counterfactuals(X, group, levels)
    shares = check_shares(sample_weight, low)

    parts, mean_gradient = [], np.zeros(len(view.params))
    for (rows, *second, is_known), (_, *first, is_known_too) in zip(
        view.blocks(low, offset), view.blocks(high, offset), strict=True
    ):
        gamma, bias, gradients = _compare(centre(*first), centre(*second), wins, view.covariance)
        part = [gamma, bias * is_corrected, delta_errors(gradients, view.covariance)]
        parts.append(np.where(is_known & is_known_too, part, np.nan))
        mean_gradient += shares[rows] @ gradients
    gamma, bias, errors = np.hstack(parts)
    index = row_index(X, len(gamma))
    if average:
        view.expect_weights(sample_weight)
        gamma, bias = np.array([gamma, bias])[:, None, shares > 0] @ shares[shares > 0]
        errors = np.where(np.isnan(gamma), np.nan, delta_errors(mean_gradient, view.covariance))
        index = pd.Index(["average"])
    if n_open := np.isnan(gamma).sum():
        warn_undetermined("the average" if average else f"the measure in {n_open} rows")

    gamma = _subtract_bias(gamma, bias)
    table = logit_table(gamma, errors, logit(gamma), errors / (gamma * (1 - gamma)), index, level)
    return table if measure == "gamma" else 2 * table - [1, 0, 1, 1]


def _wins(view: Model) -> Array:
    """Score each pair of classes: 1 if the first is higher, and a half for a tie."""
    order = view.design["order"]
    if order is None and view.structure.n_classes > 2:
        raise ValueError(
            "Ordinal superiority needs ordered classes. Fit AdjacentCategoriesClassifier."
        )
    ranks = (view.design["logit_pairs"][0, ::-1] if order is None else order).argsort()
    return (np.sign(ranks[:, None] - ranks) + 1) / 2


def _compare(
    first: tuple[Array, Array], second: tuple[Array, Array], wins: Array, covariance: Array
) -> tuple[Array, Array, Array]:
    """Return gamma, its mean bias and its gradient, given what `centre` returns for each group."""
    (p1, d1), (p0, d0) = first, second
    gamma = np.sum(p1 @ wins * p0, axis=1)
    # What each class of each group adds to gamma, beyond its share.
    excess1, excess0 = p1 * (p0 @ wins.T - gamma[:, None]), p0 * (p1 @ wins - gamma[:, None])
    gradients = (excess1[:, None] @ d1 + excess0[:, None] @ d0)[:, 0]
    spread1, spread0 = d1 @ covariance, d0 @ covariance
    within = np.einsum("nj,njt,njt->n", excess1, spread1, d1)
    within += np.einsum("nj,njt,njt->n", excess0, spread0, d0)
    between = np.einsum("nj,njl,nl->n", p1, wins * (spread1 @ d0.transpose(0, 2, 1)), p0)
    return gamma, within / 2 + between, gradients


def _subtract_bias(gamma: Array, bias: Array) -> Array:
    gamma = gamma.clip(1e-15, 1 - 1e-15)
    is_outside = np.abs(gamma - bias - 0.5) >= 0.5
    if is_outside.any():
        warn(
            f"Subtracting the bias would put {is_outside.sum()} estimates out of range, so theirs "
            "was subtracted on the logit scale. The data say little about these rows."
        )
    on_logits = expit(logit(gamma) - bias / (gamma * (1 - gamma)))
    return np.where(is_outside, on_logits, gamma - bias).clip(1e-15, 1 - 1e-15)


def _counterfactuals(X: Any, group: str | int, levels: Any) -> list[Any]:
    """Return two copies of X, with every row put in one group and then in the other."""
    X, position = find_column(X, group, "group")
    if levels is None:
        levels = sorted(read_column(X, position).unique().tolist())
        if len(levels) != 2:
            raise ValueError(
                f"Column {group!r} holds the values {listing(levels)}. Name the two to compare "
                "with levels=(reference, other)."
            )
    elif np.shape(levels) != (2,):
        raise ValueError(f"levels={levels!r} is not valid. Use a pair, (reference, other).")
    return [with_column(X, position, value) for value in levels]
