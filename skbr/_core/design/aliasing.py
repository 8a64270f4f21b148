"""Find aliased columns, which are combinations of earlier ones, and their parameters."""

import math

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.structure import Structure
from skbr._core.linalg import upper_factor

# A column is aliased if the part of it that earlier columns do not explain is below `TOLERANCE`
# times its spread, or is no more than `ROUNDING` times the size of its values.
TOLERANCE = 1e-7
ROUNDING = 1e-13
# Entries of a null vector below this share of its largest are taken for rounding error.
NOISE = ROUNDING**0.75


def orthogonalise(columns: Array, thresholds: Array) -> tuple[Array, Array]:
    """Run Householder's QR in the given order, skipping columns that earlier ones explain.

    A column is skipped if the length of its residual is at most its threshold. Pivoting would not
    do, since it is always the later column that must be dropped. Returns a mask of the columns that
    are kept, and every column's coordinates in their orthonormal basis, of shape (rank, n_columns).
    """
    kept = np.zeros(columns.shape[1], dtype=bool)
    loadings, rank = upper_factor(columns), 0
    for index, threshold in enumerate(thresholds):
        # Below the rank, a column has one entry, and one more for each column that was skipped.
        band = loadings[rank : index + 1, index:]
        reflector = band[:, 0].copy()
        length = math.sqrt(reflector.dot(reflector))
        if length > threshold:
            if reflector[1:].any():
                reflector[0] += math.copysign(length, reflector[0])
                band -= np.outer(reflector / abs(reflector[0]), (reflector / length).dot(band))
            kept[index] = True
            rank += 1
        loadings[rank:, index] = 0
    return kept, loadings[:rank]


def null_space(
    structure: Structure, dropped: Array, relations: Array, scales: Array
) -> tuple[Array, Array]:
    """Return the indices of the aliased parameters, and a null vector for each as a column.

    A null vector is a change of the parameters that alters no prediction. It is 1 for its own
    aliased parameter, and 0 for the other aliased ones. For each column in `dropped`, `relations`
    has a combination of the columns that is 0 in every row. `scales` holds the size of each column.
    """
    columns, logits = structure.column_of_param, structure.logit_of_param
    params = np.flatnonzero(np.isin(columns, dropped))
    rows = np.argsort(dropped)[np.sort(dropped).searchsorted(columns[params])]
    is_shared = (logits[:, None] == logits[params]) | (structure.widths[columns[params]] == 1)
    vectors = (relations * scales)[rows].T[columns] * is_shared
    aliased = _reduce_to_last(vectors)
    vectors[np.abs(vectors) < NOISE * np.abs(vectors).max(axis=0)] = 0
    vectors *= scales[columns[aliased]] / scales[columns, None]
    vectors[~structure.is_slope] *= structure.sign
    return aliased, vectors


def _reduce_to_last(vectors: Array) -> Array:
    """Make the null vectors end at different parameters, with a 1, and return those parameters.

    This is Gauss-Jordan elimination in place, from the bottom up. It has work to do only when a
    parallel feature is a combination of later features that are not parallel.
    """
    lasts = np.zeros(vectors.shape[1], dtype=int)
    for index, vector in enumerate(vectors.T):
        sizes = np.abs(vector)
        last = lasts[index] = np.flatnonzero(sizes > NOISE * sizes.max())[-1]
        vector[last + 1 :] = 0
        vector /= vector[last]
        others = np.setdiff1d(np.flatnonzero(vectors[last]), index)
        vectors[:, others] -= np.outer(vector, vectors[last, others])
    return lasts
