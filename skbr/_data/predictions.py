"""Read true labels and their predictions, and put both in the order of the levels."""

from typing import Any

import numpy as np
from sklearn.utils import check_array, check_consistent_length

from skbr._core.arrays import Array
from skbr._data.classes import (
    Tally,
    check_discrete,
    check_levels,
    find_label,
    known_order,
    positions,
    read_labels,
)
from skbr._data.containers import column_names
from skbr._data.level_order import declared_order
from skbr._text import listing


def read_probabilities(y_true: Any, y_proba: Any, categories: Any) -> tuple[Array, Array, Array]:
    """Return the levels, lowest first, each label's rank, and the probabilities in that order."""
    levels, (ranks,) = read_ranks(categories, y_true)
    probabilities = check_array(y_proba, dtype=np.float64, ensure_2d=False, input_name="y_proba")
    if probabilities.ndim == 1:
        if len(levels) > 2:
            raise ValueError(
                f"y_proba is a vector, which describes two levels, but the levels are "
                f"{listing(levels)}. Pass a column for each, as predict_proba returns them."
            )
        probabilities = np.column_stack([1 - probabilities, probabilities])
    check_consistent_length(ranks, probabilities)
    if probabilities.shape[1] != len(levels) or len(levels) < 2:
        raise ValueError(
            f"y_proba has {probabilities.shape[1]} columns, but the levels are {listing(levels)}. "
            "Give all the levels, lowest first, as categories=[...]."
        )
    if probabilities.min() < 0 or not np.allclose(probabilities.sum(axis=1), 1, atol=1e-3):
        raise ValueError(
            "Each row of y_proba must be probabilities that sum to 1. Use predict_proba."
        )
    return levels, ranks, probabilities[:, _find_columns(y_proba, levels)]


def _find_columns(y_proba: Any, levels: Array) -> Array:
    """Return the column of each level: the one with its name, or else its place when sorted."""
    in_sorted_order, names = levels.argsort().argsort(), column_names(y_proba)
    if names is None or names == list(range(len(levels))):  # pandas' default names mean nothing.
        return in_sorted_order
    # Some data frames allow only text as names.
    texts = np.array(list(map(str, levels)), dtype=object)
    found = np.array([max(find_label(name, levels), find_label(name, texts)) for name in names])
    if sorted(found) == list(range(len(levels))):
        return found.argsort()
    if ((found >= 0) & (found != levels.argsort())).any():
        raise ValueError(
            f"The columns of y_proba, {listing(names)}, name only some of the levels "
            f"{listing(levels)}, and are not in their sorted order. Name each after its level."
        )
    return in_sorted_order


def read_ranks(categories: Any, *responses: Any) -> tuple[Array, list[Array]]:
    """Return the levels, lowest first, and each response as indices into them."""
    read = [read_labels(response) for response in responses]
    labels = np.unique(np.concatenate([distinct for distinct, _ in read]))
    tally = Tally(labels, np.ones(len(labels)), declared_order(responses[0]))
    if categories is not None or tally.declared is not None:
        levels = check_levels(tally.declared if categories is None else categories, tally)
    else:
        levels = sort_into_levels(tally, "Pass categories=[...], lowest first.")
    return levels, [positions(distinct, levels)[codes] for distinct, codes in read]


def sort_into_levels(tally: Tally, advice: str) -> Array:
    """Return the labels, lowest first, or raise an error with `advice` if the order is unknown."""
    if tally.declared is None:
        check_discrete(tally.labels)
    order = known_order(tally)
    if order is None:
        raise ValueError(f"The order of the levels {listing(tally.labels)} is not known. {advice}")
    found = positions(np.array(order, dtype=object), tally.labels)
    return tally.labels[found[found >= 0]]
