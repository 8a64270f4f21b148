"""The triangular factor R of a QR factorisation of the weighted columns, found block by block.

``R.T @ R`` holds the mean products of the columns, so R can stand for all the rows when the columns
are whitened or checked for aliasing. Unlike those products, it does not square the condition
number.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from skbr._core.arrays import Array, Matrix
from skbr._core.design.rows import Block, Rows
from skbr._core.design.sparsity import as_csr
from skbr._core.design.structure import Structure
from skbr._core.linalg import invert_lower, upper_factor

# A column is nearly collinear if the others explain all but this share of its sum of squares. The
# Gram matrix then has too few digits to factor it.
_COLLINEAR_SHARE = 1e-5


def find_triangle(
    rows: Rows[Block], structure: Structure, centre: Array | None, is_sparse: Array | None
) -> Array:
    """Return R for the columns less `centre`, including the information of any ridge.

    The columns that `is_sparse` marks must have a centre of 0.
    """

    def factor(block: Block) -> tuple[Array, float]:
        return upper_factor(weighted_columns(block, structure, centre)), block.totals.sum()

    if is_sparse is None:
        triangle, total = rows.reduce(factor, _stack)
    else:
        triangle, total = _sparse_factor(rows, structure, centre, is_sparse)
    if structure.penalty is not None:
        triangle = upper_factor(np.vstack([triangle, ridge_rows(structure)]))
    return triangle / np.sqrt(total)


def ridge_rows(structure: Structure) -> Array:
    """Return pseudo-observations, one for each column, with about the ridge's information."""
    assert structure.penalty is not None
    return np.diag(2 * np.sqrt(structure.penalty.strength_of_param[structure.slots[0]]))


def weighted_columns(block: Block, structure: Structure, centre: Array | None) -> Array:
    """Return a block's centred columns, with each row times the square root of its weight."""
    columns = structure.columns(block.features, centre)
    columns *= np.sqrt(block.totals)[:, None]
    return columns


def _stack(left: tuple[Array, Any], right: tuple[Array, Any]) -> tuple[Array, Any]:
    """Merge the triangular factors of two sets of rows, and add their second elements."""
    return upper_factor(np.vstack([left[0], right[0]])), left[1] + right[1]


def _sparse_factor(
    rows: Rows[Block], structure: Structure, centre: Array | None, is_sparse: Array
) -> tuple[Array, float]:
    """Return R and the total weight, without making the sparse columns dense.

    R comes from a pivoted Cholesky factorisation of the Gram matrix. For columns that are nearly
    collinear with the others, a second pass over the rows computes the residuals directly.
    """
    order, n_dense = is_sparse.argsort(kind="stable"), np.count_nonzero(~is_sparse)
    in_rest = is_sparse[structure.has_intercept :]

    def weigh(block: Block) -> tuple[Array, Matrix]:
        X, sqrt_weights = as_csr(block.features), np.sqrt(block.totals)
        dense, rest = structure.columns(X, centre, order[:n_dense]), X[:, in_rest]
        rest.data *= sqrt_weights.repeat(np.diff(rest.indptr))
        return dense * sqrt_weights[:, None], rest

    def moments(block: Block) -> tuple[Array, Array, Matrix, float]:
        dense, rest = weigh(block)
        return dense.T.dot(dense), rest.T @ dense, rest.T @ rest, block.totals.sum()

    corner, side, bulk, total = rows.reduce(moments)
    gram = np.block([[corner, side.T], [side, bulk.toarray()]])
    scales = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    factor, pivots, rank, _ = lapack.dpstrf(gram / scales / scales[:, None], tol=_COLLINEAR_SHARE)
    pivots -= 1
    factor = (np.triu(factor[:rank]) * scales[pivots]).take(pivots.argsort(), 1)
    independent, collinear = np.split(pivots[gram.diagonal()[pivots] > 0], [rank])
    if len(collinear):
        inverse = invert_lower(factor[:, independent].T)
        # Each collinear column, less its regression on the independent ones.
        combinations = np.zeros((len(order), len(collinear)))
        combinations[collinear, np.arange(len(collinear))] = 1
        combinations[independent] = -inverse.T.dot(factor[:, collinear])

        def remainders(block: Block) -> tuple[Array, Array]:
            dense, rest = weigh(block)
            left = dense.dot(combinations[:n_dense]) + rest @ combinations[n_dense:]
            return upper_factor(left), np.vstack([dense.T.dot(left), rest.T @ left])

        bottom, products = rows.reduce(remainders, _stack)
        factor[:, collinear] += inverse.dot(products[independent])
        factor = np.pad(factor, [(0, len(bottom)), (0, 0)])
        factor[rank:, collinear] = bottom
    return upper_factor(factor.take(order.argsort(), 1)), total
