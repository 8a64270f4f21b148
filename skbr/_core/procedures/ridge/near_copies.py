"""Detect rows that are near copies of others, as repeated visits and oversamplers make them.

A row that is held out is predicted by its near copies, which favours too weak a ridge. That takes
a model flexible enough to learn single rows, so near copies matter only if the features vary in
many directions, and the distinct rows are few for so many.
"""

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_floats
from skbr._core.design.observations import Data, Observations, gather
from skbr._core.design.sparsity import as_csr, centre_large_means
from skbr._core.procedures.ridge.duplicate_rows import fingerprints

# Only this many rows, the probes, are compared with all the others.
_N_PROBES = 64
# A near copy is nearer than this share of the distance to any row of another class, and of the
# median distance within the class. The second condition keeps well separated classes from counting.
_NEAR = 0.5
_LEAST_SHARE = 0.35  # At least this share of the probes must have a near copy.
_FEWEST_DIMENSIONS = 10
_MOST_ROWS_PER_DIMENSION = 10
_FEWEST_ROWS = 20
# Larger data are sampled. Small sets of copies then go unseen, but large ones do not.
_MOST_ROWS, _MOST_VALUES = 5000, 2_000_000


def has_near_copies(data: Data) -> bool:
    """Tell whether near copies would mislead the choice of a penalty by held-out rows.

    The features must be on the scale on which they are penalised. Rows of weight 0 are ignored, and
    exact copies count as one row.
    """
    X, codes = _distinct_rows(_sample(data))
    if len(codes) < _FEWEST_ROWS or X.shape[1] < _FEWEST_DIMENSIONS:
        return False
    probes = np.linspace(0, len(codes) - 1, min(_N_PROBES, len(codes))).round().astype(int)
    squares = _squared_distances(X, probes)
    n_copies = _count_near_copies(squares, codes[probes], codes)
    n_distinct = len(codes) * np.mean(1 / (1 + n_copies))
    fewest_dimensions = max(_FEWEST_DIMENSIONS, n_distinct / _MOST_ROWS_PER_DIMENSION)
    if np.mean(n_copies > 0) < _LEAST_SHARE:
        return False
    return bool(_effective_dimension(squares[:, probes]) >= fewest_dimensions)


def _sample(data: Data) -> Observations:
    """Bring a bounded number of the rows that have weight into memory."""
    n_rows, n_values = data.reduce(lambda part: (len(part.codes), part.X.size))
    share = min(_MOST_ROWS / n_rows, _MOST_VALUES / max(n_values, 1))
    if share >= 1:
        return gather(data)

    def choose(part: Observations) -> Observations:
        # A row's own values decide whether it is taken, so that the order of the rows does not.
        bits = (fingerprints(part.X) + 0.0).view(np.uint64)
        for _ in range(2):
            bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        is_taken = (bits / 2.0**64 < share) & (part.weights > 0)
        # A common row brings all its exact copies, of which one for each class is enough.
        taken = np.flatnonzero(is_taken)
        firsts = np.unique(bits[taken] + part.codes[taken].astype(np.uint64), return_index=True)[1]
        return part.take(taken[firsts])

    return gather(data.map(choose))


def _distinct_rows(rows: Observations) -> tuple[Matrix, Array]:
    """Drop exact copies, and sort the rest so that their original order does not matter."""
    keys = fingerprints(rows.X)
    order = np.lexsort([keys, rows.codes])
    is_new = (np.diff(keys[order], prepend=np.nan) != 0) | (
        np.diff(rows.codes[order], prepend=0) != 0
    )
    return rows.X[order[is_new]].astype(np.float64), rows.codes[order[is_new]]


def _squared_distances(X: Matrix, probes: Array) -> Array:
    """Return the squared distance from each probe to each row, of shape (n_probes, n_rows)."""
    if sparse.issparse(X):
        X = centre_large_means(as_csr(X), np.ones(X.shape[0]))[0]
        lengths = np.ravel(X.multiply(X).sum(axis=1))
    else:
        X = X - X.mean(axis=0)  # Next to a large mean, small distances would be lost in rounding.
        lengths = np.einsum("nf,nf->n", X, X)
    return lengths[probes, None] + lengths - 2 * dense_floats(X[probes] @ X.T)


def _count_near_copies(squares: Array, probe_codes: Array, codes: Array) -> Array:
    """Return the number of near copies of each probe, given its squared distances to the rows."""
    counts = np.zeros(len(squares))
    for code in np.unique(probe_codes):
        own, is_same = squares[probe_codes == code], codes == code
        other_class = own[:, ~is_same].min(axis=1, initial=np.inf)
        radius = _NEAR**2 * np.minimum(other_class, np.median(own[:, is_same], axis=1))
        # Each probe finds itself too.
        counts[probe_codes == code] = (own[:, is_same] < radius[:, None]).sum(axis=1) - 1
    return np.maximum(counts, 0)


def _effective_dimension(squares: Array) -> float:
    """Estimate ``trace(S)**2 / trace(S @ S)`` for the covariance S, from squared distances.

    That is the number of features if they are uncorrelated and vary alike, and otherwise fewer.
    """
    products = squares - squares.mean(axis=0)
    products -= products.mean(axis=1, keepdims=True)  # They are now -2 times the centred products.
    # Sampling adds about 1 / (n_rows - 1) to the inverse. Outlying rows add more, so that features
    # with heavy tails count for few dimensions.
    inverse = np.square(products / products.trace()).sum() - 1 / (len(squares) - 1)
    return 1 / inverse if inverse > 0 else np.inf
