"""Measures of how well probabilities predict ordered levels.

In each, `ranks` holds the rows' true levels, counted from 0, and `probabilities` has a row for each
of them and a column for each level, lowest first. A measure that does not exist is NaN.
"""

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.recalibration import recalibrate

MEASURES = [
    "concordance",
    "calibration_slope",
    "calibration_intercept",
    "ranked_probability_score",
    "log_loss",
]
# Equal rows can get predictions that differ by rounding, and must still count as tied.
_TIED = 1e-12


def measure_performance(ranks: Array, probabilities: Array, weights: Array) -> Array:
    """Return the `MEASURES`, for the rows of positive weight."""
    is_used = weights > 0
    ranks, probabilities = ranks[is_used], probabilities[is_used]
    weights = weights[is_used] / weights[is_used].mean()
    with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
        losses = -np.log(probabilities[np.arange(len(ranks)), ranks])
        return np.array(
            [
                concordance(ranks, probabilities, weights),
                *calibration(ranks, probabilities, weights),
                np.average(ranked_probability_errors(ranks, probabilities), weights=weights),
                np.average(losses, weights=weights),
            ]
        )


def ranked_probability_errors(ranks: Array, probabilities: Array) -> Array:
    """Return each row's mean squared error of its cumulative probabilities."""
    cumulative = probabilities.cumsum(axis=1)[:, :-1]
    errors = cumulative - (ranks[:, None] <= np.arange(cumulative.shape[1]))
    return np.square(errors).mean(axis=1)


def probabilities_of_reaching(probabilities: Array) -> Array:
    """Return, for each level but the lowest, the probability of that level or a higher one."""
    return probabilities[:, :0:-1].cumsum(axis=1)[:, ::-1]


def label_ties(scores: Array) -> Array:
    """Number the distinct scores from the lowest, and return each row's number."""
    order, labels = scores.argsort(), np.zeros(len(scores), dtype=np.intp)
    labels[order[1:]] = np.cumsum(np.diff(scores[order]) > _TIED * scores[order[1:]])
    return labels


def concordance(ranks: Array, probabilities: Array, weights: Array) -> float:
    """Return the share of the pairs of different levels that the expected level puts in order.

    A tie counts as half. For two levels, this is the area under the ROC curve.
    """
    places = label_ties(probabilities @ np.arange(probabilities.shape[1]))
    counts = np.zeros((places.max() + 1, probabilities.shape[1]))
    np.add.at(counts, (places, ranks), weights)
    of_lower_levels = counts.cumsum(axis=1) - counts
    ranked_below = of_lower_levels.cumsum(axis=0) - of_lower_levels / 2
    return np.sum(counts * ranked_below) / (counts.sum(axis=0) @ of_lower_levels.sum(axis=0))


def calibration(ranks: Array, probabilities: Array, weights: Array) -> tuple[float, float]:
    """Return the slope and the intercept with which the predicted log odds fit the levels best.

    The log odds of all the thresholds share the slope. Each has its own intercept, and that of the
    middle threshold is returned. For calibrated probabilities of any form, the true values are 1
    and 0.
    """
    # A level that does not occur, or has no probability, is merged with a neighbour.
    n_levels = probabilities.shape[1]
    kept = np.flatnonzero((np.bincount(ranks, minlength=n_levels) > 0) & probabilities.any(axis=0))
    if len(kept) < 2:
        return np.nan, np.nan
    cuts = kept[1:] - 1
    middle = np.abs(cuts - (n_levels - 2) // 2).argmin()
    floored = np.maximum(probabilities, np.finfo(float).tiny)
    logits = np.log(floored.cumsum(axis=1)[:, :-1] / probabilities_of_reaching(floored))
    if (found := recalibrate(logits[:, cuts], cuts.searchsorted(ranks), weights)) is None:
        return np.nan, np.nan
    intercepts, slope = found
    return slope, -intercepts[middle]  # The sign makes it a shift of the odds of higher levels.
