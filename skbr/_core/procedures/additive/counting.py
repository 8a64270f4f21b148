"""Decide how many independent observations the rows and their weights stand for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Data, Observations, gather
from skbr._core.procedures.held_out import whole_or_one
from skbr._core.procedures.ridge.duplicate_rows import (
    is_table_of_counts,
    may_hold_copies,
    merge_copies,
)

# Equal rows count as copies only if the columns could form this many times more distinct rows.
_LEAST_VARIETY = 20
# However large its weight, a typical row counts as at most this many observations.
_MOST_PER_ROW = 4

# Returns how many observations each row is.
Repeats = Callable[[Observations], Array]


def find_observations(data: Data, class_weights: Array, is_factor: Array) -> tuple[Data, Repeats]:
    """Return the rows with any copies merged, and a function that counts their observations.

    A whole sample weight usually counts observations, and any other only says how much a row
    matters. There are two exceptions. In a table of counts, fractions count too. And copies, as
    from a bootstrap or whole survey weights, are one observation however many there are.
    """
    weights = partial(_sample_weights, class_weights)
    if may_hold_copies(data):
        keys = gather(data.map(_hash_rows))
        if is_table_of_counts(keys.X[:, 0], keys.codes, weights(keys)):
            return data, weights
        if (merged := merge_copies(keys, class_weights)) is not None:
            distinct = gather(gather(data)._replace(weights=merged))
            if _could_vary_more(distinct.X, is_factor):
                return distinct, lambda part: np.ones(len(part.codes))
    return data, lambda part: whole_or_one(weights(part))


def _sample_weights(class_weights: Array, part: Observations) -> Array:
    return part.weights / class_weights[part.codes]


def _hash_rows(part: Observations) -> Observations:
    """Replace each row by one number, whatever the units of its columns and its missing values."""
    keys = np.zeros(len(part.codes), dtype=np.uint64)
    for column in part.X.T:
        # Adding 0 turns -0.0 into 0.0. Infinity is free to stand for the many kinds of NaN.
        keys ^= np.where(np.isnan(column), np.inf, column + 0.0).view(np.uint64)
        keys ^= keys >> np.uint64(32)
        keys *= np.uint64(0x9E3779B97F4A7C15)
    return part._replace(X=(keys >> np.uint64(11)).astype(float)[:, None])


def _could_vary_more(X: Array, is_factor: Array) -> bool:
    """Tell whether the columns could form many more distinct rows than those of X.

    If so, repeated rows are unlikely to be a coincidence. If not, equal rows that always agree only
    show that the columns determine the label. The sum of the columns' entropies is the logarithm of
    the number of rows that they could form.
    """
    entropy = 0.0
    for column, has_levels in zip(X.T, is_factor, strict=True):
        shares = np.unique(column, return_counts=True)[1] / len(column)
        # Skip a factor such as an ID, which would make any rows look varied.
        if not (has_levels and 2 * len(shares) > len(column)):
            entropy -= shares.dot(np.log(shares))
    return bool(entropy > np.log(_LEAST_VARIETY * len(X)) + 1e-9)


def observation_weight(data: Data, n_levels: int, repeats: Repeats) -> float:
    """Return the weight that is worth one observation, which is 1 if all weights are counts.

    Dividing by it makes the variance of the weighted sum of the levels match its information.
    """

    def sums(part: Observations) -> Array:
        part = part._replace(X=part.codes).take(part.weights > 0)
        powers = part.weights, part.weights**2 / repeats(part)
        return np.array([np.bincount(part.codes, each, n_levels) for each in powers])

    totals, squares = data.reduce(sums)
    levels = np.arange(n_levels)
    # The small constant matters only if a single level has any weight.
    deviations = (levels - np.average(levels, weights=totals)) ** 2 + 1e-20
    matching = squares.dot(deviations) / totals.dot(deviations)
    # If a common level has huge weights, that would count each of its rows as thousands.
    return float(max(matching, squares.sum() / totals.sum() / _MOST_PER_ROW))
