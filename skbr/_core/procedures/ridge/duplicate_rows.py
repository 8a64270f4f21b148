"""Distinguish repeated rows that are copies from those that are independent observations.

A bootstrap, an oversampler or whole-number survey weights make copies. A copy that is held out is
predicted by its twin, which would favour no ridge at all. Copies can be recognised because they
always agree on the label, which independent rows with the same features do not.
"""

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix
from skbr._core.design.observations import Data, Observations, count_groups
from skbr._core.procedures.held_out import whole_or_one

_FEWEST_DISTINCT_ROWS = 10
# Repeated rows are taken for copies if at most this share of them have more than one label.
_MOST_DISAGREEMENT = 0.1
# Copies are sought in memory, so larger data are not checked.
_MOST_MERGED_ROWS, _MOST_MERGED_VALUES = 1_000_000, 100_000_000


def may_hold_copies(data: Data) -> bool:
    """Tell whether to look for copies. Groups already say which rows belong together."""
    n_rows, n_values = data.reduce(lambda part: (np.count_nonzero(part.weights), part.X.size))
    is_small = n_rows <= _MOST_MERGED_ROWS and n_values <= _MOST_MERGED_VALUES
    return bool(is_small) and count_groups(data) < 2


def merge_copies(data: Data, class_weights: Array) -> Array | None:
    """Return weights in which the first of each set of copies has the weight of the whole set.

    There is one for each row of positive weight. The result is None if there are no copies.
    """
    keys, codes, weights = map(np.concatenate, zip(*data.reduce(_describe), strict=True))
    row_ids = np.unique(keys, return_inverse=True)[1]
    n_repeated = (np.bincount(row_ids, whole_or_one(weights / class_weights[codes])) > 1).sum()
    if not n_repeated or row_ids.max() + 1 < _FEWEST_DISTINCT_ROWS:
        return None
    _, firsts, cells = np.unique(row_ids * len(class_weights) + codes, True, True)
    if (np.bincount(row_ids[firsts]) > 1).sum() > _MOST_DISAGREEMENT * n_repeated:
        return None
    return np.bincount(firsts[cells], weights, len(weights))


def is_table_of_counts(keys: Array, codes: Array, weights: Array) -> bool:
    """Tell whether rows with these fingerprints look like a contingency table, weighted by counts.

    In such a table most rows of features recur with other labels, but never with the same one.
    """
    _, row_ids, n_labels = np.unique(keys, return_inverse=True, return_counts=True)
    n_cells = len(np.unique(row_ids * 256 + codes))
    is_crossed = n_cells == len(row_ids) and np.mean(n_labels[row_ids] > 1) > 0.5
    return bool(is_crossed and weights.mean() > 1)


def round_counts(data: Data, class_weights: Array) -> Array | None:
    """Return the weights of a table with its fractional counts rounded, or None for other data.

    There is one for each row of positive weight. A fractional weight is otherwise one observation,
    so a whole cell would be held out, and predicted from the cells with the other labels.
    """

    def count_fractions(part: Observations) -> int:
        counts = part.weights[part.weights > 0] / class_weights[part.codes[part.weights > 0]]
        return int(np.count_nonzero(np.abs(counts - whole_or_one(counts)) > 1e-9 * counts))

    if not data.reduce(count_fractions):
        return None
    keys, codes, weights = map(np.concatenate, zip(*data.reduce(_describe), strict=True))
    counts = weights / class_weights[codes]
    is_table = is_table_of_counts(keys, codes, counts)
    return counts.round() * class_weights[codes] if is_table else None


def fingerprints(X: Matrix) -> Array:
    """Return a hash of each row. Equal rows get the same, and others hardly ever do."""
    mixing = np.cos(np.arange(X.shape[1]) + 1.0)
    # Avoid BLAS, which could round equal rows differently.
    return X @ mixing if sparse.issparse(X) else np.einsum("nf,f->n", X, mixing)


def _describe(part: Observations) -> list[tuple[Array, Array, Array]]:
    """Return the fingerprint, category and weight of each row of positive weight."""
    is_used = part.weights > 0
    return [(fingerprints(part.X)[is_used], part.codes[is_used], part.weights[is_used])]
