"""An upper triangle with the same mean products as the columns, which stands for all the rows."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from skbr._core.arrays import Array, Matrix
from skbr._core.design.rows import Block, Rows
from skbr._core.design.sparsity import as_csr
from skbr._core.design.structure import Structure
from skbr._core.linalg import invert_lower, upper_factor

# A Gram matrix has too few digits for a column that the others explain but for this share of its
# sum of squares.
_COLLINEAR_SHARE = 1e-5


def find_triangle(
    rows: Rows[Block], structure: Structure, centre: Array | None, is_sparse: Array | None
) -> Array:
    """Factor the centred columns. Those that the mask `is_sparse` marks have the centre 0."""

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
    """Return rows that hold about as much information as the ridge."""
    assert structure.penalty is not None
    return np.diag(2 * np.sqrt(structure.penalty.strength_of_param[structure.slots[0]]))


def weighted_columns(block: Block, structure: Structure, centre: Array | None) -> Array:
    columns = structure.columns(block.features, centre)
    columns *= np.sqrt(block.totals)[:, None]
    return columns


def _stack(left: tuple[Array, Any], right: tuple[Array, Any]) -> tuple[Array, Any]:
    return upper_factor(np.vstack([left[0], right[0]])), left[1] + right[1]


def _sparse_factor(
    rows: Rows[Block], structure: Structure, centre: Array | None, is_sparse: Array
) -> tuple[Array, float]:
    """Factor the Gram matrix, and go back to the rows only for the columns that it cannot tell."""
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
        # Each weak column, less its regression on the strong ones.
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
