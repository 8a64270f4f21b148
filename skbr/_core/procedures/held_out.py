"""How well a fit predicts rows that it has not seen, without fitting it again."""

from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, row_slices
from skbr._core.families.family import Family, Fitted
from skbr._core.procedures.equations import RowEquations
from skbr._core.solver.point import Point

# Each row takes a matrix over the logits.
MOST_LOGITS = 30


def count_repeats(block: Block, class_weights: Array | None) -> Array:
    """Return how many observations each row is.

    A whole sample weight counts repeats of its row. Any other only says how much one row matters,
    as all do if `class_weights` is None.
    """
    if class_weights is None:
        return np.ones(len(block.totals))
    return whole_or_one(block.totals / class_weights.take(block.counts.argmax(axis=0)))


def whole_or_one(weights: Array) -> Array:
    whole = weights.round()
    return np.where(np.abs(weights - whole) < 1e-9 * whole, whole, 1)


def count_observations(block: Block, class_weights: Array | None) -> Array:
    """Return those of each category."""
    repeats = count_repeats(block, class_weights)
    return np.bincount(block.counts.argmax(axis=0), repeats, len(block.counts))


def leave_one_out(
    equations: RowEquations, point: Point, class_weights: Array | None, damping: float = 1e-9
) -> Array:
    """Return the log-likelihood of each category's observations, each under the fit without it.

    That fit is taken to be one scoring step away (Rad and Maleki, 2020). `damping` bounds the
    step of a row that alone fixes a parameter, which is infinite without a ridge.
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
    """Return the score that the other rows must make up for a share of each row, and its leverage.

    `covariances` are those of each row's predictors, of shape (n_rows, n_predictors, n_predictors).
    Without the row, its predictors fall by ``covariances @ score``. `term` gives the row's
    adjustment from the covariances of its pairs.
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
