"""Warn of an order of levels that the data contradict."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.estimation import Estimate
from skbr._core.procedures.held_out import count_repeats
from skbr._core.procedures.ridge.moments import find_moments
from skbr._fit.solving import fitted_probabilities
from skbr._fit.specification import Specification, category_weights
from skbr._text import Note, listing

# An inversion of two levels matters from this many standard deviations of the rows' scores.
_LEAST_INVERSION = 0.2
_FALSE_ALARMS = 0.002
_ENOUGH_ROWS = 20_000

# Returns a score for each row that should rise with its level, and any fitted probabilities.
Score = Callable[[Block], tuple[Array, Array]]


def contradicted_order(
    spec: Specification, result: Estimate, rows: Rows[Block], n_rows: int
) -> list[Note]:
    """Warn if the rows of a level plainly lie below those of a lower one, against the model."""
    structure, order, members = result.structure, spec["order"], spec["members"]
    if order is None or len(members) < 3:
        return []
    ranks, stride = order.argsort()[members], n_rows // _ENOUGH_ROWS + 1
    if stride > 1:
        rows = rows.map(lambda block: block.take(slice(None, None, stride)))
    weights = category_weights(spec)
    limit = -ndtri(2 * _FALSE_ALARMS / len(ranks) / (len(ranks) - 1))
    with np.errstate(all="ignore"):
        z = _inversions(rows, weights, partial(_fitted_scores, result, ranks))
        # A wide fit puts its own rows in any order that it is given.
        is_wide = structure.parallel.all() and 10 * structure.n_params > n_rows >= 100
        if is_wide and rows.first(lambda block: block.offset is None):
            # Each pair of rows enters this score twice, which can double the variance.
            z = np.maximum(z, _inversions(rows, weights, _held_out_scores(rows, ranks)) / 2**0.5)
    z = np.where(ranks[:, None] < ranks, z, 0)
    if not z.max() > limit:
        return []
    pair = np.unravel_index(z.argmax(), z.shape)
    lower, higher = (listing(spec["classes"][members[[index]]]) for index in pair)
    return [
        Note(
            f"The data contradict the order {listing(spec['classes'][order], 20, ' < ')}: the "
            f"features put the rows of level {lower} above those of level {higher}. "
            "cross_val_predict, CalibratedClassifierCV and the voting, stacking and bagging "
            "ensembles recode labels in sorted order, which loses a declared one: pass y as "
            "integer codes, 0 for the lowest level. If the order is right, the model does not "
            "suit the data: try splines, or BiasReducedLogisticRegression, which assumes no order."
        )
    ]


def _inversions(rows: Rows[Block], class_weights: Array, score: Score) -> Array:
    """Return z for the rows of each level scoring above those of each other, or else 0."""

    def sums(block: Block) -> tuple[Array, Array, Array]:
        scores, probabilities = score(block)
        powers = np.array([block.totals, block.totals * scores, block.totals * scores * scores])
        is_in = block.counts > 0
        squares = is_in.dot(block.totals**2 / count_repeats(block, class_weights))
        return powers.dot(is_in.T), powers[:2].dot(probabilities.T), squares

    (totals, firsts, seconds), (masses, moments), squares = rows.reduce(sums)
    means, expected, shares = firsts / totals, moments / masses, squares / totals**2
    variance = seconds.sum() / totals.sum() - (firsts.sum() / totals.sum()) ** 2
    inversions = (means[:, None] - means) / np.sqrt(max(variance, 1e-12))
    is_foreseen = expected[:, None] > expected
    is_plain = ~is_foreseen & (inversions > _LEAST_INVERSION)
    return np.where(is_plain, inversions / np.sqrt(shares[:, None] + shares), 0)


def _fitted_scores(result: Estimate, ranks: Array, block: Block) -> tuple[Array, Array]:
    """Score each row by its expected level."""
    probabilities = fitted_probabilities(result, block)
    return ranks.dot(probabilities), probabilities


def _held_out_scores(rows: Rows[Block], ranks: Array) -> Score:
    """Score each row along the covariance of the features with the levels of the other rows."""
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
