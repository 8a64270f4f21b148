"""Approximate leave-one-out: how a fit would change without a row, found without refitting."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_if_small
from skbr._core.design.observations import Observations
from skbr._core.design.rows import Block, row_slices
from skbr._core.design.structure import Structure
from skbr._core.families.family import Family, Fitted
from skbr._core.procedures.equations import RowEquations
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.separation import UndecidedError, find_separation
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
    n_rows, n_predictors, _ = covariances.shape
    scores = fitted.score()
    if term:
        scores = scores + term(_pair_products(family) @ covariances.reshape(n_rows, -1).T)
    hats = pair_matrices(family, fitted.information() * shares) @ covariances
    rest = (1 + damping) * np.eye(n_predictors) - hats
    return np.linalg.solve(rest, (scores * shares).T[:, :, None]), np.einsum("njj->n", hats)


def pair_matrices(family: Family, weights: Array) -> Array:
    """Turn the weights of the family's pairs, (n_pairs, n_rows), into a matrix for each row."""
    n_predictors = family.n_categories - 1
    return (_pair_products(family).T @ weights).T.reshape(-1, n_predictors, n_predictors)


@lru_cache(maxsize=8)
def _pair_products(family: Family) -> Matrix:
    """Return ``(outer(u, v) + outer(v, u)) / 2`` for each pair, flattened into a row."""
    u, v = family.pairs
    ones = np.ones((1, u.shape[1]))
    forward, backward = (
        sparse.kron(left, ones, "csr").multiply(sparse.kron(ones, right, "csr"))
        for left, right in ((u, v), (v, u))
    )
    return dense_if_small(sparse.csr_array((forward + backward) / 2))


def find_rows_that_prevent_separation(
    structure: Structure, data: Observations, params: Array, scores: Array
) -> Array:
    """Return a mask of the rows without which some maximum likelihood estimate is infinite.

    `params` is the maximum likelihood fit. `scores` holds each row's score there, in any
    coordinates, with shape (n_rows, n_axes). A row is also marked if the search is undecided.

    Along a direction that separates the other rows, none of their scores is negative, so no sum of
    those with positive weights is 0. With H the hat matrix of the scores, the weights
    ``1 + H[i] / (1 - H[i, i])`` do make them sum to 0. That clears nearly every row i, and linear
    programs decide the rest.
    """
    sizes, axes = np.linalg.eigh(scores.T @ scores)
    is_kept = sizes > 1e-14 * sizes.max()
    whitened = scores @ (axes[:, is_kept] / np.sqrt(sizes[is_kept]))
    leverages = np.einsum("nr,nr->n", whitened, whitened)
    is_needed = np.zeros(len(scores), dtype=bool)
    # No weight can be 0 unless the leverage is a half. Both margins allow for the fit's tolerance.
    for row in np.flatnonzero(leverages > 0.45):
        if (whitened @ whitened[row]).min() > 0.9 * (leverages[row] - 1):
            continue
        weights = data.weights * (np.arange(len(scores)) != row)
        problem = Problem.of(structure, data._replace(weights=weights))
        try:
            is_needed[row] = (
                find_separation(problem, problem.basis.from_params @ params) is not None
            )
        except UndecidedError:
            is_needed[row] = True
    return is_needed
