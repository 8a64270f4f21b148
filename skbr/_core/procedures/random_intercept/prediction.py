"""Probabilities averaged over a normal random intercept, and their derivatives."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import row_slices
from skbr._core.design.structure import Structure

_FURTHEST_NODE = 8.5  # In standard deviations. The normal density there is below 1e-16.


def shift_direction(structure: Structure) -> Array:
    """Return what a random intercept of 1 adds to the predictors, as an offset of 1 would."""
    return structure.sign * structure.coding.sum(axis=1)


def averaged_probabilities(
    structure: Structure, predictors: Array, means: Array | float, spreads: Array | float
) -> Array:
    """Average each row's probabilities over a normal random intercept.

    Parameters
    ----------
    structure : Structure
    predictors : ndarray of shape (n_predictors, n_rows)
        Without the random intercept.
    means, spreads : float or ndarray of shape (n_rows,)
        The mean and the standard deviation of each row's random intercept. For a new group they
        are 0 and the fit's standard deviation, and for a known one those of its posterior.

    Returns
    -------
    ndarray of shape (n_categories, n_rows)
    """
    averages = np.empty((structure.family.n_categories, predictors.shape[1]))
    for rows, _, _, terms in _terms(structure, predictors, means, spreads):
        averages[:, rows] = terms.sum(axis=2)
    return averages


def averaged_derivatives(
    structure: Structure, predictors: Array, means: Array | float, spreads: Array | float
) -> tuple[Array, Array]:
    """Return the derivatives of `averaged_probabilities`, which takes the same arguments.

    Those in the predictors have shape (n_categories, n_predictors, n_rows), and those in the
    spread (n_categories, n_rows).
    """
    family, direction = structure.family, shift_direction(structure)
    by_predictor = np.empty((family.n_categories, *predictors.shape))
    by_spread = np.empty((family.n_categories, predictors.shape[1]))
    for rows, nodes, shifted, terms in _terms(structure, predictors, means, spreads):
        gradients = family.gradients(shifted).reshape(len(terms), -1, *terms.shape[1:])
        gradients *= terms[:, None]
        by_predictor[:, :, rows] = gradients.sum(axis=3)
        by_spread[:, rows] = direction @ (gradients @ nodes)
    return by_predictor, by_spread


def _terms(
    structure: Structure, predictors: Array, means: Array | float, spreads: Array | float
) -> Iterator[tuple[slice, Array, Array, Array]]:
    """Yield runs of rows, with the nodes, the predictors at them, and the weighted probabilities.

    The last have shape (n_categories, n_rows, n_nodes). The rule is the trapezoidal one, whose
    error is about ``exp(-2 * pi * d / h)`` for a spacing h, if the probabilities have no complex
    singularity within d of the real line. That distance is at least 1 for every link, and pi over
    the largest entry of the direction for adjacent categories. So the error is below 1e-8.
    """
    direction, n_rows = shift_direction(structure), predictors.shape[1]
    means, spreads = np.broadcast_to(means, n_rows), np.broadcast_to(spreads, n_rows)
    nodes_per_unit = max(spreads.max(initial=0) * max(np.abs(direction).max(), 3.5), 2)
    n_each_side = int(np.ceil(_FURTHEST_NODE * nodes_per_unit)) * int(spreads.any())
    nodes = np.arange(-n_each_side, n_each_side + 1) / nodes_per_unit
    weights = np.exp(nodes * nodes / -2)
    weights /= weights.sum()
    for rows in row_slices(n_rows, len(nodes) * (len(direction) + 1)):
        shifts = means[rows, None] + spreads[rows, None] * nodes
        shifted = predictors[:, rows, None] + direction[:, None, None] * shifts
        shifted = shifted.reshape(len(direction), -1)
        logs = structure.family.log_probabilities(shifted)
        yield rows, nodes, shifted, np.exp(logs).reshape(-1, *shifts.shape) * weights
