"""Approximate leave-one-out: how a fit would change without a row, found without refitting."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_if_small
from skbr._core.design.rows import Block, row_slices
from skbr._core.families.family import Family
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
        # Deleting the score s and the information W lowers a row's predictors, whose covariance is
        # V, by V @ inv(1 - W @ V) @ s.
        hats = pair_matrices(family, fitted.information() * shares) @ covariances
        rest = (1 + damping) * np.eye(n_predictors) - hats
        steps = covariances @ np.linalg.solve(rest, (fitted.score() * shares).T[:, :, None])
        logs = family.log_probabilities(predictors - steps[:, :, 0].T)
        codes = block.counts.argmax(axis=0)
        return np.bincount(codes, block.totals * logs[codes, np.arange(n_rows)], len(logs))

    return equations.blocks.reduce(sums)


def pair_matrices(family: Family, weights: Array) -> Array:
    """Turn the weights of the family's pairs, (n_pairs, n_rows), into a matrix for each row."""
    n_predictors = family.n_categories - 1
    return (pair_products(family).T @ weights).T.reshape(-1, n_predictors, n_predictors)


@lru_cache(maxsize=8)
def pair_products(family: Family) -> Matrix:
    """Return ``(outer(u, v) + outer(v, u)) / 2`` for each pair, flattened into a row."""
    u, v = family.pairs
    ones = np.ones((1, u.shape[1]))
    forward, backward = (
        sparse.kron(left, ones, "csr").multiply(sparse.kron(ones, right, "csr"))
        for left, right in ((u, v), (v, u))
    )
    return dense_if_small(sparse.csr_array((forward + backward) / 2))
