"""Find the columns that those before them make redundant, and the parameters that go with them."""

import math

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.structure import Structure
from skbr._core.linalg import upper_factor

# A column is aliased if the part of it that earlier columns do not explain is below this share
# of its spread, or is no more than the rounding error of its values.
TOLERANCE = 1e-7
ROUNDING = 1e-13
NOISE = ROUNDING**0.75


def orthogonalise(columns: Array, thresholds: Array) -> tuple[Array, Array]:
    """Run Householder's QR, skipping columns with a small remainder, as pivoting would reorder.

    Returns the mask of the columns kept, and every column's coordinates in the new basis.
    """
    kept = np.zeros(columns.shape[1], dtype=bool)
    loadings, rank = upper_factor(columns), 0
    for index, threshold in enumerate(thresholds):
        # In a triangle, a remainder has one more entry for each column that was skipped.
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
    """Return the aliased parameters, and for each a change that alters no prediction.

    `relations` has a combination of the columns that vanishes for each dropped column, and
    `scales` the size of each column. A change has weight 1 on its own aliased parameter, and 0
    on the others.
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
    """Give each null vector a last parameter of its own, with weight 1, and return those.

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
