"""Probabilities averaged over a normal random intercept, and their derivatives."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import row_slices
from skbr._core.design.structure import Structure
from skbr._core.families.family import Gradients, Outcomes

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
    for rows, _, weights, shifted in _place_nodes(structure, predictors, means, spreads):
        probabilities = np.exp(structure.family.log_probabilities(shifted))
        averages[:, rows] = probabilities.reshape(len(averages), -1, len(weights)) @ weights
    return averages


def averaged_gradients(
    structure: Structure,
    predictors: Array,
    means: Array | float,
    spreads: Array | float,
    outcomes: Outcomes,
) -> Gradients:
    """Return the gradients of some outcomes that are averaged as in `averaged_probabilities`.

    The intercept's standard deviation counts as one more predictor, after the others.
    """
    family, direction = structure.family, shift_direction(structure)
    values, places, width = [], [], family.n_gradient_entries(outcomes)
    for _, nodes, weights, shifted in _place_nodes(structure, predictors, means, spreads, width):
        logs = outcomes.logs(family.log_probabilities(shifted))
        each = family.log_odds_gradients(shifted, outcomes, logs).times(np.exp(logs.sum(axis=0)))
        by_predictor = weights @ each.values.reshape(-1, len(nodes), each.values[0].size)
        by_spread = (weights * nodes) @ each.along(direction).reshape(-1, len(nodes), len(outcomes))
        values.append(np.dstack([by_predictor.reshape(*by_spread.shape, -1), by_spread]))
        if each.places is not None:  # All the nodes of a row have its predictors in one order.
            last = np.full(by_spread.shape, len(direction))
            places.append(np.dstack([each.places[:: len(nodes)], last]))
    return Gradients(np.vstack(values), np.vstack(places) if places else None, len(direction) + 1)


def _place_nodes(
    structure: Structure,
    predictors: Array,
    means: Array | float,
    spreads: Array | float,
    width: int = 0,
) -> Iterator[tuple[slice, Array, Array, Array]]:
    """Yield runs of rows, with the nodes, their weights, and the predictors at each row's nodes.

    `width` is how many more numbers the caller will hold for each node. The rule is the trapezoidal
    one, whose error is about ``exp(-2 * pi * d / h)`` for a spacing h, if the probabilities have no
    complex singularity within d of the real line. That distance is at least 1 for every link, and
    pi over the largest entry of the direction for adjacent categories. So the error is below 1e-8.
    """
    direction, n_rows = shift_direction(structure), predictors.shape[1]
    means, spreads = np.broadcast_to(means, n_rows), np.broadcast_to(spreads, n_rows)
    nodes_per_unit = max(spreads.max(initial=0) * max(np.abs(direction).max(), 3.5), 2)
    n_each_side = int(np.ceil(_FURTHEST_NODE * nodes_per_unit)) * int(spreads.any())
    nodes = np.arange(-n_each_side, n_each_side + 1) / nodes_per_unit
    weights = np.exp(nodes * nodes / -2)
    weights /= weights.sum()
    for rows in row_slices(n_rows, len(nodes) * (len(direction) + 1 + width)):
        shifts = means[rows, None] + spreads[rows, None] * nodes
        shifted = predictors[:, rows, None] + direction[:, None, None] * shifts
        yield rows, nodes, weights, shifted.reshape(len(direction), -1)
