"""Matrix factorisations, which return None instead of raising an error if they fail.

NumPy and SciPy each bring a pool of BLAS threads, and waking them in turn can cost many times the
work. So SciPy's LAPACK wrappers, which have less overhead, are used only for matrices too small to
use threads.
"""

import numpy as np
from scipy.linalg import lapack

from skbr._core.arrays import Array

_LARGEST_UNTHREADED = 60


def inverse_cholesky(matrix: Array) -> Array | None:
    """Return the inverse of the lower Cholesky factor, or None if there is no such factor.

    The result R is lower triangular, and ``R.T @ R`` is the inverse of `matrix`. So for an
    information matrix it is a factor of the covariance.
    """
    if len(matrix) <= _LARGEST_UNTHREADED:
        lower, failed = lapack.dpotrf(matrix, lower=True)
        return None if failed else lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
    try:
        return invert_lower(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        return None


def invert_lower(lower: Array) -> Array:
    """Invert a lower triangular matrix in blocks, since NumPy has no triangular solver."""
    if len(lower) <= _LARGEST_UNTHREADED:
        return lapack.dtrtri(lower, lower=True)[0]
    half = len(lower) // 2
    inverse = np.zeros_like(lower)
    inverse[:half, :half] = top = invert_lower(lower[:half, :half])
    inverse[half:, half:] = bottom = invert_lower(lower[half:, half:])
    inverse[half:, :half] = -bottom @ lower[half:, :half] @ top
    return inverse


def upper_factor(columns: Array) -> Array:
    """Return the R of a QR factorisation."""
    is_done = len(columns) <= columns.shape[1] and not np.tril(columns, -1).any()
    return columns.copy() if is_done else np.asarray(np.linalg.qr(columns, mode="r"))
