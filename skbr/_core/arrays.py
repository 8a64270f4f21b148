"""The types of arrays, and small helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]
Matrix = Any  # A dense array of any numeric type, or a SciPy CSR matrix.


def cube(values: Array) -> Array:
    """Return ``values**3``."""
    cubes = values * values  # Many times quicker than a power.
    cubes *= values
    return cubes


def dense_floats(matrix: Any) -> Array:
    """Return a dense or sparse matrix as a dense array of floats."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)


def dense_if_small(matrix: Matrix) -> Matrix:
    """Make a sparse matrix dense if products with it are then quicker."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= 5000 else matrix.tocsr()
