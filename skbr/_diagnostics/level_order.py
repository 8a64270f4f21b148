"""Find an order of the levels of y that the data contradict."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.held_out import count_repeats
from skbr._core.procedures.ridge.moments import find_moments
from skbr._fit.solving import FinishedFit, fitted_probabilities
from skbr._fit.specification import category_weights
from skbr._notes import Names, Note, NoteKind


def _advise_on_order(names: Names, levels: list[Any], is_parallel: bool, **_: Any) -> str:
    linear = "AdjacentCategoriesClassifier(parallel=False)" if is_parallel else "splines"
    cause = "the slopes are far from parallel" if is_parallel else "the effects may be curved"
    advice = f"If the order is right, {cause}: use {linear} or AdditiveOrdinalClassifier."
    if levels != list(range(len(levels))):  # No wrapper made these labels.
        return f"{advice} If it is wrong, give the right one in categories."
    return (
        f"{advice} If your own labels are not these numbers, cross_val_predict or an ensemble has "
        "recoded them in sorted order: pass y as integer codes, 0 for the lowest level."
    )


CONTRADICTED_ORDER = NoteKind(
    "contradicted_order",
    "The data contradict the order {levels:order}: the features put the rows of level {lower!r} "
    "above those of level {higher!r}.",
    _advise_on_order,
)

# Two levels are out of order only if their mean scores are reversed by this many standard
# deviations, however significant a smaller reversal is.
_LEAST_REVERSAL = 0.2
_FALSE_ALARM_RATE = 0.002
_ENOUGH_ROWS = 20_000

# Gives each row of a block a score that should rise with its level. It also returns the fitted
# probabilities, or zeros if the score does not come from the fit.
Scorer = Callable[[Block], tuple[Array, Array]]


def check_level_order(fit: FinishedFit) -> Iterator[Note]:
    """Check that the rows of each level do not score plainly above those of a higher level."""
    spec, structure, n_rows = fit.spec, fit.result.structure, fit.dataset.n_rows
    order, members, rows = spec["order"], spec["members"], fit.rows
    if order is None or len(members) < 3:
        return
    ranks, stride = order.argsort()[members], n_rows // _ENOUGH_ROWS + 1
    if stride > 1:
        rows = rows.map(lambda block: block.take(slice(None, None, stride)))
    weights = category_weights(spec)
    with np.errstate(all="ignore"):
        z = _test_reversals(rows, weights, partial(_score_by_expected_level, fit, ranks))
        # With many features, the fit can put its training rows in any order that it is given, so
        # a score that leaves each row out is tried as well.
        is_wide = structure.parallel.all() and 10 * structure.n_params > n_rows >= 100
        if is_wide and rows.first(lambda block: block.offset is None):
            # Each pair of rows enters this score twice, which can double its variance.
            held_out = _test_reversals(rows, weights, _make_held_out_scorer(rows, ranks))
            z = np.maximum(z, held_out / 2**0.5)
    z = np.where(ranks[:, None] < ranks, z, 0)
    n_pairs = len(ranks) * (len(ranks) - 1) / 2
    if z.max() > -ndtri(_FALSE_ALARM_RATE / n_pairs):
        pair = list(np.unravel_index(z.argmax(), z.shape))
        lower, higher = spec["classes"][members[pair]].tolist()
        levels, is_parallel = spec["classes"][order], structure.parallel.any()
        yield CONTRADICTED_ORDER(levels=levels, lower=lower, higher=higher, is_parallel=is_parallel)


def _test_reversals(rows: Rows[Block], class_weights: Array, score: Scorer) -> Array:
    """Return, for each pair of levels, a z statistic for the first scoring above the second.

    It is 0 where the difference is small, or where the fitted model itself expects it.
    """

    def sum_by_level(block: Block) -> tuple[Array, Array, Array]:
        scores, probabilities = score(block)
        powers = np.array([block.totals, block.totals * scores, block.totals * scores * scores])
        has_level = block.counts > 0
        squares = has_level.dot(block.totals**2 / count_repeats(block, class_weights))
        return powers.dot(has_level.T), powers[:2].dot(probabilities.T), squares

    (totals, sums, sums_of_squares), fitted_sums, squared_weights = rows.reduce(sum_by_level)
    means, expected_means = sums / totals, fitted_sums[1] / fitted_sums[0]
    inverse_sizes = squared_weights / totals**2
    variance = sums_of_squares.sum() / totals.sum() - (sums.sum() / totals.sum()) ** 2
    gaps = (means[:, None] - means) / np.sqrt(max(variance, 1e-12))
    is_reversed = ~(expected_means[:, None] > expected_means) & (gaps > _LEAST_REVERSAL)
    return np.where(is_reversed, gaps / np.sqrt(inverse_sizes[:, None] + inverse_sizes), 0)


def _score_by_expected_level(fit: FinishedFit, ranks: Array, block: Block) -> tuple[Array, Array]:
    probabilities = fitted_probabilities(fit, block)
    return ranks.dot(probabilities), probabilities


def _make_held_out_scorer(rows: Rows[Block], ranks: Array) -> Scorer:
    """Score each row by its projection on the covariance of X and y among all the other rows."""
    totals, means, _ = find_moments(rows, has_intercept=True)
    centred = ranks - ranks.dot(totals) / totals.sum()
    direction = rows.reduce(lambda block: centred.dot(block.counts) @ block.features)

    def score(block: Block) -> tuple[Array, Array]:
        X = block.features.astype(np.float64)
        squares = np.ravel((X.multiply(X) if sparse.issparse(X) else X * X).sum(axis=1))
        squares += means.dot(means) - 2 * (X @ means)
        scores = X @ direction - means.dot(direction) - centred.dot(block.counts) * squares
        return scores, np.zeros_like(block.counts)

    return score
