"""Approximate leave-one-out: how a fit would change without a row, found without refitting."""

from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, row_slices
from skbr._core.families.family import Family, Fitted
from skbr._core.procedures.equations import RowEquations
from skbr._core.solver.point import Point

# Leave-one-out needs a matrix of n_logits squared for each row, so it is not used with more.
MOST_LOGITS = 30


def count_repeats(block: Block, class_weights: Array | None) -> Array:
    """Return how many observations each row stands for.

    A whole-number sample weight counts repeats of its row. A row with any other weight is one
    observation, and so is every row if `class_weights` is None.
    """
    if class_weights is None:
        return np.ones(len(block.totals))
    return whole_or_one(block.totals / class_weights.take(block.counts.argmax(axis=0)))


def whole_or_one(weights: Array) -> Array:
    """Keep the weights that are whole numbers, and replace the others by 1."""
    whole = weights.round()
    return np.where(np.abs(weights - whole) < 1e-9 * whole, whole, 1)


def count_observations(block: Block, class_weights: Array | None) -> Array:
    """Return the number of observations in each category."""
    repeats = count_repeats(block, class_weights)
    return np.bincount(block.counts.argmax(axis=0), repeats, len(block.counts))


def leave_one_out(
    equations: RowEquations, point: Point, class_weights: Array | None, damping: float = 1e-9
) -> Array:
    """Return the leave-one-out log-likelihood of each category, of shape (n_categories,).

    The fit without an observation is taken to be one scoring step away (Rad and Maleki, 2020).
    `damping` bounds the step of a row that alone determines a parameter, which would be infinite
    without a ridge.
    """
    layout, family = equations.layout, equations.layout.family
    coefficients = layout.coefficients(point.theta)
    axes = layout.coefficients(point.covariance_factor.T).transpose(0, 2, 1)
    n_predictors, n_axes, n_columns = axes.shape

    def sums(block: Block) -> Array:
        n_rows, predictors = len(block.totals), layout.predictors(block, coefficients)
        covariances = np.zeros((n_rows, n_predictors, n_predictors))
        for some in row_slices(n_axes, n_predictors * n_rows, least=32):
            loadings = block.features.predict(axes[:, some].reshape(-1, n_columns))
            loadings = loadings.reshape(n_predictors, -1, n_rows)
            covariances += np.einsum("jtn,ktn->njk", loadings, loadings)
        fitted = family.fit(predictors, block.counts, block.totals)
        shares = 1 / count_repeats(block, class_weights)
        steps = covariances @ deletions(family, fitted, covariances, shares, damping)[0]
        logs = family.log_probabilities(predictors - steps[:, :, 0].T)
        codes = block.counts.argmax(axis=0)
        return np.bincount(codes, block.totals * logs[codes, np.arange(n_rows)], len(logs))

    return equations.blocks.reduce(sums)


def deletions(
    family: Family,
    fitted: Fitted,
    covariances: Array,
    shares: Any,
    damping: float,
    term: Any = None,
) -> tuple[Array, Array]:
    """Return the one-step effect of deleting each row, and each row's leverage.

    Parameters
    ----------
    family : Family
    fitted : Fitted
        The rows at the fit.
    covariances : ndarray of shape (n_rows, n_predictors, n_predictors)
        The covariance V of each row's predictors.
    shares : float or ndarray of shape (n_rows,)
        The share of each row's weight that is deleted.
    damping : float
        Keeps the result finite for a row with a leverage of 1.
    term : callable, default=None
        Gives the rows' adjustment to the score, from the covariances of their pairs.

    Returns
    -------
    scores : ndarray of shape (n_rows, n_predictors, 1)
        ``inv(1 - W @ V) @ s``, for the deleted score s and information W. Without the row, its
        predictors fall by V times this.
    leverages : ndarray of shape (n_rows,)
        The trace of ``W @ V``.
    """
    u, v = (side.toarray() for side in family.pairs)
    products = u[:, :, None] * v[:, None]
    products = (products + products.transpose(0, 2, 1)).reshape(len(u), -1) / 2
    scores = fitted.score()
    if term:
        scores = scores + term(products.dot(covariances.reshape(len(covariances), -1).T))
    informations = (fitted.information() * shares).T.dot(products).reshape(covariances.shape)
    hats = informations @ covariances
    rest = (1 + damping) * np.eye(u.shape[1]) - hats
    return np.linalg.solve(rest, (scores * shares).T[:, :, None]), np.einsum("njj->n", hats)
