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


def spans_constant(X: Matrix) -> bool:
    """Tell whether some combination of the columns of X is 1 in every row."""
    X = X.astype(float)
    products, ones = dense_floats(X.T @ X), np.ones(X.shape[0])
    norms = np.sqrt(products.diagonal())
    norms[norms == 0] = 1
    scaled = np.linalg.lstsq(products / np.outer(norms, norms), X.T @ ones / norms, rcond=None)[0]
    return bool(np.abs(X @ (scaled / norms) - 1).max() < 1e-6)
